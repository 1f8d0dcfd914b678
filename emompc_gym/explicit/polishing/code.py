"""From the three routines of a run under a network to the machine code of them and of their derivatives."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from ...codegen.blocks import BlockKernels, Routines
from ...codegen.statements import Values
from ...common.checks import Floats, Integers
from ...problem.symbols import named_symbols
from .adjoint import adjoint_of, differentiated
from .kernel import LANES, Code

LOSS, RUNNING = "the run's loss", "the run's running"  # names that no plant has
_WEAKEST_PULL = 1e-15  # on the network's outputs. Denormal numbers are slow on some processors


class CompiledRun:
    """Args:
    routines: the first writes the network's `inputs`; the second reads its `outputs`, steps, and writes RUNNING; the
        third writes LOSS at the end. Inputs and outputs have a list of names for each mirror image.
    row: the names of a run's row.
    given: those that get a number from outside before each step.
    strongest_pull: on the network's outputs. Beyond it a run is near chaos, and its adjoints are scaled down.

    Attributes:
        operations: of a step, forwards and backwards, without the network.
    """

    def __init__(
        self,
        routines: Routines,
        row: Sequence[str],
        given: Sequence[str],
        inputs: Sequence[Sequence[str]],
        outputs: Sequence[Sequence[str]],
        columns: Sequence[str],
        table: Floats,
        strongest_pull: float = 1.0,
    ) -> None:
        all_inputs, all_outputs = (np.ravel(each).tolist() for each in (inputs, outputs))
        forward, backward, adjoints = differentiated(routines, all_outputs, [LOSS, *all_inputs])
        sense_back, act_back, score_back = backward
        score_back.insert(0, {adjoint_of(LOSS): 1})
        act_back.append(_restrained(adjoints, list(map(adjoint_of, all_outputs)), strongest_pull))
        sense_back.append(dict.fromkeys(map(adjoint_of, all_outputs), 0))

        first = [*row, *given, *all_outputs]
        kernels = BlockKernels([*forward, score_back, act_back, sense_back], first, adjoints, columns, False)
        self._addresses, self.slots = kernels.addresses(LANES), len(kernels.slots)
        self.operations = sum(len(each.tape["instructions"]) for routine in kernels.recorded for each in routine)

        def slots(names: Sequence[str]) -> Integers:
            return np.array([kernels.slots[name] for name in names], np.int64)

        self.code = Code(
            routines=np.array(self._addresses, np.int64),
            table=table,
            given=slots(given),
            inputs=slots(all_inputs).reshape(len(inputs), -1),
            outputs=slots(all_outputs).reshape(len(inputs), -1),
            input_adjoints=slots(list(map(adjoint_of, all_inputs))).reshape(len(inputs), -1),
            output_adjoints=slots(list(map(adjoint_of, all_outputs))).reshape(len(inputs), -1),
            running=kernels.slots[RUNNING],
            values=self.slots - len(adjoints),
        )


def numbered(name: str, count: int) -> list[str]:
    return [f"the run's {name} {i}" for i in range(count)]


def _restrained(adjoints: Sequence[str], pulls: Sequence[str], strongest: float) -> Values:
    pull = ca.norm_1(named_symbols(pulls))
    factor = strongest / ca.fmax(pull, strongest)
    found = {name: ca.if_else(pull < ca.inf, factor * ca.SX.sym(name), 0) for name in adjoints}
    return found | {name: ca.if_else(ca.fabs(found[name]) > _WEAKEST_PULL, found[name], 0) for name in pulls}
