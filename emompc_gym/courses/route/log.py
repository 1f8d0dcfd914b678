"""What a route's file says, row by row, before anything is made of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ...common.checks import Floats

MAX_LENGTH = 5e6  # m
RANGES = {"speed limit": (0.0, 100.0), "grade": (-0.35, 0.35), "stop": (0.0, 86400.0)}
MANY_ROWS = 20  # with fewer, a table is taken to be written by hand, and each of its numbers to be meant


@dataclass
class Log:
    """In SI units, with NaN for a missing value, and None for what the file does not have."""

    positions: Floats | None = None  # (rows, 2): longitude and latitude
    distances: Floats | None = None
    heights: Floats | None = None
    limits: Floats | None = None
    grades: Floats | None = None
    stops: Floats | None = None
    lines: Sequence[int] = ()  # where a table's rows are in its file
    planned: bool = False  # as for a `Line`
    height_note: str = ""
    notes: list[str] = field(default_factory=list)

    @property
    def is_ride(self) -> bool:
        """Whether it has only positions and their elevations."""
        return all(each is None for each in (self.distances, self.limits, self.grades, self.stops))
