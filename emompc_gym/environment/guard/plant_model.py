"""A guard that predicts with a user's plant itself, since all its states are observed."""

from collections.abc import Mapping
from typing import Any

import casadi as ca

from ...explicit.guard.model import GuardModel, Limit, Seen
from ...problem.symbols import column, named_symbols
from ...problem.transcription import constraint_names
from ..agent.stages import TaskMapping
from ..declarations import declared
from ..plant import Plant
from ..simulator import Description
from ..task import Task
from ..variations import Now, Variations
from .limits import excesses_of, in_terms_of, influencing


class NominalPlant:
    """A plant's expressions, with its parameters as the controller believes them.

    Attributes:
        shown: for each state or total that an entry of the observation shows as it is, that entry's name.
    """

    def __init__(self, plant: Plant) -> None:
        now, self.plant = Now(Variations(plant.parameters, {}), plant.derived), plant
        self.sensors = {name: column(sensor.value) for name, sensor in declared(plant.observe, now).items()}
        self.shown = {value.name(): name for name, value in self.sensors.items() if value.is_symbolic()}
        self.endings, moved = declared(plant.endings, now), declared(plant.move, now)
        self.end = column([moved.get(name, now[name]) for name in plant.states])

    @property
    def is_observed(self) -> bool:
        """Whether the observation and the action decide the next state."""
        states, used = set(self.plant.states), {symbol.name() for symbol in ca.symvar(self.end)}
        return not self.plant.courses and states <= set(self.shown) and used <= {*states, *self.plant.inputs}

    def observed_endings(self) -> dict[str, Any]:
        """On symbols that have the names of the observation's entries, as far as those show them."""
        seen = {own: ca.SX.sym(name) for own, name in self.shown.items()}
        found = {name: in_terms_of(column(condition), seen) for name, condition in self.endings.items()}
        return {name: ca.SX.sym("what is not observed") if each is None else each for name, each in found.items()}


class PlantModel(GuardModel):
    """Its limits are the plant's endings, and the hard inequalities of the task's problem.

    Attributes:
        unpredicted: the limits that depend on more than the states and the inputs.
    """

    def __init__(self, nominal: NominalPlant, about: Description, task: Task | None) -> None:
        self._nominal, self._plant = nominal, nominal.plant
        self.actions = len(self._plant.inputs)
        found = excesses_of(nominal.endings)
        if task:
            self.horizon = round(task.problem.horizon * task.problem.h / about.h) if task.plans_in_time else 0
            found = [*_inequalities(task, about, nominal), *found]

        state, control = named_symbols(self._plant.states), named_symbols(self._plant.inputs)
        kept = [(name, each) for name, each in found if in_terms_of(each, self._named(state, control)) is not None]
        self.unpredicted = sorted({name for name, _ in found} - {name for name, _ in kept})
        self.limits, self._excesses = [Limit(name) for name, _ in kept], column([each for _, each in kept])
        end = self.move(state, control)
        matter = influencing(self.excesses(state, control, end), state, end)
        self._features = [self._plant.states.index(each.name()) for each in matter.elements()]

    def _named(self, state: ca.SX, control: ca.SX) -> Mapping[str, ca.SX]:
        return dict(zip([*self._plant.states, *self._plant.inputs], column([state, control]).elements(), strict=True))

    def state(self, seen: Seen, last_action: ca.SX) -> ca.SX:
        return column([seen[self._nominal.shown[name]] for name in self._plant.states])

    def move(self, state: ca.SX, control: ca.SX) -> ca.SX:
        return in_terms_of(self._nominal.end, self._named(state, control))

    def excesses(self, state: ca.SX, control: ca.SX, end: ca.SX) -> ca.SX:
        return in_terms_of(self._excesses, self._named(end, control))

    def features(self, state: ca.SX) -> ca.SX:
        return column([state[i] for i in self._features])


def _inequalities(task: Task, about: Description, nominal: NominalPlant) -> list[tuple[str, ca.SX]]:
    mapping = TaskMapping(task, about, None)
    seen = {name: nominal.sensors.get(name, ca.SX(0)) for name in about.legend.names}  # the other one is rho
    (state, parameters), control = (
        mapping.situation(seen),
        mapping.control_of(seen, named_symbols(nominal.plant.inputs)),
    )
    values = task.problem.functions["inequality"](state, control, parameters).elements()
    return list(zip(constraint_names(task.problem, "inequality"), values, strict=True))
