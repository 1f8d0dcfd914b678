"""Objects that a user names on the command line or in a call. No name from a data file comes here."""

import importlib
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError


def import_object(reference: str, prepare: Callable[[Any], Any] = lambda found: found) -> Any:
    """What MODULE:NAME or FILE.py:NAME stands for, passed through `prepare`. The current folder is searched too."""
    module, _, name = reference.rpartition(":")
    if not module or not name:
        raise InputError(f"expected MODULE:NAME, such as my_file:my_object, not {reference!r}")
    folder, module = (Path(module).parent, Path(module).stem) if module.endswith(".py") else (Path(), module)
    if str(folder.resolve()) not in sys.path:
        sys.path.insert(0, str(folder.resolve()))
    try:
        return prepare(getattr(importlib.import_module(module), name))
    except Exception as error:  # the user's own code, which may fail in any way
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename).stem == module]
        line = f" (line {frames[-1].lineno})" if frames else ""
        raise InputError(f"{reference}{line}: {type(error).__name__}: {error}") from None
