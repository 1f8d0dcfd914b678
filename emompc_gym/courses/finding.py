"""Finding the course that a user names."""

import functools
import os
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from ..common.checks import choice
from ..errors import InputError

TRAINING_COURSES = range(1000, 1100)  # the seeds of what `random_course` draws from, if no courses are given


class CourseKind(NamedTuple):
    noun: str  # which is also a plant's argument for it
    find: Callable[..., Any]  # from whatever a user gives for one, and options
    options: tuple[str, ...]

    def all_of(self, given: Any, options: Mapping[str, Any]) -> tuple[Any, ...]:
        """One course, or a list of them."""
        reading = {choice("option", name, self.options): value for name, value in options.items() if value is not None}
        several = isinstance(given, list | tuple) and not any(isinstance(each, list | tuple) for each in given)
        if several and not given:
            raise InputError(f"the list of {self.noun}s is empty")
        return tuple(self.find(course, **reading) for course in (given if several else [given]))

    @functools.cache  # noqa: B019 (there are two kinds, and both last)
    def for_training(self) -> tuple[Any, ...]:
        return tuple(self.find(f"random-{seed}") for seed in TRAINING_COURSES)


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
