"""How far inside its inequalities the teacher of a fitted library stays, and how firmly.

A margin leaves room for the network's error, but it costs where the best control rides a constraint.

It begins at 1% of the constraint's span, and is narrowed if it costs too much. There is none where the plant rests on
the constraint, or for an inequality on the controls alone, since the library's control is moved onto that.
"""

import numpy as np

from ...common.checks import Floats
from ...pareto.simplex import lattice, resolution_for
from ...problem.control_limits import on_control_alone
from ...problem.transcription import constraint_names
from ..fitted.dial import Dial
from ..fitted.teacher import Softening
from ..loop.pieces import Episodes
from ..loop.pool import DriverPool
from ..loop.trial import Cases
from ..loop.verdict import Findings
from ..validation.closed_loop import behind
from ..validation.limits import constraint_spans, tolerances
from .calibration import hopeful_objectives

_FIRST_MARGIN = 0.01  # of what an inequality spans
_STARTS = 32
_FACTOR = 4  # by which a margin is narrowed, and the teacher stiffened


def first_margins(
    pool: DriverPool, pilot: Dial, scales: Floats, tolerance: float, rng: np.random.Generator
) -> Softening | None:
    """None if there is nothing to soften."""
    if not (is_soft := ~on_control_alone(pool.recipe.problem)).any():
        return None
    units = _FIRST_MARGIN * constraint_spans(pool.recipe, "inequality")
    positions = pilot.positions(lattice(len(scales), resolution_for(len(scales), 5)))
    starts = pool.loop.wide_starts(_STARTS, rng)
    results = pool.sweep("margins", starts, positions, None)
    exact = hopeful_objectives(pool, results)
    # A margin would move a set point that lies on its constraint.
    is_ridden = (np.abs(results.last_excesses[np.isfinite(exact).all(axis=2)]) < units / 10).any(axis=0)
    softening = Softening(is_soft, units, np.where(is_soft & ~is_ridden, units, 0), scales)
    for _ in range(2):
        taught = pool.sweep("margins", starts, positions, None, softening).objectives
        if not (whole := np.isfinite(exact + taught).all(axis=(0, 2))).any():
            break
        own, front = (each[:, whole].mean(axis=1) for each in (taught, exact))
        if (behind(own, front) - behind(front, front)).max() < tolerance / 4:
            break
        softening = softening._replace(margins=softening.margins / _FACTOR)
    return softening


def adjusted(pool: DriverPool, softening: Softening, dial: Dial, findings: Findings) -> Softening | None:
    """For the next round, after those findings in the pool's loop. None if the teacher is not what is wrong."""
    verdict = findings.verdict
    cost = (verdict["excess_cost"] or 0) / verdict["tolerance"]
    losses = verdict["lost"] / max(0.5, verdict["losses"] * verdict["runs"])
    if cost > max(1, losses) and (softening.margins > softening.units / _FACTOR**2).any():
        return softening._replace(margins=softening.margins / _FACTOR)
    if losses <= 0.5:
        return None
    by_name = tolerances(pool.recipe)
    tolerated = np.array([by_name[name] for name in constraint_names(pool.recipe.problem, "inequality")])
    if (np.median(_teachers_excesses(pool, softening, dial, findings.lost), axis=0) > tolerated / 2).any():
        return softening._replace(stiffness=softening.stiffness * _FACTOR)
    return None


def _teachers_excesses(pool: DriverPool, softening: Softening, dial: Dial, lost: Cases) -> Floats:
    starts, weights = lost.rows(slice(_STARTS))
    return pool.episodes("margins", Episodes(starts, weights, dial.positions(weights), None), softening).excesses
