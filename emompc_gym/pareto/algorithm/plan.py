"""Starts, targets and the order of solving: the part of Algorithm 2 that is the same for every node."""

import numpy as np

from ...common.checks import Floats, Integers
from ...errors import InputError
from ..settings import SolverSettings
from ..simplex import lattice, resolution_for
from ..solvers.scalar import Goal, Scales
from .partial_front import PartialFront, Plan

_START_SIZE = 0.8  # of the way to the bounds: far from the middle, with no bound active yet


def slot_preferences(objectives: int, settings: SolverSettings) -> Floats:
    """(slots, objectives): the weights for which each slot's target stands."""
    if settings.weights:
        return lattice(2, len(settings.weights) - 1)
    return lattice(objectives, resolution_for(objectives, settings.targets + objectives))


def make_plan(objectives: int, steps: int, inputs: int, settings: SolverSettings, skip: int = 0) -> Plan:
    """`skip` leaves out that many of the usual starts, which an earlier attempt has tried."""
    if settings.method != "ellipse" and objectives > 2:
        raise InputError(f"the {settings.method} method needs two objectives, not {objectives}; use 'ellipse'")
    weights = slot_preferences(objectives, settings)
    minima = weights.argmax(axis=0)
    order = np.setdiff1d(np.arange(len(weights)), minima)
    # The nearest slot among those before; slot 0 is a minimum, so there always is one.
    parents = [0] + [
        int(np.linalg.norm(weights[:slot] - weights[slot], axis=1).argmin()) for slot in range(1, len(weights))
    ]
    targets = _ellipse(len(weights), settings.d_e) if objectives == 2 else sphere_targets(weights)
    if settings.weights:
        targets = np.column_stack([1 - np.array(settings.weights), settings.weights])
    starts = _starts(skip + settings.starts, steps, inputs)[skip:]
    even, weighted = settings.method == "predictor-corrector", settings.method == "weighted-sum"
    return Plan(starts, minima, targets, order, np.array(parents), settings.epsilon, even, weighted)


def _ellipse(slots: int, d_e: float) -> Floats:
    """Evenly along the arc from (-d_e, 1) through the utopian point to (1, -d_e).

    In normalised units it is a circle, and so in the objectives' own an ellipse.
    """
    centre = (1 + d_e**2) / (2 * (1 - d_e))
    half = np.pi / 4 - np.arctan2(centre - 1, centre + d_e)
    angles = np.pi / 4 + np.linspace(-half, half, slots)
    return centre * (1 - np.sqrt(2) * np.column_stack([np.cos(angles), np.sin(angles)]))


def sphere_targets(weights: Floats) -> Floats:
    """On the sphere around (1, ..., 1) through the utopian point. An objective of weight 0 is left free."""
    directions = weights / np.linalg.norm(weights, axis=1, keepdims=True)
    return 1 - np.sqrt(weights.shape[1]) * directions


def _starts(count: int, steps: int, inputs: int) -> Floats:
    """The middle of the bounds, then pairs of opposite controls: constant, switching once, random."""
    switching = np.repeat(np.where(np.arange(steps) < steps / 2, 1.0, -1.0), inputs)
    shapes = [np.ones(steps * inputs), switching][: min(2, steps)]
    shapes += list(np.random.default_rng(0).uniform(-1, 1, (count // 2, steps * inputs)))
    pairs = [sign * _START_SIZE * shape for shape in shapes for sign in (1, -1)]
    return np.array([np.zeros(steps * inputs), *pairs][:count])


def make_partial_front(plan: Plan, kinds: Integers, path_size: int = 0, feedback_size: int = 0) -> PartialFront:
    slots, objectives = 2 * len(plan.targets) + 1, len(plan.minima)
    return PartialFront(
        controls=np.zeros((slots, plan.starts.shape[1])),
        duals=np.zeros((slots, len(kinds))),
        feedback=np.zeros((slots, feedback_size)),
        path_size=path_size,
        objectives=np.zeros((slots, objectives)),
        slopes=np.zeros((slots, objectives)),
        statuses=np.zeros(slots, dtype=np.int64),
        violations=np.zeros(slots),
        goal=Goal._make([*np.zeros((3, objectives)), np.full(plan.starts.shape[1], np.nan)]),
        scales=Scales(np.ones(objectives), np.ones(len(kinds))),
        ideal=np.zeros(objectives),
        span=np.ones(objectives),
        constraints=np.zeros((2, len(kinds))),
        waves=np.cos(1.0 + np.arange(plan.starts.shape[1]) ** 2),
        kinds=kinds,
        first_start=np.zeros(plan.starts.shape[1]),
        first_feedback=np.zeros(feedback_size),
        guesses=np.zeros((objectives, plan.starts.shape[1])),
        closed=np.zeros(slots, dtype=bool),
    )
