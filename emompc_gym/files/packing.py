"""Files within files: gzip, bzip2, xz and zip. Nothing is unpacked beyond the limit of size."""

import bz2
import contextlib
import gzip
import io
import lzma
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

from ..errors import InputError
from .limits import MAX_BYTES

_STREAMS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip file", gzip),
    **{b"BZh%d1AY" % level: ("bzip2 file", bz2) for level in range(1, 10)},
    b"\xfd7zXZ": ("xz file", lzma),
}
_ZIP = b"PK\x03\x04"
_DEEPEST = 3
OTHER_WORKBOOK = "is a workbook of a kind that is not read; save it as .xlsx, or the sheet as CSV"


def unpacked(content: bytes) -> bytes:
    """The innermost file. A workbook is a zip archive too, and stays one."""
    for _ in range(_DEEPEST + 1):
        mark = next((mark for mark in _STREAMS if content.startswith(mark)), None)
        if mark:
            with _damage(_STREAMS[mark][0]), _STREAMS[mark][1].open(io.BytesIO(content)) as stream:
                content = _within_limit(stream)
        elif is_zip(content) and (member := _only_member(content)) is not None:
            content = member
        else:
            return content
    raise InputError(f"is packed more than {_DEEPEST} times over; unpack it first")


def is_zip(content: bytes) -> bool:
    return content.startswith(_ZIP)


def members(content: bytes) -> Iterator[bytes]:
    """All of a zip archive's, as long as they keep the limit together."""
    with _damage("zip archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_unpacked(sum(member.file_size for member in archive.infolist()))
        yield from (_read(archive, member) for member in archive.infolist())


def _only_member(content: bytes) -> bytes | None:
    """Of a KMZ file, the KML. None for an Excel workbook."""
    with _damage("zip archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        if "content.xml" in names:
            raise InputError(OTHER_WORKBOOK)
        if "[Content_Types].xml" in names:
            return None
        names = [name for name in names if not PurePosixPath(name).name.startswith(".")]  # which macOS adds
        names = [name for name in names if name.lower().endswith(".kml")][:1] or names
        if len(names) != 1:
            raise InputError(f"is a zip archive of {len(names)} files; unpack the one that is meant")
        return _read(archive, archive.getinfo(names[0]))


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    _check_unpacked(member.file_size)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # zipfile unpacks those without a limit
        raise InputError("is a zip archive with an unusual compression; unpack it first")
    with archive.open(member) as stream:
        return _within_limit(stream)


def _within_limit(stream: Any) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(1 << 20):
        _check_unpacked(size := size + len(piece))
        pieces.append(piece)
    return b"".join(pieces)


def _check_unpacked(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES / 1e6:g} MB when unpacked")


@contextlib.contextmanager
def _damage(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each codec fails in ways of its own
        raise InputError(f"is a damaged {kind} ({error!s:.100})") from None
