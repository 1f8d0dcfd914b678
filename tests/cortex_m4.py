"""An export, cross-compiled for a Cortex-M4 and run on an emulated one. It needs arm-none-eabi-gcc and unicorn."""

import subprocess

import numpy as np
import unicorn
from unicorn import arm_const as arm

PROCESSOR = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
FLASH, RAM, RAM_BYTES = 0x8000, 0x2000_0000, 0x1_0000
OBSERVATION, ACTION, STACK, END = RAM, RAM + 0x1000, RAM + 0x2000, RAM + RAM_BYTES
RETURN, PAINT = 0x100, b"\xa5"


def _tool(name, *arguments, folder):
    return subprocess.run([f"arm-none-eabi-{name}", *arguments], cwd=folder, check=True, stdout=subprocess.PIPE).stdout


class CortexM4:
    """`emompc_act` of the export in `folder`, in single precision. `flash_bytes` has the C library's part too."""

    def __init__(self, folder, inputs):
        linking = ["-nostartfiles", "-ffunction-sections", f"-Wl,--gc-sections,-e,emompc_act,-Ttext={FLASH:#x}", "-lm"]
        _tool("gcc", *PROCESSOR, "-O2", "-DEMOMPC_FLOAT", "emompc.c", "-o", "emompc.elf", *linking, folder=folder)
        _tool("objcopy", "-O", "binary", "emompc.elf", "emompc.bin", folder=folder)
        code, data = _tool("size", "emompc.elf", folder=folder).splitlines()[1].split()[:2]
        self.flash_bytes, self._inputs = int(code) + int(data), inputs
        self._entry = int.from_bytes((folder / "emompc.elf").read_bytes()[24:28], "little")  # ELF's e_entry

        self._chip = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        self._chip.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4)
        self._chip.mem_map(0, 0x40_0000)
        self._chip.mem_map(RAM, RAM_BYTES)
        self._chip.mem_write(FLASH, (folder / "emompc.bin").read_bytes())
        self._chip.mem_write(STACK, PAINT * (END - STACK))

    def __call__(self, observation, rho):
        self._chip.mem_write(OBSERVATION, np.asarray(observation, "<f4").tobytes())
        self._chip.reg_write(arm.UC_ARM_REG_R0, OBSERVATION)
        self._chip.reg_write(arm.UC_ARM_REG_R1, ACTION)
        self._chip.reg_write(arm.UC_ARM_REG_S0, int(np.float32(rho).view(np.uint32)))
        self._chip.reg_write(arm.UC_ARM_REG_SP, END)
        self._chip.reg_write(arm.UC_ARM_REG_LR, RETURN + 1)  # odd, for Thumb code
        self._chip.emu_start(self._entry, RETURN)
        self.status = self._chip.reg_read(arm.UC_ARM_REG_R0)
        return np.frombuffer(self._chip.mem_read(ACTION, 4 * self._inputs), "<f4")

    def instructions(self, observation, rho):
        """Of one decision."""
        addresses = []
        hook = self._chip.hook_add(unicorn.UC_HOOK_CODE, lambda chip, address, *_: addresses.append(address))
        self._chip.ctl_flush_tb()  # code that is translated already would not call the hook
        self(observation, rho)
        self._chip.hook_del(hook)
        self._chip.ctl_flush_tb()
        return len(addresses)

    @property
    def stack_bytes(self):
        """The most that any decision has used."""
        return len(self._chip.mem_read(STACK, END - STACK).lstrip(PAINT))
