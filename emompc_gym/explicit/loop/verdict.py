"""The verdict on a library in a closed loop. It belongs to both, and is taken again for another loop."""

import copy
import json
import sys
from typing import Any, NamedTuple

import numpy as np

from ...common.cache import read_entry, write_entry
from ...common.checks import Floats, Integers
from ...common.version import __version__
from ...pareto.settings import SolverSettings
from ...pareto.solve import thread_count
from ..archive import checksum
from ..fitted.dial import Dial
from ..fitted.law import FittedLaw
from ..fitted.network import Network
from ..law import ControlLaw
from ..library import Library
from ..validation import closed_loop
from ..validation.closed_loop import Effort, Outcomes
from .base import ClosedLoop, Starts
from .model import ModelLoop
from .pool import DriverPool, Job

_OWN_STEPS, _SOLVED_STEPS = 100_000, 20_000  # about what the library and the solver drive, outside a build
_FEW = 0.05  # of those runs may break a limit without a warning, as a grid keeps constraints only at its nodes
_TRIAL_RUNS, _TRIAL_STEPS = 8, 10  # to see whether episodes differ


class Verdict(NamedTuple):
    figures: dict[str, Any]  # as `Library.verification`, but for "missed"
    starts: Starts
    lost: Integers  # which of them
    excesses: Floats  # for each lost run, the worst of each of the problem's inequalities


def take_verdict(
    pool: DriverPool,
    law: Network | ControlLaw,
    dial: Dial | None,
    effort: Effort,
    risk: float,
    rng: np.random.Generator,
) -> Verdict:
    """A network comes with its dial. Each bound is wrong with a probability of at most `risk`."""
    loop, recipe, results = pool.loop, pool.recipe, []
    starts = loop.usual_starts(effort.runs + effort.starts, rng)
    if not _is_random(loop):
        effort = Effort(min(101, effort.runs), 1, random=False)
    # A plant of its own says by its endings and its score what is too much. Only a fitted library aims at more.
    tolerance = closed_loop.tolerated_violation(recipe) if loop.ruled_by_problem or dial else np.inf

    def drive(by_solver: bool, rows: Integers, weights: Floats) -> Outcomes:
        positions = dial.positions(weights) if dial else weights[:, 1:]
        results.append(found := pool.episodes("verifying", starts, rows, positions, None if by_solver else law))
        violations = found.excesses.max(axis=1, initial=0) if dial and not loop.ruled_by_problem else found.violations
        return Outcomes(found.objectives, violations, found.reach)

    figures, lost = closed_loop.verify(drive, len(recipe.problem.objective_names), effort, tolerance, risk, rng)
    figures |= {"source": loop.description, "loop": loop.identity}
    return Verdict(figures, starts, lost, results[0].excesses[lost])


def _is_random(loop: ClosedLoop) -> bool:
    """Whether episodes differ under the same actions."""
    starts = loop.usual_starts(_TRIAL_RUNS, np.random.default_rng(0))
    runs = loop.begin(starts)
    for _ in range(min(_TRIAL_STEPS, loop.steps)):
        if starts.series.size or np.ptp(runs.observations(), axis=0).any():
            return True
        runs.step(np.full((_TRIAL_RUNS, loop.pipeline.actions), 0.1))
    return False


def with_verdict(library: Library, loop: ClosedLoop, progress: bool) -> Library:
    """The library, if its verification is that of this loop; otherwise a copy whose verification is.

    A fitted one keeps the figures of its build, and has those of any loop but its model's under "plant".
    """
    known = library.verification or {}
    built = {key: value for key, value in known.items() if key != "plant"} if library.recipe.fit else {}
    if built and built.get("loop", ModelLoop.identity) == loop.identity:
        figures = built if isinstance(loop, ModelLoop) else built | {"plant": built}
    else:
        latest = known.get("plant", known)
        taken = latest if latest.get("loop") == loop.identity else _cached_verdict(library, loop, progress)
        figures = built | {"plant": taken} if built else taken
    if figures != known:
        library = copy.copy(library)
        library.verification = figures
    return library


def _cached_verdict(library: Library, loop: ClosedLoop, progress: bool) -> dict[str, Any]:
    law, recipe = library.law, library.recipe
    solved = _SOLVED_STEPS * SolverSettings.starts // max(SolverSettings.starts, recipe.settings.starts)
    effort = Effort(*np.clip([_OWN_STEPS // loop.steps, solved // (5 * loop.steps)], [11, 1], [300, 24]).tolist())
    key = f"{__version__} {recipe.identity} {checksum(law.arrays()).hex()} {loop.identity} {effort}"
    if kept := read_entry("verdicts", key):
        return json.loads(kept) | {"source": loop.description}

    driven, dial = (law.network, law.dial) if isinstance(law, FittedLaw) else (law, None)
    pool = DriverPool(recipe, loop, dial.weighted if dial else None, Job(thread_count(None, recipe.solver)))
    figures = take_verdict(pool, driven, dial, effort, 1 - closed_loop.CONFIDENCE, np.random.default_rng(0)).figures
    is_good = not figures["failed"] and figures["lost"] <= _FEW * figures["runs"]
    figures["missed"] = "" if is_good else closed_loop.shortfall(figures)
    if progress or figures["lost"]:
        print(closed_loop.describe_verification(figures), file=sys.stderr)
    if law.file_format:  # the arrays of a user's own law say nothing of its code
        write_entry("verdicts", key, json.dumps(figures).encode())
    return figures
