"""A computed Pareto set with its front."""

from dataclasses import dataclass

from ..common.checks import Floats
from .status import Status


@dataclass(frozen=True, eq=False)
class Front:
    """A Pareto set and its objectives, as `solve_pareto` returns them.

    With two objectives the points run from rho = 0 to rho = 1.

    Attributes:
        controls: (points, steps, inputs), in physical units.
        objectives: (points, objectives).
        status: see `status.message`. Unless `status.feasible`, the one point is no Pareto point.
        violation: the worst constraint violation among the points.
        gains: if they were asked for, (points, steps, inputs, states): how each step's best control changes with the
            state at that step, while the same constraints stay active and `weights` stay as they are.
        states: with them, (points, steps, states): the state at the start of each step.
        weights: with them, (points, objectives): those of the sum that is stationary at the point. They sum to 1.
    """

    controls: Floats
    objectives: Floats
    status: Status
    violation: float
    gains: Floats | None = None
    states: Floats | None = None
    weights: Floats | None = None

    def __len__(self) -> int:
        return len(self.objectives)

    def __repr__(self) -> str:
        return f"<Front of {len(self)} points, {self.status.name}>"


def distinct_slots(objectives: Floats, count: int) -> list[int]:
    """Of the first `count` of a node's slots, several may hold the same point."""
    return list({row.tobytes(): slot for slot, row in enumerate(objectives[: max(count, 1)])}.values())


def make_front(controls: Floats, objectives: Floats, count: int, status: int, violation: float) -> Front:
    keep = distinct_slots(objectives, count)
    return Front(controls[keep], objectives[keep], Status(status), float(violation))
