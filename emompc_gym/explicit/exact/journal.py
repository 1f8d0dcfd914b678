"""A fitted build's pieces of work, each known by its content, so that the build can resume."""

import contextlib
import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .checkpoint import Checkpoint
from .workers import Workers


class Journal:
    """Pieces are arrays and numbers in nested tuples. Results are named tuples of arrays, of the class `kind`."""

    def __init__(self, checkpoint: Checkpoint | None) -> None:
        self._checkpoint, self._count = checkpoint, 0
        self._finished = dict(checkpoint.finished()) if checkpoint else {}
        self.resumed = len(self._finished)

    def each(self, kind: Any, workers: Workers, pieces: Sequence[Any], tick: Callable[[], object]) -> list[Any]:
        self._count += 1
        keys = [int.from_bytes(_digest((self._count, i, piece))[:8]) for i, piece in enumerate(pieces)]
        found = {key: kind(**self._finished.pop(key)) for key in keys if key in self._finished}
        work = [(key, piece) for key, piece in zip(keys, pieces, strict=True) if key not in found]
        with contextlib.closing(workers.run(work)) as results:
            for key, result in results:
                if self._checkpoint:
                    self._checkpoint.add(key, result)
                found[key] = result
                tick()
        return [found[key] for key in keys]

    def once(self, kind: Any, compute: Callable[[Any], Any], piece: Any) -> Any:
        """On the calling thread."""
        return self.each(kind, Workers(lambda: compute, side_by_side=False), [piece], lambda: None)[0]


def _digest(piece: Any) -> bytes:
    if isinstance(piece, tuple):
        return hashlib.sha256(b"".join(map(_digest, piece))).digest()
    return hashlib.sha256(piece.tobytes() if isinstance(piece, np.ndarray) else repr(piece).encode()).digest()
