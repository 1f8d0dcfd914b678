"""The cache folder and its entries. They hold machine code, so only what this user alone can write is trusted."""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import stat
import sys
import tempfile
import uuid
import warnings
from pathlib import Path

import platformdirs

from .storage import atomic_write, try_writing

_CHECKSUM = 32  # bytes


def cache_folder(name: str) -> Path | None:
    """A private, writable folder of the cache, or None where nothing at all can be written.

    The cache is `EMOMPC_CACHE_DIR`, else the user's cache folder. If that is read-only, or another user can write
    to it, a temporary folder serves until the process ends.
    """
    root = os.environ.get("EMOMPC_CACHE_DIR") or platformdirs.user_cache_dir("emompc_gym")
    return _usable(Path(root).expanduser(), name) or _usable(_temporary_root(), name)


def read_entry(name: str, key: str) -> bytes | None:
    """What `write_entry` kept under that key, unless it is missing, damaged, another key's or not private."""
    if (folder := cache_folder(name)) is None:
        return None
    try:
        with (folder / _file_name(key)).open("rb") as file:
            # Of the open file, since whoever can write to a folder further up could swap ours for their own.
            stored = file.read() if _is_private(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    return stored[_CHECKSUM:] if stored[:_CHECKSUM] == _checksum(key, stored[_CHECKSUM:]) else None


def write_entry(name: str, key: str, content: bytes) -> None:
    """An entry is one file that appears whole, so processes need no lock to share the cache."""
    if folder := cache_folder(name):
        with contextlib.suppress(OSError), atomic_write(folder / _file_name(key), mode=0o600) as file:
            file.write(_checksum(key, content) + content)


def remove_entry(name: str, key: str) -> None:
    if folder := cache_folder(name):
        (folder / _file_name(key)).unlink(missing_ok=True)


def _file_name(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:40]


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _usable(root: Path | None, name: str) -> Path | None:
    if root is None:
        return None
    try:
        for folder in (root, root / name):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not _is_private(folder.stat()):
                _warn_once(folder)
                return None
        try_writing(root / name)
    except OSError:
        return None
    return root / name


def _is_private(status: os.stat_result) -> bool:
    if sys.platform == "win32":  # it has no such bits, and keeps a user's folders private itself
        return True
    by_group = status.st_mode & stat.S_IWGRP and not _is_own_group(status.st_gid)
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & stat.S_IWOTH and not by_group


def _is_own_group(number: int) -> bool:
    """Many systems give each user a group of their own, and let it write to all that they make."""
    import grp
    import pwd

    try:
        user, group = pwd.getpwuid(os.geteuid()), grp.getgrgid(number)
    except KeyError:
        return False
    return user.pw_uid != 0 and number == user.pw_gid and {group.gr_name, *group.gr_mem} == {user.pw_name}


@functools.cache
def _warn_once(folder: Path) -> None:
    warnings.warn(
        f"another user can write to the cache folder {folder}, so it is not used, and all is compiled anew. "
        "Set EMOMPC_CACHE_DIR to a new folder, which is then made private",
        RuntimeWarning,
        stacklevel=2,
    )


@functools.cache
def _temporary_root() -> Path | None:
    try:
        root = Path(tempfile.gettempdir(), f"emompc_gym-{uuid.uuid4().hex}")  # not mkdtemp: see `try_writing`
        root.mkdir(mode=0o700)
    except OSError:
        return None
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root
