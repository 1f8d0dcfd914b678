"""The kinds of library, as the part of a recipe in which they differ. The third is `FitSettings`."""

from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from .axes import Grid

MOST_GRIDDED = 5  # coordinates with a range, beyond which no grid is fine enough
_MOST_ADDED_NODES = 100_000  # to an adaptive library that has a tolerance alone


class Method:
    kind: ClassVar[str] = "grid"
    takes_ranges: ClassVar[bool] = True  # whether an axis may leave out its nodes
    remedy: ClassVar[str] = "Give it more nodes or kind='fitted'"  # for a library that misses its verdict

    @property
    def recipe_format(self) -> int:
        """The least that holds it."""
        return 1

    def tables(self) -> dict[str, dict[str, Any]]:
        """Its own, in a recipe's file."""
        return {}

    def most_nodes(self, grid: Grid) -> int:
        return grid.size

    def describe(self, grid: Grid) -> str:
        return f"{grid.size:,} nodes"


@dataclass(frozen=True)
class FixedGrid(Method):
    takes_ranges = False


@dataclass(frozen=True)
class AdaptiveGrid(Method):
    tolerance: float | None
    max_nodes: int | None

    @property
    def recipe_format(self) -> int:
        return 2

    def tables(self) -> dict[str, dict[str, Any]]:
        return {"refine": asdict(self)}

    def most_nodes(self, grid: Grid) -> int:
        return self.max_nodes or grid.size + _MOST_ADDED_NODES

    def describe(self, grid: Grid) -> str:
        return f"up to {self.most_nodes(grid):,} nodes"
