"""A model and its backup, ready to judge rows of actions."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from ...codegen.reference import pinned
from ...codegen.wide import aligned
from ...common.checks import Flags, Floats, Integers
from ...common.copies import Linked
from ..fitted.network import layer_as_c
from .backup import SQUASH, Backup
from .kernel import BLIND, LOOSENESS, NUDGES, OUTSIDE, SHARES, Room, Tables, accept_rows, guard_rows
from .model import GuardFunctions

STATUSES = np.array(["passed", "replaced", "unsafe"])
_STEPS_A_THREAD = 4000  # of predictions, below which starting one does not pay


class Guarded(NamedTuple):
    """A row for each observation."""

    actions: Floats
    memory: Floats
    statuses: Integers


class GuardDecisions(Linked):
    """It keeps nothing from call to call, so episodes and threads may share it."""

    def __init__(self, functions: GuardFunctions, backup: Backup) -> None:
        self.functions, self.backup, self.memory = functions, backup, functions.memory
        self._link()

    def _link(self) -> None:
        sizes, backup = self.functions.sizes, self.backup
        addresses = [kernel.address for kernel in self.functions.kernels]
        network = backup.centre, backup.spread, backup.first, backup.hidden, backup.last.T.astype(float)
        numbers = *addresses, backup.steps, sizes.state, sizes.features
        judging = backup.spans, backup.offsets, backup.end_set, self.functions.may_drop_out
        self._tables = aligned(Tables._make([*numbers, *network, *judging]))
        self._pin, self._own = pinned(self._tables), threading.local()
        self._address = self._pin.ctypes.data

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("functions", "backup", "memory")}

    def __deepcopy__(self, _: Any) -> "GuardDecisions":
        return self

    def __call__(self, observations: Floats, memory: Floats, asked: Floats) -> Guarded:
        found = Guarded(np.array(asked, float, order="C"), memory.copy(), np.empty(len(asked), np.int64))
        self._share(guard_rows, np.ascontiguousarray(observations, float), found.memory, found.actions, found.statuses)
        return found

    def accepts(self, observations: Floats) -> Flags:
        """Whether episodes that begin so are safe."""
        accepted, blank = np.empty(len(observations), bool), np.zeros((len(observations), self.memory))
        self._share(accept_rows, np.ascontiguousarray(observations, float), blank, accepted)
        return accepted

    @property
    def most_predictions(self) -> int:
        """In a decision: of the asked control, in the bisections, of the backup's, and beside it."""
        controls = self.functions.sizes.controls
        bisections = 1 + 2 * controls if controls > 1 else 1
        return 1 + bisections * len(SHARES).bit_length() + 1 + controls * len(NUDGES)

    def as_c(self) -> tuple[str, dict[str, Any]]:
        """As for a `ControlLaw`. The source calls the functions sense, advance, steer and act, each after "guard_"."""
        sizes, backup = self.functions.sizes, self.backup
        numbers = {"STATES": sizes.state, "FEATURES": sizes.features, "INPUTS": sizes.inputs, "LIMITS": sizes.limits}
        numbers |= {"STEPS": backup.steps, "WIDTH": backup.first.shape[1]}
        reals = {"BLIND": BLIND, "SQUASH": SQUASH, "LOOSENESS": LOOSENESS, "OUTSIDE": OUTSIDE}
        tables = "centre", "spread", "first", "hidden", "last", "spans", "offsets", "clearances", "end_set"
        constants: dict[str, Any] = {f"GUARD_{name}": value for name, value in (numbers | reals).items()}
        constants |= {f"guard_{name}": getattr(backup, name) for name in tables}
        source = resources.files(__package__).joinpath("guard.c").read_text(encoding="ascii")
        layer = layer_as_c("guard_layer", "float", "GUARD_WIDTH")
        return layer + source, constants | {"guard_shares": SHARES, "guard_nudges": NUDGES}

    def _share(self, kernel: Callable[..., None], *rows: np.ndarray) -> None:
        pieces = len(rows[0]) * self.backup.steps // _STEPS_A_THREAD
        if pieces < 2:
            return kernel(*rows, self._address, self._room())

        def work(*part: np.ndarray) -> None:
            kernel(*part, self._address, self._room())

        pieces = min(pieces, os.cpu_count() or 1)
        with ThreadPoolExecutor(pieces) as threads:
            list(threads.map(work, *(np.array_split(each, pieces) for each in rows)))

    def _room(self) -> int:
        """The address of this thread's."""
        if not hasattr(self._own, "address"):
            functions, sizes, width = self.functions, self.functions.sizes, self.backup.first.shape[1]
            room = Room(
                given=np.zeros(functions.act.numel_in(0)),
                sensed=np.zeros(functions.sense.numel_out(0)),
                row=np.append(np.zeros(sizes.state + sizes.controls), self.backup.clearances),
                found=np.zeros(functions.advance.numel_out(0)),
                before=np.zeros(sizes.features),
                backup=np.zeros(sizes.controls),
                trial=np.zeros(sizes.controls),
                inputs=np.zeros(sizes.inputs),
                sums=np.zeros(width),
                values=np.zeros(width),
                results=np.zeros(functions.act.numel_out(0)),
            )
            self._own.room = aligned(room)
            self._own.pin = pinned(self._own.room)
            self._own.address = self._own.pin.ctypes.data
        return self._own.address
