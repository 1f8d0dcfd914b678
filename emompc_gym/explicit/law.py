"""The seam between a library's content and all that uses it."""

from abc import ABC, abstractmethod
from dataclasses import asdict
from typing import Any, ClassVar

import numpy as np

from ..common.checks import Flags, Floats
from ..errors import InputError
from ..pareto.front import Front
from ..pareto.solve import solve_pareto
from .grid.coverage import coverage
from .recipe import Recipe


class ControlLaw(ABC):
    """The control for a point and a preference. See docs/libraries.md.

    A point has a value for each of `problem.coordinates`, which the symmetries have reduced already. A subclass must
    give `controls`. EMOMPC and `validate` then take it wherever they take a library.

    EMOMPC clips its controls to their bounds. `Library(law)` gives it a library's methods, of which `front` and `plot`
    solve their point exactly. To borrow an agent's recipe, use `agent.task.recipe`.

    Args:
        recipe: says which problem the law is for, over which range, and which Pareto point a preference stands for.
        steps: how many steps of the control sequence the law gives.
    """

    file_format: ClassVar[int | None] = None  # the library format that holds this kind of law

    def __init__(self, recipe: Recipe, steps: int = 1) -> None:
        if not isinstance(recipe, Recipe):
            raise InputError(f"a control law needs a Recipe, such as Recipe(problem, grid); not {recipe!r:.80}")
        self.recipe, self.steps = recipe, steps

    @abstractmethod
    def controls(self, points: Floats, weights: Floats) -> Floats:
        """Decide. Every subclass gives this.

        Args:
            points: (rows, coordinates).
            weights: (rows, objectives); each row sums to 1. With two objectives, the second column is rho.

        Returns:
            (rows, inputs) or (rows, steps, inputs), in the problem's own units.
        """

    def outside(self, points: Floats) -> Flags:
        """Say what is not covered. By default that is all beyond the range of the recipe's grid.

        Args:
            points: (rows, coordinates).

        Returns:
            (rows, coordinates), true where a coordinate is not covered.
        """
        low, high = coverage(self.recipe)
        return (points < low) | (points > high)

    def as_c(self, bits: int) -> tuple[str, dict[str, int | np.ndarray]]:
        """Give this for `export_c`.

        The function is `static int look_up(real *point, const real *weights, real *control)`. It returns 1 if the point
        is not covered, and else 0. `real` is `double` or `float`. Each constant is declared under its key, so `{"gain":
        array}` lets it read `gain[0]`.

        Args:
            bits: 32 or 16, for the numbers that are stored.

        Returns:
            The C source of the function `look_up`, and the integers and arrays that it reads, by name.
        """
        raise InputError(f"{type(self).__name__} cannot be exported, since it has no method as_c")

    # What follows is for the package's own laws.

    def arrays(self) -> dict[str, np.ndarray]:
        """Its content in a library's file."""
        return {}

    def compiled(self, steps: int) -> tuple[Any, Any] | None:
        """A Numba kernel as `lookup` describes it, and its named tuple of arrays. Without, Python calls `controls`."""
        return None

    def node_points(self) -> Floats:
        """(nodes, coordinates): where it stores a Pareto set."""
        return np.zeros((0, len(self.recipe.grid)))

    def node_statuses(self) -> np.ndarray:
        return np.zeros(0, np.uint8)

    def front_near(self, point: Floats) -> tuple[Floats, Front]:
        """The nearest node and its Pareto set. A law without nodes has the point itself solved."""
        return point, solve_pareto(self.recipe.problem, point, self.recipe.solver, **asdict(self.recipe.settings))

    def cells_around(self, points: Floats) -> tuple[Floats, Floats] | None:
        """If it interpolates: the lowest and the highest corner of each point's cell."""
        return None


def checked_controls(law: ControlLaw, points: Floats, weights: Floats) -> Floats:
    """`law.controls`, which may be a user's. One step may come without its axis."""
    shape = len(points), law.steps, len(law.recipe.problem.control_names)
    controls = np.asarray(law.controls(points.copy(), np.broadcast_to(weights, (len(points), weights.shape[1]))), float)
    if controls.shape != shape and (law.steps > 1 or controls.shape != shape[::2]):
        raise InputError(f"{type(law).__name__}.controls must return the shape {shape}, not {controls.shape}")
    if not np.isfinite(controls).all():
        raise InputError(f"{type(law).__name__}.controls returned NaN or infinity")
    return controls.reshape(shape)
