"""Finding the recipes and libraries that ship with the package."""

import os
from importlib import resources
from pathlib import Path
from typing import Any

from ..errors import InputError


def shipped(suffix: str) -> dict[str, Path]:
    folder = Path(str(resources.files("emompc_gym.libraries")))
    return {path.stem: path for path in sorted(folder.glob(f"*{suffix}"))}


def locate(source: Any, suffix: str, kind: str) -> Path:
    """The file that a shipped name or a path stands for."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a {kind} is given by its name or path, not by {source!r:.80}")
    known = shipped(suffix)
    if source in known:
        return known[str(source)]
    if not os.path.isfile(source):
        raise InputError(f"no {kind} {os.fspath(source)!r}: it is neither a file nor one of {', '.join(known)}")
    return Path(source)
