"""Writing files so that a reader never sees half of one, and keeping two processes from the same work."""

import contextlib
import functools
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_LEASE = 20.0  # s without a sign of life, after which a lock's holder is taken to be dead


@contextlib.contextmanager
def atomic_write(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """A file that replaces `path` once it is complete. On any error `path` stays as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb", opener=functools.partial(os.open, mode=mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def try_writing(folder: Path) -> None:
    """Raises `OSError` if no file can be made there. Where Windows denies it, `tempfile` tries two billion names."""
    trial = folder / f".{uuid.uuid4().hex}.tmp"
    trial.touch(mode=0o600, exist_ok=False)
    _remove(str(trial))


@contextlib.contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[bool]:
    """Holds a lock for `path`, and gives True. Unless it is to `wait`, it gives False if another process has that.

    Clusters' file systems often have no `flock`. There the lock is a file that its holder keeps touching.
    """
    from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

    lock: BaseFileLock = FileLock(f"{path}.lock", fallback_to_soft=False)
    try:
        lock.acquire(timeout=-1 if wait else 0)
    except Timeout:
        pass
    except OSError:
        _remove(lock.lock_file)
        lock = SoftFileLease(f"{path}.lease", lease_duration=_LEASE)
        with contextlib.suppress(Timeout):
            lock.acquire(timeout=-1 if wait else 1.2 * _LEASE, poll_interval=0.25)
    try:
        yield lock.is_locked
    finally:
        if lock.is_locked and not wait and not isinstance(lock, SoftFileLease):  # nobody waits at that file
            _remove(lock.lock_file)
        lock.release()


def _remove(file: str) -> None:
    with contextlib.suppress(OSError):
        os.unlink(file)
