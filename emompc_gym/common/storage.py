"""The cache folder, and writing files so that a reader never sees half of one."""

import atexit
import functools
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import platformdirs


def cache_folder(name: str) -> Path | None:
    """A writable folder of the cache, or None where nothing at all can be written.

    The cache is `EMOMPC_CACHE_DIR`, else the user's cache folder. If that is read-only, a temporary
    folder serves until the process ends.
    """
    root = os.environ.get("EMOMPC_CACHE_DIR") or platformdirs.user_cache_dir("emompc_gym")
    return _writable(Path(root), name) or _writable(_temporary_root(), name)


def _writable(root: Path | None, name: str) -> Path | None:
    if root is None:
        return None
    try:
        (root / name).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root / name).close()
    except OSError:
        return None
    return root / name


@functools.cache
def _temporary_root() -> Path | None:
    try:
        root = tempfile.mkdtemp(prefix="emompc_gym-")
    except OSError:
        return None
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return Path(root)


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A file that replaces `path` once it is complete. On any error `path` stays as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
