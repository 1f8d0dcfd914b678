"""A verdict belongs to a library and a loop. It is taken again for another loop, and cached."""

import copy
import json
import sys
from typing import Any

import numpy as np

from ...common.cache import read_entry, write_entry
from ...common.version import __version__
from ...pareto.solve import thread_count
from ..archive import checksum
from ..library import Library
from ..validation.report import as_verdict, describe
from .base import ClosedLoop
from .effort import UNASKED, effort_for
from .model import ModelLoop
from .pool import DriverPool, Job, stage_bar
from .trial import Trial, driver_of
from .verdict import take_verdict

LISTED = 50  # starts of each kind in a library's verdict


def with_verdict(library: Library, loop: ClosedLoop, progress: bool) -> Library:
    """The library, if its verification is that of this loop; otherwise a copy whose verification is.

    A fitted one keeps the figures of its build, and has those of any loop but its model's under "plant".
    """
    known: dict[str, Any] = library.verification or {}
    built = {key: value for key, value in known.items() if key != "plant"} if library.recipe.fit else {}
    if built and built.get("loop", ModelLoop.identity) == loop.identity:
        figures = built if isinstance(loop, ModelLoop) else built | {"plant": built}
    else:
        latest = known.get("plant", known)
        taken = latest if latest.get("loop") == loop.identity else _cached_verdict(library, loop, progress)
        figures = built | {"plant": taken} if built else taken
    if figures != known:
        library = copy.copy(library)
        library.verification = as_verdict(figures)
    return library


def _cached_verdict(library: Library, loop: ClosedLoop, progress: bool) -> dict[str, Any]:
    law, recipe = library.law, library.recipe
    agent, dial = driver_of(law)
    job = Job(thread_count(None, recipe.solver), stage="Verifying")
    pool = DriverPool(recipe, loop, dial.weighted if dial else None, job)
    effort = effort_for(pool, UNASKED)
    key = f"{__version__} {recipe.identity} {checksum(law.arrays()).hex()} {loop.identity} {effort}"
    if kept := read_entry("verdicts", key):
        return json.loads(kept) | {"source": loop.description}

    with stage_bar(progress) as job.bar:
        figures = take_verdict(Trial(pool, agent, dial), effort, np.random.default_rng(0), LISTED).verdict
    if progress:
        print(describe(figures), file=sys.stderr)
    if law.file_format:  # the arrays of a user's own law say nothing of its code
        write_entry("verdicts", key, json.dumps(figures).encode())
    return figures
