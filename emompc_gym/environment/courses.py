"""Finding the course that a user names."""

import os
import re
from collections.abc import Collection
from typing import Any

from ..errors import InputError


def as_course(kind: Any, noun: str, course: Any, builtin: Collection[str]) -> Any:
    """An instance of `kind`, a built-in name, "random-SEED", or the path of a file."""
    if isinstance(course, kind):
        return course
    if not isinstance(course, str | os.PathLike):
        raise InputError(f"{noun} must be a name, a path or a {kind.__name__}, not {course!r:.80}")
    if course not in builtin and os.path.exists(course):
        return kind.from_file(course)
    if seeded := re.fullmatch(r"random-(\d{1,18})", os.fspath(course)):
        return kind.random(int(seeded[1]))
    try:
        return kind.builtin(os.fspath(course))
    except InputError as error:
        raise InputError(f"{error}, random-SEED, or the path of a file that exists") from None
