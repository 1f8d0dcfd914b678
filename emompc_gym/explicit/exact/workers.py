"""Where a build's chunks are solved: on this machine's threads, or on a Dask cluster."""

import functools
import itertools
import pickle
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent import futures
from typing import Any

from ...common.interrupts import finishing
from ...pareto.algorithm.node import Nodes
from ...pareto.batch import BatchSolver, batch_solver
from ..recipe import Recipe
from .entries import Entries, compact

Work = Iterable[tuple[int, Nodes]]
Results = Generator[tuple[int, Entries], None, None]


def solve(recipe: Recipe, work: Work, threads: int, client: Any) -> Results:
    return _on_threads(recipe, work, threads) if client is None else _on_dask(recipe, work, client)


def _on_threads(recipe: Recipe, work: Work, threads: int) -> Results:
    """Plain threads around kernels that release the GIL. Unlike OpenMP's, they leave forking safe."""
    batch = batch_solver(recipe.problem, recipe.settings, recipe.solver)
    if recipe.solver != "native":  # CasADi stays on the calling thread
        yield from ((chunk, compact(recipe, batch.solve(nodes))) for chunk, nodes in work)
        return
    pool = futures.ThreadPoolExecutor(threads)

    @finishing
    def submit(nodes: Nodes) -> Any:
        return pool.submit(lambda: compact(recipe, batch.solve(nodes)))

    @finishing
    def wait(pending: Any) -> Any:
        return futures.wait(pending, return_when=futures.FIRST_COMPLETED).done

    try:
        yield from _as_finished(submit, wait, lambda: 2 * threads, work)
    finally:
        pool.shutdown(cancel_futures=True)


def _on_dask(recipe: Recipe, work: Work, client: Any) -> Results:
    """Dask runs a lost worker's chunks again. The recipe is a task, not scattered data, so it survives too."""
    import distributed

    def wait(pending: Any) -> Any:
        with client.as_current():
            return distributed.wait(list(pending), return_when="FIRST_COMPLETED").done

    sent = client.submit(bytes, pickle.dumps(recipe), pure=False)
    yield from _as_finished(
        lambda nodes: client.submit(_solve_on_worker, sent, nodes, pure=False),
        wait,
        lambda: 16 + 4 * sum(client.nthreads().values()),
        work,
    )


def _as_finished(
    submit: Callable[[Nodes], Any], wait: Callable[[Any], Any], window: Callable[[], int], work: Work
) -> Results:
    """Keeps only a window of chunks in flight, so that memory does not grow with the grid."""
    remaining = iter(work)
    pending: dict[Any, int] = {}
    while True:
        for chunk, nodes in itertools.islice(remaining, max(0, window() - len(pending))):
            pending[submit(nodes)] = chunk
        if not pending:
            return
        for future in wait(pending):
            yield pending.pop(future), future.result()


_casadi = threading.RLock()  # a worker's threads must not be in CasADi at once


@functools.lru_cache(maxsize=2)
def _prepared(sent: bytes) -> tuple[Recipe, BatchSolver]:
    recipe = pickle.loads(sent)  # the client's own object, as all that Dask sends
    return recipe, batch_solver(recipe.problem, recipe.settings, recipe.solver)


def _solve_on_worker(sent: bytes, nodes: Nodes) -> Entries:
    with _casadi:
        recipe, batch = _prepared(sent)
        if recipe.solver != "native":
            return compact(recipe, batch.solve(nodes))
    return compact(recipe, batch.solve(nodes))
