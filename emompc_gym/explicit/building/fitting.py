"""Building a fitted library: imitate the solver, polish in closed loop, calibrate the dial, and verify.

1. A few whole fronts are solved. If they are convex the build goes on with weighted sums, and otherwise with reference
points, which reach more of a front.
2. The solver drives the loop with noise, from all over the ranges, their corners, and beside the constraints. Runs that
break a constraint by far are left out, and so are plans that end far beyond the ranges. Where the loop's own starts
cover little of the ranges, half of the examples still come from the model.
3. A network of three layers, 32 to 96 units wide, is trained. The examples on which it errs most are drawn most often.
4. In further rounds the network drives, wherever its control is close to the solver's. Many runs begin where it alone
just breaks a constraint, and others where it has come to rest, where errors count more.
5. From the third round on, the dial is calibrated and a short verdict taken. The rounds end when one passes with room
to spare, or after four to six: as many as fit into about four minutes.
6. The best round is polished and calibrated again, and a full verdict is taken from fresh starts.

Forecasts are learned from random windows of the given series, with random changes of level and amplitude. With a mirror
symmetry, the output is averaged with that for the mirrored state, which keeps the control continuous; but not if the
exact control jumps at the mirror.
"""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...common.copies import joined
from ...errors import InputError
from ..exact.journal import Journal
from ..fitted import regression
from ..fitted.law import FittedLaw
from ..fitted.mirrors import Image, find_images
from ..fitted.network import Network
from ..fitted.regression import Emphasis, Layers, Samples
from ..fitted.settings import FitSettings
from ..fitted.teacher import Softening
from ..loop.base import ClosedLoop
from ..loop.model import ModelLoop, recipe_starts
from ..loop.pool import DriverPool, Job, stage_bar
from ..recipe import Recipe
from ..validation.report import REST_TOLERANCE, Verdict
from . import calibration, imitation, margins
from .calibration import Pilot
from .checking import Checked, check_round, final_verdict
from .polishing import Imitation, Polished, polish
from .probing import probe
from .rounds import rounds

_AIMS = (0.35, 0.55, 0.7)  # of what a verdict allows, from check to check: a short one may be lucky, but rounds grow
_KEPT_POINTS, _EXAMPLES_OF_A_PRIOR = 500, 3000


def build_fitted(
    recipe: Recipe, fit: FitSettings, loop: ClosedLoop, journal: Journal, threads: int, client: Any, progress: bool
) -> tuple[FittedLaw, Verdict]:
    if fit.robust and not loop.nominal:
        raise InputError("robust=True trains under an environment's disturbances, so build for the environment")
    if progress:
        resuming = f" Resuming with {journal.resumed:,} pieces done." if journal.resumed else ""
        size = f"{len(recipe.grid)} coordinates"
        print(f"Fitting the {recipe.problem.name} library in {size}.{resuming}", file=sys.stderr)
    with stage_bar(progress) as bar:
        return _build(recipe, fit, loop, Job(threads, client, journal, bar))


def _build(recipe: Recipe, fit: FitSettings, loop: ClosedLoop, job: Job) -> tuple[FittedLaw, Verdict]:
    rng, loops = np.random.default_rng(fit.seed), [loop.nominal or loop]
    if loops[0].training.with_model:
        loops.append(ModelLoop(recipe, recipe_starts(recipe, whole_ranges=True)))
    job.begin("", 1)
    weighted, scales = probe(recipe, fit, loops[-1], job.threads, rng)
    images = find_images(recipe, job.threads, loops[0].training.continuous)
    pools = [DriverPool(recipe, each, weighted, job) for each in loops]
    disturbed = DriverPool(recipe, loop, weighted, job) if loop.nominal else None

    job.stage = "Calibrating"
    pilot = calibration.by_solver(pools, scales, rng)
    softening = margins.first_margins(pools[-1], pilot.dial, scales, fit.tolerance, rng)
    if prior := loops[0].training.prior:
        imitated, figures = _adopt(prior, pools, images, pilot, softening, rng)
    else:
        imitated, figures = _imitate(pools, images, pilot, softening, fit, rng)

    job.stage = "Polishing"
    result = Polished(imitated.network, imitated.dial, {"polished": False})
    if fit.polish:
        result = polish(pools, disturbed, imitated, fit, rng)

    job.stage = "Verifying"
    verdict = final_verdict(disturbed or pools[0], result.network, result.dial, pilot.dial, rng)
    verdict |= figures | result.figures
    kept = imitated.samples.rows(rng.permutation(len(imitated.samples.points))[:_KEPT_POINTS])
    return FittedLaw(recipe, result.network, result.dial, kept.points.astype(float), kept.statuses), verdict


def _adopt(
    prior: Network,
    pools: Sequence[DriverPool],
    images: list[Image],
    pilot: Pilot,
    softening: Softening | None,
    rng: np.random.Generator,
) -> tuple[Imitation, dict[str, Any]]:
    """In place of `_imitate`. A few examples show where that network goes in this loop."""
    pools[0].job.stage = "Adopting a shipped network"
    samples = imitation.demonstrate(pools, _EXAMPLES_OF_A_PRIOR, pilot, prior, softening, rng)
    layers = regression.layers_of(prior)
    network = regression.finished(layers, images, samples, np.array(pools[0].recipe.grid.shape) == 1, prior)
    figures = {"samples": len(samples.points), "margins": [], "round": 0}
    return Imitation(network, pilot.dial, layers, images, samples, softening), figures


def _imitate(
    pools: Sequence[DriverPool],
    images: list[Image],
    pilot: Pilot,
    softening: Softening | None,
    fit: FitSettings,
    rng: np.random.Generator,
) -> tuple[Imitation, dict[str, Any]]:
    """In rounds, until one is good. It returns the best, and some figures for the verdict."""
    recipe, loop, job = pools[0].recipe, pools[0].loop, pools[0].job
    emphasis = Emphasis(loop.training.emphasis)

    layers: Layers | None = None
    network: Network | None = None
    examples, results = list[Samples](), list[tuple[float, Imitation, dict[str, Any]]]()
    for this in rounds(pools, fit):
        job.stage = f"Round {this.number + 1}"
        examples.append(imitation.demonstrate(pools, this.examples, pilot, network, softening, rng))
        if not len((samples := joined(examples)).points):
            raise InputError("the solver fails at every state that was tried; check the problem with solve_pareto")
        start = regression.widened(layers, this.width, rng) if layers else this.width
        layers = imitation.fit(job, samples, images, start, this.fit_steps, emphasis, rng)
        network = regression.finished(layers, images, samples, np.array(recipe.grid.shape) == 1)
        if this.number < loop.training.first_verified_round and not this.is_last:
            continue

        checked = check_round(pools, network, calibration.by_network(pools, network, pilot.dial, rng), pilot.dial, rng)
        taught = {"samples": len(samples.points), "margins": softening.margins.tolist() if softening else []}
        imitated = Imitation(network, checked.dial, layers, images, samples, softening)
        results.append((checked.severity, imitated, taught | {"round": this.number + 1}))
        aim = _AIMS[min(len(results), len(_AIMS)) - 1]
        if this.is_last or checked.severity <= aim:
            break

        worst = checked.findings[checked.worst]
        if not job.bar.disable:
            job.bar.write(f"{job.stage}: {worst.verdict['missed'] or 'it passes narrowly'}. Going on.", sys.stderr)
        if softening and (better := margins.adjusted(pools[checked.worst], softening, checked.dial, worst)):
            softening, examples = better, [each.rows(~each.constrained) for each in examples]
        emphasis = _shifted(emphasis, checked, aim)

    _, best, figures = min(reversed(results), key=lambda each: each[0])
    return best._replace(samples=samples), figures


def _shifted(emphasis: Emphasis, checked: Checked, aim: float) -> Emphasis:
    """Towards what has missed, at the cost of some accuracy elsewhere."""
    for verdict in (each.verdict for each in checked.findings):
        if (verdict["rest_offset"] or 0) > aim * REST_TOLERANCE:
            emphasis = emphasis._replace(at_rest=500, copies_at_rest=3)
        if verdict["lost"] > aim * verdict["losses"] * verdict["runs"]:
            emphasis = emphasis._replace(constrained=4 * emphasis.constrained)
    return emphasis
