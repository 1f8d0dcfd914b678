"""The container of a library: an .npz archive of plain arrays, with a JSON header and a checksum."""

import hashlib
import json
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._storage import atomic_write
from ..errors import LibraryError

FORMAT = 1
MAX_UNPACKED_BYTES = 16 * 10**9
_KIND = "emompc_gym library"


def write_archive(path: Path, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    text = json.dumps({"kind": _KIND, "format": FORMAT, **header}, separators=(",", ":"))
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), dtype=np.uint8), **arrays}
    with atomic_write(path) as file:
        np.savez_compressed(file, checksum=np.frombuffer(_checksum(members), dtype=np.uint8), **members)


def read_archive(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    members = _read_members(path)
    try:
        header = json.loads(members["header"].tobytes())
        kind, version = header["kind"], int(header["format"])
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        kind, version = None, 0
    if kind != _KIND and not {"header", "checksum", "controls"} <= set(members):
        raise LibraryError(f"{path} is not an emompc_gym library: it has no library header")
    if version > FORMAT:
        raise LibraryError(f"{path} has library format {version}, newer than {FORMAT}; upgrade emompc_gym")
    if members.pop("checksum", np.zeros(0)).tobytes() != _checksum(members):
        raise LibraryError(f"{path} is damaged or was altered: its checksum does not match. Build it again")
    del members["header"]
    return header, members


def _read_members(path: Path) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as file:
            start = file.read(2)
    except OSError as error:
        raise LibraryError(f"{path} cannot be read: {error.strerror}") from None
    if start != b"PK":
        reason = "it is not an .npz archive" if start else "it is empty"
        raise LibraryError(f"{path} is not an emompc_gym library: {reason}")
    if not zipfile.is_zipfile(path):
        raise LibraryError(f"{path} is damaged: it is truncated. Copy or build it again")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise LibraryError(f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e9:g} GB")
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            return {member.filename.removesuffix(".npy"): _read_array(path, archive, member) for member in members}
    except LibraryError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy's header parser each fail in ways of their own
        raise LibraryError(f"{path} is damaged ({error}). Copy or build it again") from None


def _read_array(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        if dtype.hasobject:
            raise LibraryError(f"{path} is not an emompc_gym library: it holds pickled objects, which are never loaded")
        if math.prod(shape) * dtype.itemsize > member.file_size:  # NumPy would allocate it before noticing
            raise ValueError(f"{member.filename} is shorter than it says")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _checksum(members: Mapping[str, np.ndarray]) -> bytes:
    digest = hashlib.sha256()
    for name, array in sorted(members.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.digest()
