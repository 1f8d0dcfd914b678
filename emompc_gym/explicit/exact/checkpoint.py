"""The chunks that a build has finished, in a file that is only ever appended to.

A record is the chunk's number, its rows as raw bytes, and a checksum. A record torn by a kill is dropped.
"""

import hashlib
import os
import struct
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..recipe import Recipe
from .entries import Entries, row_format

_HEAD = struct.Struct("<QI")  # chunk, rows
_SYNC_INTERVAL = 10.0  # s: what a power cut may cost


class Checkpoint:
    def __init__(self, path: Path, recipe: Recipe) -> None:
        self._format = row_format(recipe)
        self._row = np.dtype([(name, dtype, shape) for name, (shape, dtype) in self._format.items()])
        self._file = path.open("a+b")
        self._synced = time.monotonic()

    def finished(self) -> Iterator[tuple[int, Entries]]:
        size, valid = self._file.seek(0, os.SEEK_END), self._file.seek(0)
        while len(head := self._file.read(_HEAD.size)) == _HEAD.size:
            chunk, rows = _HEAD.unpack(head)
            body = self._file.read(min(size, rows * self._row.itemsize))
            if self._file.read(32) != hashlib.sha256(head + body).digest():
                break
            valid, records = self._file.tell(), np.frombuffer(body, self._row)
            yield chunk, Entries(*(records[name] for name in self._format))
        self._file.truncate(valid)

    def add(self, chunk: int, entries: Entries) -> None:
        records = np.empty(len(entries.counts), self._row)
        for name, array in entries._asdict().items():
            records[name] = array
        record = _HEAD.pack(chunk, len(records)) + records.tobytes()
        self._file.write(record + hashlib.sha256(record).digest())
        self._file.flush()
        if time.monotonic() - self._synced > _SYNC_INTERVAL:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        self._file.close()
