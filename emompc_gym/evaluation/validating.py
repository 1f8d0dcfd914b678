"""Measuring a library's error over its range, at given states, or where an environment takes it."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np

from ..common.checks import Floats, Integers, finite_array
from ..common.interrupts import interruptible
from ..environment.single import name_of, unwrap
from ..environment.task import situation_function
from ..errors import InputError
from ..explicit.cache import LibraryLike, as_library
from ..explicit.exact.selection import level_weights
from ..explicit.library import Library
from ..explicit.validation.measures import Validation, validate_at
from ..problem.symbols import evaluate_rows
from .agents import find_agent
from .rollout import rollout


@interruptible
def validate(
    library: LibraryLike,
    states: gym.Env | Any = None,
    *,
    samples: int = 2000,
    coverage: float = 0.99,
    confidence: float = 0.95,
    seed: int = 0,
) -> Validation:
    """Measure a library's error: draw states and preferences, solve them exactly, and compare. See docs/libraries.md.

    Args:
        library: a `Library`, a `ControlLaw`, a file, or a shipped name.
        states: what to draw from. By default the grid's range, or a fitted library's own points; or rows of the
            problem's coordinates; or an environment, which EMOMPC then drives once at each of its preferences.
        samples: how many draws. The default bounds need at least 299.
        coverage: the share of further draws that a bound is to cover.
        confidence: the probability with which it does.
        seed: of the draws.

    Returns:
        A `Validation`. Print it for the table.

    Example:
        >>> import gymnasium as gym
        >>> result = validate("race", gym.make("emompc_gym/RaceTrack-v0"), samples=500)
        >>> result.bounds["control error"] < 0.25
        True
    """
    library = as_library(library)
    options: dict[str, Any] = {"samples": samples, "coverage": coverage, "confidence": confidence, "seed": seed}
    if states is None:
        return validate_at(library.law, **options)
    if isinstance(states, gym.Env):
        return validate_at(library.law, _visited(library, states, seed), f"runs on {name_of(states)}", **options)
    points = finite_array("states", states)
    if points.ndim != 2 or points.shape[1] != len(library.grid) or not len(points):
        raise InputError(
            f"states must be an environment or rows of ({', '.join(library.grid)}), not shape {points.shape}"
        )
    return validate_at(library.law, (points, None), "those given", **options)


def _visited(library: Library, env: gym.Env, seed: int) -> tuple[Floats, Integers]:
    env, points = copy.deepcopy(env), []  # the user's episode goes on undisturbed
    agent, single = find_agent("emompc")(env, library=library.law), unwrap(env)
    situation = situation_function(agent.task, single.observation_names)
    for level, weights in enumerate(level_weights(library.recipe)):
        agent.rho = weights
        seen = rollout(env, agent, seed=seed + level).observations[:-1].astype(float)
        points.append(evaluate_rows(library.problem.functions["reduce"], *evaluate_rows(situation, seen))[0])
    return np.concatenate(points), np.repeat(np.arange(len(points)), list(map(len, points)))
