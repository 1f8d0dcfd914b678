"""An export, compiled with the strictest warnings and called from Python."""

import ctypes
import re
import shutil
import subprocess

import numpy as np
import pytest

from emompc_gym import export_c, rollout

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Wdouble-promotion", "-Werror"]


class Compiled:
    def __init__(self, folder, single=False, optimise="-Os"):
        flags = [*STRICT, optimise, "-shared", "-fPIC", *(["-DEMOMPC_FLOAT"] if single else [])]
        subprocess.run(["cc", *flags, "emompc.c", "-o", "emompc.so", "-lm"], cwd=folder, check=True)
        self.code, self.real = ctypes.CDLL(str(folder / "emompc.so")), ctypes.c_float if single else ctypes.c_double

    def __call__(self, function, *arguments, outputs=1):
        given = [(self.real * len(each))(*each) if np.ndim(each) else self.real(each) for each in arguments]
        result = (self.real * outputs)()
        self.status = getattr(self.code, f"emompc_{function}")(*given, result)
        return np.array(result)


class Firmware:
    """The exported agent. Give each its own folder, since a library is loaded only once from one path."""

    def __init__(self, agent, folder, inputs):
        export_c(agent, folder)
        self._code, self._rho, self._inputs = Compiled(folder, optimise="-O0").code, ctypes.c_double(agent.rho), inputs
        self.memory = np.zeros(int(re.search(r"_MEMORY (\d+)", (folder / "emompc.h").read_text())[1]))

    def __call__(self, observation):
        action, seen = np.zeros(self._inputs), np.array(observation, float)
        if self.memory.size:
            self.status = self._code.emompc_step(self.memory.ctypes, seen.ctypes, self._rho, action.ctypes)
        else:
            self.status = self._code.emompc_act(seen.ctypes, self._rho, action.ctypes)
        return action


def assert_same_in_c(env, agent, folder):
    """Over a whole episode, which it returns. The C keeps its own memory."""
    run = rollout(env, agent, seed=0)
    firmware = Firmware(agent, folder, run.actions.shape[1])
    np.testing.assert_allclose([firmware(seen) for seen in run.observations[:-1]], run.actions, atol=2e-6)
    return run
