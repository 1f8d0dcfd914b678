"""Sharing a suite's sweeps between processes, with a record from which an interrupted run resumes."""

import contextlib
import hashlib
import inspect
import json
import sys
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...common.cache import read_entry, remove_entry, write_entry
from ...common.progress import progress_bar
from ...common.version import __version__
from ..ranking.reading import run_from
from ..ranking.rules import Rules
from ..ranking.runs import Run
from ..ranking.sweep import USUAL_REACH, sweep_one
from .tasks import SuiteTask


class Sweep(NamedTuple):
    """One agent at every rho, in one episode of a task."""

    task: SuiteTask
    seed: int
    name: str
    agent: Any

    def __call__(self) -> str:
        """Its runs as JSON."""
        env, episode = self.task.make(self.seed), self.task.episode_name(self.seed)
        rules = Rules(env, None, USUAL_REACH)
        runs = sweep_one(env, episode, self.name, self.agent, self.task.rhos, [self.seed], rules)
        return json.dumps([run.as_dict() for run in runs])


def run_all(sweeps: Sequence[Sweep], processes: int | None, resume: bool, progress: bool) -> list[list[Run]]:
    identities = {id(each.agent): each.agent for each in sweeps}
    identities = {key: _identity(agent) for key, agent in identities.items()}
    keys = [_key_of(each, identities[id(each.agent)]) for each in sweeps]
    found = {i: kept.decode() for i, key in enumerate(keys) if resume and key and (kept := read_entry("suite", key))}
    if found and progress:
        print(f"Resuming with {len(found)} of {len(sweeps)} sweeps done.", file=sys.stderr)
    left = {i: each for i, each in enumerate(sweeps) if i not in found}
    portable = {i: each for i, each in left.items() if identities[id(each.agent)]}
    bar = progress_bar(progress, total=len(sweeps), initial=len(found), unit=" sweeps", leave=False)
    with bar, contextlib.closing(_results(left, portable, processes)) as results:
        for i, text in results:
            if key := keys[i]:
                write_entry("suite", key, text.encode())
            found[i] = text
            bar.update()
    for key in filter(None, keys):
        remove_entry("suite", key)
    return [[run_from(each, 2) for each in json.loads(found[i])] for i in range(len(sweeps))]


def _results(left: dict[int, Sweep], portable: dict[int, Sweep], processes: int | None) -> Any:
    """A generator of each one's number and JSON. An agent that cannot be sent to a process drives in this one."""
    import joblib  # slow to import

    # An earlier run's processes hold an agent's module as it was then. Joblib reuses them unless their start differs.
    anew = {"initializer": str, "initargs": (uuid.uuid4(),)}
    parallel = joblib.Parallel(processes or -1, batch_size=1, max_nbytes=None, return_as="generator_unordered", **anew)
    shared: Iterator[tuple[int, str]] = parallel(joblib.delayed(_numbered)(*each) for each in portable.items())
    yield from shared
    yield from (_numbered(i, each) for i, each in left.items() if i not in portable)


def _numbered(number: int, sweep: Sweep) -> tuple[int, str]:
    return number, sweep()


def _identity(agent: Any) -> str | None:
    """It changes with the agent's data and with the file that defines it. None if it cannot be pickled."""
    import cloudpickle

    try:
        digest = hashlib.sha256(cloudpickle.dumps(agent))
    except Exception:  # someone else's object, which may refuse in any way
        return None
    with contextlib.suppress(OSError, TypeError):
        digest.update(Path(inspect.getfile(agent if hasattr(agent, "__name__") else type(agent))).read_bytes())
    return digest.hexdigest()


def _key_of(sweep: Sweep, identity: str | None) -> str | None:
    return identity and repr((__version__, sweep.task, sweep.seed, sweep.name, identity))
