"""Telling the user what takes time, on standard error."""

import io
import logging
import sys
import time
from typing import Any

from tqdm import tqdm

LOG = logging.getLogger("emompc_gym")  # the command line prints its INFO, which says what is being compiled
_SECONDS_A_LINE = 60


def progress_bar(shown: bool, **settings: Any) -> tqdm:
    """A bar in a terminal or a notebook. A log keeps every redraw, so it gets a plain line each minute."""
    if sys.stderr is None or not shown:
        return tqdm(disable=True, **settings)
    if sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"):
        return tqdm(mininterval=0.2, **settings)
    form = "{desc} {percentage:.0f}% done" if settings.get("total") else "{n}{unit} done"
    return _Lines(**settings | {"file": io.StringIO(), "bar_format": form})


class _Lines(tqdm):
    def __init__(self, **settings: Any) -> None:
        self._written = time.monotonic()
        super().__init__(**settings)

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        if msg is None and time.monotonic() - self._written >= _SECONDS_A_LINE:
            self._written = time.monotonic()
            print(str(self).strip(), file=sys.stderr, flush=True)


class OnceEach(logging.Handler):
    """Prints each message the first time, above any bar."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            tqdm.write(message, sys.stderr)
