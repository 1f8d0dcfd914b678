"""Whether an agent comes to rest where the online solver does.

The agent drives until it has settled. Then once it goes on, and once the solver takes over. So a plant that can rest
in many places, such as a wheeled robot near its goal, need not stop just where the solver's own path would have.
"""

from typing import Any

import numpy as np

from ...common.checks import Flags, Floats
from ..validation.report import REST_COVERAGE
from .base import ClosedLoop, Starts
from .pieces import EpisodeResults
from .trial import Cases, Trial

_SETTLING = 300  # steps, unless two episodes are longer; but at most twice as many
_STILL = 2e-4  # of each range, over the last eighth of a run


def settling_steps(loop: ClosedLoop) -> int:
    return int(np.clip(2 * loop.steps, _SETTLING, 2 * _SETTLING)) if loop.is_endless else loop.steps // 2


def held(starts: Starts) -> Starts:
    """With forecasts that stay at their first values."""
    return starts._replace(series=starts.series[:, :, :1])


def is_at_rest(results: EpisodeResults, bounds: Floats) -> Flags:
    is_still = (_shares(results.highest - results.lowest, bounds) <= _STILL).all(axis=-1)
    return np.logical_and(is_still, np.isfinite(results.objectives).all(axis=-1))


def settled(trial: Trial, cases: Cases) -> tuple[Cases, int | None, EpisodeResults]:
    """Those cases with their forecasts held, the steps that they are driven for, and the agent's results."""
    loop = trial.own_pool.loop
    cases, steps = cases._replace(starts=held(cases.starts)), 2 * settling_steps(loop) if loop.is_endless else None
    return cases, steps, trial.by_agent("rest", cases, steps=steps)


def rest_figures(trial: Trial, cases: Cases) -> dict[str, Any]:
    loop, bounds, names = trial.own_pool.loop, trial.bounds, list(trial.pool.recipe.grid)
    keys = "rest_offset", "usual_rest_offset", "rest_coordinate", "model_offset"
    figures: dict[str, Any] = dict.fromkeys(keys) | {"rest_runs": 0}
    if not (loop.has_set_points and (settling := settling_steps(loop))):
        return figures
    cases, steps, own = settled(trial, cases)
    if not (kept := ~trial.is_broken(own)).any():
        return figures
    cases, own = cases.rows(kept), own.rows(kept)
    if trial.own_pool is trial.pool:
        exact = trial.by_agent("rest", cases, steps=steps, handover=settling)
    else:
        exact = trial.drive("rest", cases, trial.pool, None)
    lowest, highest = exact.lowest, exact.highest
    if loop.has_other_dynamics and (model := trial.pool.on_model):
        ideal = trial.drive("rest", cases, model, None, steps=steps)
        # To rest between the solver and where the model does is no fault.
        lowest, highest = np.fmin(lowest, ideal.lowest), np.fmax(highest, ideal.highest)
        if (resting := is_at_rest(ideal, bounds)).any():
            offsets = _shares(np.abs((own.lowest + own.highest) / 2 - ideal.lowest), bounds)
            is_state = np.isin(names, loop.pipeline.problem.parameter_names, invert=True)  # an estimate may move
            figures["model_offset"] = np.median(offsets[resting].max(axis=1, where=is_state, initial=0))
    if (resting := is_at_rest(exact, bounds)).any():
        distances = np.max([own.highest - highest, lowest - own.lowest, (own.highest - own.lowest) / 2], axis=0)
        offsets = _shares(distances, bounds)[resting]
        figures |= {"rest_offset": offsets.max(), "rest_coordinate": names[offsets.max(axis=0).argmax()]}
        figures["usual_rest_offset"] = np.quantile(offsets.max(axis=1), REST_COVERAGE, method="inverted_cdf")
        figures["rest_runs"] = int(resting.sum())
    return figures


def _shares(distances: Floats, bounds: Floats) -> Floats:
    return distances / np.where(bounds[1] > bounds[0], bounds[1] - bounds[0], np.inf)
