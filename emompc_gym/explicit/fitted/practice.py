"""Where a library is fitted and verified: on its problem's own model, unless a plant offers something truer."""

from importlib import metadata
from typing import Any, NamedTuple

from ..recipe import Recipe
from ..shipped import is_shipped
from ..validation.closed_loop import Effort
from .model import Model
from .starts import StartSource


class Lessons(NamedTuple):
    """For a hard plant, whose runs end by themselves. Its build spends the whole budget, and verifies only then."""

    usual_steps: int  # of a run
    stride: int  # once there is a network, one step in so many is solved
    width: int  # of the network
    emphasis: tuple[float, ...]  # on the error of each control


class Practice(NamedTuple):
    model: Model
    source: Any  # with the attribute and the public methods of a `StartSource`
    description: str  # for the report of the verification
    effort: Effort = Effort(runs=2000, starts=64)
    dial_runs: int = 128  # at each place, to calibrate the dial
    continuous: bool = False  # whether the best control is known not to jump across a mirror
    lessons: Lessons | None = None


def practice_for(recipe: Recipe) -> Practice:
    """A problem of the package's own names its practice in the entry-point group, so a loaded library finds it too."""
    problem, offered = recipe.problem, metadata.entry_points(group="emompc_gym.practice")
    if is_shipped(problem) and problem.name in offered.names:
        return offered[problem.name].load()(recipe)
    source = StartSource(recipe)
    runs = 512 if problem.forecast.names else 128
    return Practice(Model(recipe), source, f"its problem's model, for {source.steps} steps", dial_runs=runs)
