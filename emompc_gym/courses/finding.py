"""Finding the course that a user names."""

import os
import re
from collections.abc import Collection, Mapping
from typing import Any

from ..errors import InputError


def as_course(kind: Any, noun: str, course: Any, builtin: Collection[str], options: Mapping[str, Any]) -> Any:
    """An instance of `kind`, a built-in name, "random-SEED", or the path of a file; `options` are `from_file`'s."""
    if not isinstance(course, kind | str | os.PathLike):
        raise InputError(f"{noun} must be a name, a path or a {kind.__name__}, not {course!r:.80}")
    if not isinstance(course, kind):
        if course not in builtin and os.path.exists(os.path.expanduser(course)):
            return kind.from_file(os.path.expanduser(course), **options)
        course = _named(kind, os.fspath(course))
    return course.changed(**options) if options else course


def _named(kind: Any, name: str) -> Any:
    if seeded := re.fullmatch(r"random-(\d{1,18})", name):
        return kind.random(int(seeded[1]))
    try:
        return kind.builtin(name)
    except InputError as error:
        raise InputError(f"{error}, random-SEED, or the path of a file that exists") from None
