"""What a build says on standard error, before it starts and while it runs."""

import sys
from typing import Any

from tqdm import tqdm

from . import estimate
from .recipe import Recipe


def announce(recipe: Recipe, nodes: str, resumed: str, solves: int, threads: int, client: Any) -> None:
    """`resumed` says what a checkpoint holds, if anything; `solves` are those still to do."""
    threads = threads if client is None else max(1, sum(client.nthreads().values()))
    memory = estimate.as_size(estimate.memory_needed(recipe))
    note = f" Resuming with {resumed} done." if resumed else ""
    print(
        f"Building the {recipe.problem.name} library: {nodes} nodes, {memory} of memory.{note}",
        file=sys.stderr,
        flush=True,
    )
    duration = estimate.as_duration(solves * estimate.seconds_per_node(recipe) / threads)
    bound = "at most " if recipe.tolerance else ""
    print(f"Expected time: {bound}{duration} on {threads} thread{'s' * (threads > 1)}.", file=sys.stderr, flush=True)


def node_bar(total: int | None, shown: bool, done: int = 0) -> tqdm:
    interval = 0.2 if sys.stderr.isatty() else 5  # a log file keeps every redraw
    return tqdm(total=total, initial=done, unit=" nodes", disable=not shown, mininterval=interval)
