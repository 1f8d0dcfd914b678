"""Where a build's work is done: on this machine's threads, or on a Dask cluster."""

import contextlib
import functools
import itertools
import operator
import pickle
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent import futures
from typing import Any

from ...common.interrupts import finishing
from ...common.version import __version__
from ...errors import InputError
from ...pareto.algorithm.node import Nodes
from ...pareto.batch import batch_solver
from ..recipe import Recipe
from .entries import Entries, compact

Work = Iterable[tuple[int, Any]]
Results = Generator[tuple[int, Any], None, None]


class Workers:
    """They apply the function that `make` returns to numbered pieces of work. Only `make` may use CasADi.

    Unless `side_by_side`, which IPOPT does not allow, each process works on one piece at a time.
    """

    def __init__(
        self, make: Callable[[], Callable[[Any], Any]], side_by_side: bool, threads: int = 1, client: Any = None
    ) -> None:
        self._make, self._side_by_side, self._threads, self._client = make, side_by_side, threads, client

    @functools.cached_property
    def here(self) -> Callable[[Any], Any]:
        return self._make()

    def run(self, work: Work) -> Results:
        """The results, in the order in which they are finished."""
        if self._client is not None:
            return _on_dask((self._make, self._side_by_side), work, self._client)
        if self._side_by_side:
            return _on_threads(self.here, work, self._threads)
        return ((number, self.here(piece)) for number, piece in work)


def solve(recipe: Recipe, work: Work, threads: int, client: Any) -> Results:
    """The `Entries` of chunks of `Nodes`."""
    return Workers(functools.partial(_node_solver, recipe), recipe.solver == "native", threads, client).run(work)


def _node_solver(recipe: Recipe) -> Callable[[Nodes], Entries]:
    batch = batch_solver(recipe.problem, recipe.settings, recipe.solver)
    return lambda nodes: compact(recipe, batch.solve(nodes))


def _on_threads(function: Callable[[Any], Any], work: Work, threads: int) -> Results:
    """Plain threads around kernels that release the GIL. Unlike OpenMP's, they leave forking safe."""
    pool = futures.ThreadPoolExecutor(threads)

    @finishing
    def submit(piece: Any) -> Any:
        return pool.submit(function, piece)

    @finishing
    def wait(pending: Any) -> Any:
        return futures.wait(pending, return_when=futures.FIRST_COMPLETED).done

    try:
        yield from _as_finished(submit, wait, lambda: 2 * threads, work)
    finally:
        pool.shutdown(cancel_futures=True)


def _on_dask(job: tuple[Any, bool], work: Work, client: Any) -> Results:
    """Dask runs a lost worker's pieces again. The job is a task, not scattered data, so it survives too.

    The scheduler sees only bytes and functions of the standard library, so it does not need this package.
    """
    import cloudpickle  # Dask's own, which also sends a plant that a script defines
    import distributed

    def wait(pending: Any) -> Any:
        with client.as_current():
            return distributed.wait(list(pending), return_when="FIRST_COMPLETED").done

    sent = pickle.dumps(functools.partial(_run_on_worker, __version__, cloudpickle.dumps(job)))
    run = client.submit(pickle.loads, sent, pure=False)
    results = _as_finished(
        lambda piece: client.submit(operator.call, run, pickle.dumps(piece), pure=False),
        wait,
        lambda: 16 + 4 * sum(client.nthreads().values()),
        work,
    )
    try:
        yield from ((number, pickle.loads(result)) for number, result in results)
    except ModuleNotFoundError as error:
        raise InputError(f"a Dask worker has no module {error.name}; install it where the workers run") from None


def _as_finished(
    submit: Callable[[Any], Any], wait: Callable[[Any], Any], window: Callable[[], int], work: Work
) -> Results:
    """Keeps only a window of pieces in flight, so that memory does not grow with the grid."""
    remaining = iter(work)
    pending: dict[Any, int] = {}
    while True:
        for number, piece in itertools.islice(remaining, max(0, window() - len(pending))):
            pending[submit(piece)] = number
        if not pending:
            return
        for future in wait(pending):
            yield pending.pop(future), future.result()


_casadi = threading.RLock()  # a worker's threads must not be in CasADi at once


@functools.lru_cache(maxsize=2)
def _prepared(sent: bytes) -> tuple[Callable[[Any], Any], bool]:
    make, side_by_side = pickle.loads(sent)  # the client's own object, as all that Dask sends
    return make(), side_by_side


def _run_on_worker(version: str, sent: bytes, piece: bytes) -> bytes:
    if version != __version__:
        raise InputError(f"a Dask worker has emompc_gym {__version__}; install {version} where the workers run")
    with _casadi:
        function, side_by_side = _prepared(sent)
    with contextlib.nullcontext() if side_by_side else _casadi:
        return pickle.dumps(function(pickle.loads(piece)))
