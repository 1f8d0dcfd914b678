"""A loop that someone else closes: from their state to the plant's observation, and from its action to SI units."""

from typing import Any

import casadi as ca
import numpy as np

from ...codegen.kernel import Kernel
from ...codegen.statements import within
from ...common.checks import Floats, number
from ...errors import InputError
from ...problem.symbols import column, named_symbols
from ..simulator import Simulator
from ..stepping import COURSE
from ..variations import Now, Variations
from .compiled import restarted


class Bridge:
    """A plant without its noise, and without a running episode.

    Attributes:
        states: the names of those that a user gives.
        commands: the names of the results of `command`, which is a function of those states and the action.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, plant = simulator.without_noise, simulator.plant
        self.states = plant.states[: plant.given_states]
        state, action = named_symbols(self.states), named_symbols(plant.inputs)
        now = Now(Variations(plant.parameters, simulator.variations.steady()), lambda _: {})
        values = column([state, within(action, -1, 1)]).elements()
        vars(now).update(zip([*self.states, *plant.inputs], values, strict=True))
        commands = plant.command(now)
        self.commands = tuple(commands)
        self.command = ca.Function("command", [state, action], [column(list(commands.values()))])
        self._kernel = Kernel(ca.Function("command", [column([state, action])], [self.command(state, action)]))

    def first_row(self, course: int, **options: Any) -> Floats:
        """Of the plant's memory, after a reset on that course."""
        return restarted(self.simulator, [{"course": course, "random_start": False, **options}], None)[0]

    def located(self, state: Floats, memory: Floats) -> Floats:
        """A row for that state, on the course of `memory`. It is yet to be observed."""
        for name, (low, high) in self.simulator.plant.state_bounds(self.simulator.course_of(memory)).items():
            number(f"the state's {name}", state[self.states.index(name)], low, high)
        return self.first_row(int(memory[COURSE]), state=state)

    def checked(self, state: Floats) -> Floats:
        if state.shape not in ((len(self.states),), (len(self.simulator.plant.states),)):
            raise InputError(f"state must be the numbers {', '.join(self.states)}; not of the shape {state.shape}")
        return state[: len(self.states)]

    def command_for(self, state: Floats, action: Floats) -> dict[str, float]:
        return dict(zip(self.commands, self._kernel(np.append(state, action)).tolist(), strict=True))
