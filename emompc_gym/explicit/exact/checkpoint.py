"""The pieces of work that a build has finished, in a file that is only ever appended to.

A record is the piece's number, its arrays as an .npz archive, and a checksum. A record torn by a kill is dropped.
"""

import hashlib
import io
import os
import struct
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

_HEAD = struct.Struct("<QI")  # number, bytes
_SYNC_INTERVAL = 10.0  # s: what a power cut may cost


class Checkpoint:
    def __init__(self, path: Path) -> None:
        self._file = path.open("a+b")
        self._synced = time.monotonic()

    def finished(self) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
        size, valid = self._file.seek(0, os.SEEK_END), self._file.seek(0)
        while len(head := self._file.read(_HEAD.size)) == _HEAD.size:
            number, length = _HEAD.unpack(head)
            body = self._file.read(min(size, length))
            if self._file.read(32) != hashlib.sha256(head + body).digest():
                break
            valid = self._file.tell()
            with np.load(io.BytesIO(body), allow_pickle=False) as arrays:
                yield number, dict(arrays)
        self._file.truncate(valid)

    def add(self, number: int, arrays: Any) -> None:
        """`arrays` is a named tuple of them."""
        np.savez(body := io.BytesIO(), **arrays._asdict())
        record = _HEAD.pack(number, len(body.getvalue())) + body.getvalue()
        self._file.write(record + hashlib.sha256(record).digest())
        self._file.flush()
        if time.monotonic() - self._synced > _SYNC_INTERVAL:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        self._file.close()
