"""What a build will cost, known before it starts."""

import contextlib
import math
import shutil
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from tqdm import tqdm

from ...common.progress import progress_bar
from ...errors import InputError
from ...pareto.batch import batch_solver, lift
from ..archive import MAX_UNPACKED_BYTES
from ..exact.entries import row_format
from ..recipe import Recipe

_PROCESS_BYTES = 400 * 10**6  # Python, Numba and CasADi themselves
_SAMPLING_TIME = 0.3  # s


def library_bytes(recipe: Recipe) -> int:
    return recipe.most_nodes * sum(math.prod(shape) * dtype.itemsize for shape, dtype in row_format(recipe).values())


def memory_needed(recipe: Recipe) -> int:
    if recipe.adaptive:  # it keeps whole sequences while it grows, and its cells as Python lists
        whole = library_bytes(recipe.replace(stored_steps=recipe.problem.horizon))
        return _PROCESS_BYTES + 2 * whole + recipe.most_nodes * (500 + 10 * 2 ** sum(n > 1 for n in recipe.grid.shape))
    return _PROCESS_BYTES + library_bytes(recipe) * 9 // 8


def refuse_if_too_large(recipe: Recipe, out: Path | None) -> None:
    remedy = "Use fewer nodes, targets or stored_steps"
    needs, size = f"a grid of {recipe.most_nodes:,} nodes needs", as_size(library_bytes(recipe))
    if memory_needed(recipe) > (limit := _memory_limit()):
        raise InputError(f"{needs} {as_size(memory_needed(recipe))} of memory, and there is {as_size(limit)}. {remedy}")
    if library_bytes(recipe) > MAX_UNPACKED_BYTES:
        raise InputError(f"{needs} {size}, over a library's limit of {as_size(MAX_UNPACKED_BYTES)}. {remedy}")
    if out is not None and library_bytes(recipe) > (free := shutil.disk_usage(out.parent).free):
        raise InputError(f"{needs} at least {size} of disk, and {out.parent} has {as_size(free)} free")


def _memory_limit() -> int:
    """The machine's memory, or a container's share of it."""
    limits = [psutil.virtual_memory().total]
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limits)


def seconds_per_node(recipe: Recipe) -> float:
    """Timed on random nodes, after one that pays for compiling."""
    batch, rng = batch_solver(recipe.problem, recipe.settings, recipe.solver), np.random.default_rng(0)

    def solve(count: int) -> float:
        points = recipe.grid.points(rng.integers(recipe.grid.size, size=count))
        points = recipe.grid.sample(count) if recipe.adaptive else points
        nodes = lift(recipe.problem, points)
        start = time.perf_counter()
        batch.solve(nodes)
        return (time.perf_counter() - start) / count

    solve(1)
    return solve(max(1, min(recipe.most_nodes // 8, round(_SAMPLING_TIME / solve(4)))))


def as_size(count: int) -> str:
    unit, name = (10**12, "TB") if count >= 10**12 else (10**9, "GB") if count >= 10**9 else (10**6, "MB")
    return f"{count / unit:,.1f} {name}" if count < 10**300 else "an astronomical amount"


def as_duration(seconds: float) -> str:
    unit, name = (3600, "h") if seconds > 5400 else (60, "min") if seconds > 100 else (1, "s")
    return f"{max(1.0, seconds / unit):.2g} {name}" if seconds < 99 * unit else f"{seconds / unit:,.0f} {name}"


def announce(recipe: Recipe, nodes: str, resumed: str, solves: int, threads: int, client: Any) -> None:
    """`resumed` says what a checkpoint holds, if anything; `solves` are those still to do."""
    threads = threads if client is None else max(1, sum(client.nthreads().values()))
    memory = as_size(memory_needed(recipe))
    note = f" Resuming with {resumed} done." if resumed else ""
    size = f"{nodes} {'node' if nodes == '1' else 'nodes'}, {memory} of memory"
    print(f"Building the {recipe.problem.name} library: {size}.{note}", file=sys.stderr, flush=True)
    duration = as_duration(solves * seconds_per_node(recipe) / threads)
    bound = "at most " if recipe.tolerance else ""
    cores = "1 thread" if threads == 1 else f"{threads} threads"
    print(f"Expected time for solving: {bound}{duration} on {cores}.", file=sys.stderr, flush=True)


def node_bar(total: int | None, shown: bool, done: int = 0) -> tqdm:
    return progress_bar(shown, total=total, initial=done, unit=" nodes")
