"""Building a fitted library: imitate the solver, calibrate the dial and verify, in rounds until the verdict is good."""

import sys
from typing import Any

import numpy as np

from ...common.progress import progress_bar
from ...errors import InputError
from ..exact.journal import Journal
from ..fitted import regression
from ..fitted.dial import Dial
from ..fitted.law import FittedLaw
from ..fitted.mirrors import find_images
from ..fitted.network import Network
from ..fitted.regression import Layers, Samples
from ..fitted.settings import FitSettings
from ..loop.base import ClosedLoop
from ..loop.model import ModelLoop
from ..loop.pool import DriverPool, Job
from ..loop.verdict import Verdict, take_verdict
from ..recipe import Recipe
from ..validation.closed_loop import CONFIDENCE, shortfall
from . import calibration, imitation
from .probing import probe

_WIDENED_ROUND = 3  # after which a network that still misses begins again, wider
_MORE_WIDTH = 32
_GOOD_FIT = 0.75  # of the tolerance. With less excess cost than that, it is the margins that lose runs
_KEPT_POINTS = 500


def build_fitted(
    recipe: Recipe, fit: FitSettings, loop: ClosedLoop, journal: Journal, threads: int, client: Any, progress: bool
) -> tuple[FittedLaw, dict[str, Any]]:
    """The law, and the figures of its verification."""
    if progress:
        resuming = f" Resuming with {journal.resumed:,} pieces done." if journal.resumed else ""
        size = f"{len(recipe.grid)} coordinates"
        print(f"Fitting the {recipe.problem.name} library in {size}.{resuming}", file=sys.stderr)
    form = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with progress_bar(progress, total=1, bar_format=form, leave=False) as bar:
        return _build(recipe, fit, loop, Job(threads, client, journal, bar))


def _build(recipe: Recipe, fit: FitSettings, loop: ClosedLoop, job: Job) -> tuple[FittedLaw, dict[str, Any]]:
    rng, loops = np.random.default_rng(fit.seed), [loop, ModelLoop(recipe)] if loop.training.with_model else [loop]
    job.begin("", 1)
    weighted, scales = probe(recipe, fit, loops[-1], job.threads, rng)
    images = find_images(recipe, job.threads, loop.training.continuous)
    pools = [DriverPool(recipe, each, weighted, job) for each in loops]

    job.stage = "Calibrating"
    pilot = calibration.by_solver(pools, scales, rng)
    softening = imitation.first_margins(pools[-1], pilot.dial, scales, fit.tolerance, rng)
    width = loop.training.width or imitation.usual_width(recipe)

    layers: Layers | int = width
    network: Any = None
    lost, examples, risk = None, list[Samples](), 1 - CONFIDENCE
    for this in imitation.rounds(recipe, fit, loop.training):
        job.stage = f"Round {this.number + 1}"
        examples.append(imitation.demonstrate(pools, this.examples, pilot, network, softening, lost, rng))
        if not len((samples := regression.joined(examples)).points):
            raise InputError("the solver fails at every state that was tried; check the problem with solve_pareto")
        layers = imitation.fit(job, samples, images, layers, this.fit_steps, loop.training.emphasis, rng)
        network = regression.finished(layers, images, samples, np.array(recipe.grid.shape) == 1)
        if this.number < loop.training.first_verified_round and not this.is_last:
            continue

        dial = calibration.by_network(pools, network, pilot.dial, rng)
        risk /= 2  # each check gets half of what is left, so that stopping at the first good one flatters no bound
        verdict = _verify(pools[0], fit, network, dial, pilot.dial, risk, rng)
        if this.is_last or _is_final(verdict.figures, fit.tolerance):
            break

        if not job.bar.disable:
            job.bar.write(f"{job.stage}: {verdict.figures['missed']}. Going on.", sys.stderr)
        lost = verdict.starts.rows(verdict.lost) if len(verdict.lost) else None
        fits_well = (verdict.figures["excess_cost_bound"] or 0) < _GOOD_FIT * fit.tolerance
        if fits_well and softening and (wider := imitation.wider_margins(softening, verdict)):
            softening, examples = wider, [each.rows(~each.constrained) for each in examples]
        if this.number == _WIDENED_ROUND:
            layers = width + _MORE_WIDTH

    kept = samples.rows(rng.permutation(len(samples.points))[:_KEPT_POINTS])
    figures = {"samples": len(samples.points), "margins": softening.margins.tolist() if softening else []}
    return FittedLaw(recipe, network, dial, kept.points.astype(float), kept.statuses), verdict.figures | figures


def _verify(
    pool: DriverPool, fit: FitSettings, network: Network, dial: Dial, pilot: Dial, risk: float, rng: np.random.Generator
) -> Verdict:
    verdict = take_verdict(pool, network, dial, pool.loop.training.effort, risk, rng)
    figures = verdict.figures | {"tolerance": fit.tolerance}
    if fit.losses:
        figures["losses"] = fit.losses
    figures["span"] = calibration.span(pool, verdict.starts.rows(slice(figures["starts"])), network, dial, pilot)
    return verdict._replace(figures=figures | {"missed": shortfall(figures, fit.tolerance)})


def _is_final(figures: dict[str, Any], tolerance: float) -> bool:
    """Whether more rounds cannot help. They cannot outdo the solver where that fails too."""
    if figures["excess_cost"] is None and figures["failed"]:
        return not figures["lost"]
    return not shortfall(figures | {"failed": 0}, tolerance)
