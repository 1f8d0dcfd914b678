"""Polishing an imitation in closed loop. The result is kept only if it does no harm.

Each of 250 to 1,500 updates drives 128 runs. Mirror images share their weights, so symmetries stay exact. Three terms
keep what the solver did well:

- A penalty keeps runs within the margin of each constraint, and runs that come near one are replayed. Starts that the
  imitation loses are left out.
- The solver's examples at rest hold the network to the same places of rest, and its others count a little. No
  derivative shows a jump, so with several minima an example that the network decides the other way counts in full.
- Some runs are three times as long as an episode, so that it does not pay to leave a bad state at the end.

If only the rest is off afterwards, the last layer is corrected. If a check still fails, the descent goes on more
cautiously, once.
"""

import sys
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ...pareto.settings import SolverSettings
from ...problem.control_limits import on_control_alone
from ...problem.transcription import constraint_names
from ..fitted import regression
from ..fitted.dial import Dial
from ..fitted.mirrors import Image
from ..fitted.network import Network
from ..fitted.regression import Layers, Samples
from ..fitted.settings import FitSettings
from ..fitted.teacher import Softening
from ..loop.base import Polishing
from ..loop.pool import DriverPool
from ..loop.trial import Trial
from ..polishing import comparison
from ..polishing.descent import RUNS, descend
from ..polishing.pinning import pinned
from ..polishing.program import Limits, Program
from ..polishing.runs import Caution, TrainingRuns
from ..recipe import Recipe
from ..validation.limits import tolerances
from . import calibration

_SECONDS = 40  # that the updates are estimated to take on two cores
_FEWEST_UPDATES, _MOST_UPDATES = 250, 1500
_UPDATES_A_GAIN = 120  # for each pair of an input and an output of the network, in each loop
_EXAMPLES_AN_UPDATE = 50  # of the imitation
_UPDATE, _OPERATION, _WEIGHT = 4e-3, 0.3e-9, 0.075e-9  # s: for each; and in each step of each run
_LONGEST = 20_000  # steps of an episode, whose values must all be kept
# Each attempt's caution, and its share of the updates. The second goes on from the first, if that has done harm.
_ATTEMPTS = (Caution(0.05, 1 / 16, 50, 0.02), 1.0), (Caution(0.2, 1 / 2, 200, 0.2), 0.4)
_ELSEWHERE = "it came to rest elsewhere"


class Imitation(NamedTuple):
    network: Network
    dial: Dial
    layers: Layers
    images: list[Image]
    samples: Samples
    softening: Softening | None


class Polished(NamedTuple):
    network: Network
    dial: Dial
    figures: dict[str, Any]  # for the verdict


def polish(
    pools: Sequence[DriverPool],
    disturbed: DriverPool | None,
    imitation: Imitation,
    fit: FitSettings,
    rng: np.random.Generator,
) -> Polished:
    """In the `disturbed` loop if there is one, and otherwise in those in which it has imitated."""
    if pools[0].recipe.stored_steps > 1:
        return _unpolished(imitation, "it stores several steps of each plan")
    job, judging = pools[0].job, [disturbed] if disturbed else pools
    with ThreadPoolExecutor(job.threads) as threads:
        training = [disturbed, pools[-1]] if disturbed else pools  # so robustness costs no more than it must
        trained, runs = _training_runs(training, imitation, threads)
        layers, why = imitation.layers, _obstacle(runs, imitation, rng)
        for caution, share in () if why else _ATTEMPTS:
            updates = round(share * _updates(runs, imitation))
            suited = _suited(caution, pools[0].recipe, runs[0].asked, is_disturbed=bool(disturbed))
            layers = _descended(pools[0], layers, runs, imitation, suited, updates, rng)
            found = _calibrated(judging, layers, imitation, rng)
            if (why := _harm(found, imitation, judging, trained, fit, rng)) == _ELSEWHERE:
                found = _calibrated(judging, _pinned(judging[0], layers, imitation, rng), imitation, rng)
                why = _harm(found, imitation, judging, trained, fit, rng)
            if not why:
                return _with_nominal_cost(found, imitation, pools[0], rng) if fit.robust else found
            if not job.bar.disable:
                job.bar.write(f"Polishing: {why}.", sys.stderr)
    return _unpolished(imitation, why)


def _suited(caution: Caution, recipe: Recipe, asked: Polishing | None, is_disturbed: bool) -> Caution:
    if asked:
        caution = caution._replace(price=asked.penalty * caution.price, elsewhere=asked.examples * caution.elsewhere)
    if recipe.settings.starts > SolverSettings.starts:
        # No gradient sees the jump between two minima, so the border would drift. This holds it, and little else need.
        caution = caution._replace(elsewhere=caution.elsewhere / 4, other_choice=1)
    if is_disturbed:  # the solver knows nothing of disturbances, so its examples count less
        caution = caution._replace(elsewhere=caution.elsewhere / 10)
    return caution


def _unpolished(imitation: Imitation, why: str) -> Polished:
    return Polished(imitation.network, imitation.dial, {"polished": False, "why_unpolished": why})


def _training_runs(
    pools: Sequence[DriverPool], imitation: Imitation, threads: Executor
) -> tuple[list[DriverPool], list[TrainingRuns]]:
    """Where there are derivatives. A plant with objectives of its own does not share the network with a model."""
    recipe, trained, runs = pools[0].recipe, [], []
    problem, by_name = recipe.problem, tolerances(recipe)
    tolerated = np.array([by_name[name] for name in constraint_names(problem, "inequality")])
    margins = imitation.softening.margins if imitation.softening else np.zeros(len(tolerated))
    limits = Limits(np.where(on_control_alone(problem), np.inf, tolerated), margins)
    for pool in pools:
        if (equations := pool.loop.equations()) and len(equations.objectives) == len(problem.objective_names):
            program = Program(problem, pool.loop.pipeline, equations, imitation.network, imitation.images, limits)
            trained.append(pool)
            runs.append(TrainingRuns(pool.loop, program, calibration.spread_out(imitation.dial), threads))
            if not pool.loop.ruled_by_problem:
                break
    return trained, runs


def _obstacle(runs: Sequence[TrainingRuns], imitation: Imitation, rng: np.random.Generator) -> str:
    if not runs:
        return "its loop has no derivatives"
    if max(each.steps for each in runs) > _LONGEST:
        return f"its episodes may have more than {_LONGEST:,} steps"
    if len(np.unique(imitation.dial.positions(np.eye(len(imitation.dial.tables))), axis=0)) == 1:
        return "its dial has only one position"
    return next(filter(None, (each.prepare(imitation.layers.matrices(), rng) for each in runs)), "")


def _updates(runs: Sequence[TrainingRuns], imitation: Imitation) -> int:
    """From sizes and not from a clock, so that a seed gives one result. A build with few examples is to be quick."""
    if runs[0].asked:
        return runs[0].asked.updates
    weights = len(imitation.images) * sum(each.size for each in imitation.layers.matrices())
    a_run = np.mean([each.mean_steps * (_OPERATION * each.program.operations + _WEIGHT * weights) for each in runs])
    affordable = min(_SECONDS / (_UPDATE + RUNS * a_run), len(imitation.samples.points) / _EXAMPLES_AN_UPDATE)
    needed = _UPDATES_A_GAIN * len(imitation.layers.centre) * imitation.layers.last.shape[1] * len(runs)
    return int(np.clip(min(affordable, needed), _FEWEST_UPDATES, _MOST_UPDATES))


def _descended(
    pool: DriverPool,
    layers: Layers,
    runs: Sequence[TrainingRuns],
    imitation: Imitation,
    caution: Caution,
    updates: int,
    rng: np.random.Generator,
) -> Layers:
    """The solver's examples keep its places of rest, and its choices where the cost jumps, which no gradient sees."""
    job, samples, anchors = pool.job, imitation.samples, []
    for rows, weight in ((samples.at_rest, caution.at_rest), (~samples.at_rest, caution.elsewhere)):
        if count := rows.sum():
            anchors.append(regression.examples_of(samples.rows(rows), imitation.images, layers, np.full(count, weight)))
    own_rng = rng.spawn(1)[0]  # a resumed build draws nothing from it

    def descended(start: Layers) -> Layers:
        matrices = start.matrices()
        descend(matrices, runs, anchors, caution, updates, own_rng, job.bar.update)
        return start.with_matrices(matrices)

    job.begin("descending", updates)
    return job.journal.once(Layers, descended, layers)


def _pinned(pool: DriverPool, layers: Layers, imitation: Imitation, rng: np.random.Generator) -> Layers:
    resting = comparison.places_of_rest(Trial(pool, imitation.network, imitation.dial), imitation.dial, rng)
    return pinned(layers, imitation.layers, imitation.images, resting, imitation.samples) if len(resting) else layers


def _calibrated(
    pools: Sequence[DriverPool], layers: Layers, imitation: Imitation, rng: np.random.Generator
) -> Polished:
    is_constant = np.array(pools[0].recipe.grid.shape) == 1
    network = regression.finished(
        layers, imitation.images, imitation.samples, is_constant, pools[0].loop.training.prior
    )
    dial = calibration.after_polishing(pools, network, imitation.network, imitation.dial, rng)
    return Polished(network, dial, {"polished": True})


def _pair(pool: DriverPool, found: Polished, imitation: Imitation) -> comparison.Pair:
    return comparison.Pair(*(Trial(pool, each.network, each.dial) for each in (found, imitation)))


def _harm(
    found: Polished,
    imitation: Imitation,
    judging: Sequence[DriverPool],
    trained: Sequence[DriverPool],
    fit: FitSettings,
    rng: np.random.Generator,
) -> str:
    for pool in judging:
        allowed = fit.tolerance / 4 if pool in trained or pool is judging[0] else np.inf
        if harm := next(comparison.harms(_pair(pool, found, imitation), allowed, rng), ""):
            return harm
    if comparison.rests_elsewhere(_pair(judging[0], found, imitation), rng):
        return _ELSEWHERE
    return ""


def _with_nominal_cost(found: Polished, imitation: Imitation, pool: DriverPool, rng: np.random.Generator) -> Polished:
    cost = comparison.extra_cost(_pair(pool, found, imitation._replace(dial=found.dial)), rng)
    return found._replace(figures=found.figures | {"nominal_cost": None if cost is None else round(cost, 4)})
