"""Which kind of library a user gets who has left that open: the one that does well in closed loop."""

from collections.abc import Callable, Sequence

from ..library import Library
from ..recipe import Recipe
from ..validation.report import severity


def first_that_verifies(recipes: Sequence[Recipe], provide: Callable[[Recipe], Library]) -> Library:
    """If none does, the one that misses by least. What the solver fails at too is no reason to try another."""
    found = []
    for recipe in recipes:
        found.append(library := provide(recipe))
        if len(recipes) == 1 or _severity(library) <= 1:
            return library
    return min(found, key=_severity)


def _severity(library: Library) -> float:
    return severity(library.verification) if library.verification else 0.0
