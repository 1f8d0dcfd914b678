"""A computed Pareto set with its front."""

from dataclasses import dataclass

from ..common.checks import Floats
from .status import Status


@dataclass(frozen=True, eq=False)
class Front:
    """With two objectives the points run from rho = 0 to rho = 1.

    Attributes:
        controls: (points, steps, inputs), in physical units.
        objectives: (points, objectives).
        status: see `status.message`. Unless `status.feasible`, the one point is no Pareto point.
        violation: the worst constraint violation among the points.
    """

    controls: Floats
    objectives: Floats
    status: Status
    violation: float

    def __len__(self) -> int:
        return len(self.objectives)

    def __repr__(self) -> str:
        return f"<Front of {len(self)} points, {self.status.name}>"


def make_front(controls: Floats, objectives: Floats, count: int, status: int, violation: float) -> Front:
    """A front from the first `count` of a node's slots, of which several may hold the same point."""
    keep = list({row.tobytes(): slot for slot, row in enumerate(objectives[: max(count, 1)])}.values())
    return Front(controls[keep], objectives[keep], Status(status), float(violation))
