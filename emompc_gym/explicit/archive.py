"""The container of libraries and policies: an .npz archive of plain arrays, with a JSON header and a checksum."""

import hashlib
import json
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..common.storage import atomic_write
from ..errors import InputError, LibraryError

# A library has the least that it needs: 2 if adaptive, 4 if fitted, 6 with a guard, or else by `record.least_format`.
FORMAT = 6
MAX_UNPACKED_BYTES = 16 * 10**9
_ALWAYS_UNPACKED_BYTES, _MAX_RATIO = 250 * 10**6, 200


class Kind(NamedTuple):
    name: str
    version: int
    members: tuple[str, ...]  # arrays by any of which it is known even if its header is damaged
    error: type[InputError]
    remedy: str  # the verb for making one


LIBRARY = Kind("library", FORMAT, ("controls", "slabs"), LibraryError, "build")
BACKUP = Kind("backup", 1, ("guard_probes",), LibraryError, "build")


class _Foreign(Exception):
    """Why a file is none of ours."""


def write_archive(
    path: Path, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], kind: Kind = LIBRARY
) -> None:
    text = json.dumps({"kind": f"emompc_gym {kind.name}", "format": kind.version, **header}, separators=(",", ":"))
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), dtype=np.uint8), **arrays}
    with atomic_write(path) as file:
        np.savez_compressed(file, checksum=np.frombuffer(checksum(members), dtype=np.uint8), **members)


def read_archive(path: Path, kind: Kind = LIBRARY) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        members = _read_members(path, kind)
        try:
            header = json.loads(members["header"].tobytes())
            name, version = header["kind"], int(header["format"])
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
            name, version = None, 0
        if name != f"emompc_gym {kind.name}" and not any(
            {"header", "checksum", own} <= set(members) for own in kind.members
        ):
            raise _Foreign(f"it has no {kind.name} header")
    except _Foreign as reason:
        raise kind.error(f"{path} is not an emompc_gym {kind.name}: {reason}") from None
    if version > kind.version:
        raise kind.error(f"{path} has {kind.name} format {version}, newer than {kind.version}; upgrade emompc_gym")
    if members.pop("checksum", np.zeros(0)).tobytes() != checksum(members):
        raise kind.error(
            f"{path} is damaged or was altered: its checksum does not match. {kind.remedy.title()} it again"
        )
    del members["header"]
    return header, members


def _read_members(path: Path, kind: Kind) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as file:
            start = file.read(2)
    except OSError as error:
        raise kind.error(f"{path} cannot be read: {error.strerror}") from None
    if start != b"PK":
        raise _Foreign("it is not an .npz archive" if start else "it is empty")
    if not zipfile.is_zipfile(path):
        raise kind.error(f"{path} is damaged: it is truncated. Copy or {kind.remedy} it again")
    try:
        with zipfile.ZipFile(path) as archive:
            _check_unpacked_size(path, sum(member.file_size for member in archive.infolist()), kind)
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            return {member.filename.removesuffix(".npy"): _read_array(archive, member) for member in members}
    except (InputError, _Foreign):
        raise
    except Exception as error:  # zipfile, zlib and NumPy's header parser each fail in ways of their own
        raise kind.error(f"{path} is damaged ({error}). Copy or {kind.remedy} it again") from None


def _check_unpacked_size(path: Path, size: int, kind: Kind) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise kind.error(f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e9:g} GB")
    if size > _ALWAYS_UNPACKED_BYTES:
        import psutil

        if size > _MAX_RATIO * path.stat().st_size:
            raise kind.error(f"{path} unpacks to {size / 1e9:.1f} GB, over the limit of {_MAX_RATIO} times its size")
        if size > psutil.virtual_memory().available:
            raise kind.error(f"{path} unpacks to {size / 1e9:.1f} GB, more than the memory that is free")


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        if dtype.hasobject:
            raise _Foreign("it holds pickled objects, which are never loaded")
        if math.prod(shape) * dtype.itemsize > member.file_size:  # NumPy would allocate it before noticing
            raise ValueError(f"{member.filename} is shorter than it says")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def checksum(members: Mapping[str, np.ndarray]) -> bytes:
    digest = hashlib.sha256()
    for name, array in sorted(members.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.digest()
