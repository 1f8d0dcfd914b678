"""One CasADi function on several columns of arrays at once, a column to each lane of the vector registers."""

from collections.abc import Sequence

import casadi as ca
import llvmlite.binding as llvm

from .kernel import load
from .lanes import LaneWriter
from .llvm_ir import Place, Writer
from .tape import record


def register_lanes() -> int:
    """How many doubles one of this processor's vector registers holds, but at least four."""
    return 8 if llvm.get_host_cpu_features().get("avx512f") else 4


def compile_columns(function: ca.Function, places: Sequence[Place], lanes: int) -> int:
    """The address of a kernel for `call`. `places` are those of the arguments, then of the results."""
    return load(_ColumnWriter(lanes).function(record(function), places))


class _ColumnWriter(LaneWriter):
    def __init__(self, lanes: int) -> None:
        super().__init__(lanes)
        self._inverses: dict[str, str] = {}

    def operate(self, operation: str, *operands: str) -> str:
        if operation == "div" and not self._numbers.get(operands[1]):  # derivatives divide by few numbers, often
            if operands[1] not in self._inverses:
                self._inverses[operands[1]] = Writer.operate(self, "inv", operands[1])
            return self.operate("mul", operands[0], self._inverses[operands[1]])
        return super().operate(operation, *operands)
