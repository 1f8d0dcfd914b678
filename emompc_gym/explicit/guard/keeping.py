"""Backups that are shipped, and those that are built once and cached."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from importlib import resources
from pathlib import Path

from ...common.cache import cache_folder
from ...common.storage import locked
from ...errors import LibraryError
from .backup import Backup

_BUILD = "1"  # changed with the build, so that a better backup takes a cached one's place


@functools.cache
def shipped_backups() -> list[Backup]:
    folder = Path(str(resources.files("emompc_gym.libraries"))) / "backups"
    return [Backup.load(path) for path in sorted(folder.glob("*.npz"))]


def cached(key: str, make: Callable[[], Backup]) -> Backup:
    if (folder := cache_folder("backups")) is None:
        return make()
    path = folder / f"{hashlib.sha256((_BUILD + key).encode()).hexdigest()[:24]}.npz"
    with locked(path):  # of several processes, one builds and the others wait
        with contextlib.suppress(LibraryError):  # a damaged cache is built again
            if path.exists():
                return Backup.load(path)
        (backup := make()).save(path)
        return backup
