"""What the two plants share: courses, seeded variations, and kernels that step one row or many."""

import copy
import functools
import inspect
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Generic, Self, TypeVar

import casadi as ca
import numpy as np

from ..codegen.blocks import BlockKernels
from ..common.checks import Floats, Singles, choice, flag, whole
from ..errors import InputError
from ..problem.problem import Problem
from . import layout
from .base import CompiledEnv, Layout
from .random_numbers import SEEDS
from .routines import Routines
from .variations import Variations

Course = TypeVar("Course")

TRAINING_COURSES = range(1000, 1100)  # the seeds of what `random_course` draws from, if no courses are given


class CourseEnv(CompiledEnv, Generic[Course]):
    """A plant on one of its `courses`. Its memory is a row as `layout` describes it."""

    courses: tuple[Course, ...]
    _noun: ClassVar[str]  # its argument for the course
    _sensors: ClassVar[Mapping[str, float]]  # the observation's entries, with their usual noise
    _course_options: ClassVar[tuple[str, ...]]  # those of reading a course
    _parts: ClassVar[tuple[str, ...]]  # what may differ from the model
    _target_names: ClassVar[tuple[str, str]]  # a comparison's objectives, as keywords
    _share: ClassVar[str]  # the entry that tells how far along the course the car is
    _advance_batch: ClassVar[Callable[..., int]]
    _refresh: ClassVar[Callable[..., None]]
    _reset_options = ("state", "random_start", "course")

    def _read_options(self, given: Any, usual: str, find: Callable[..., Course], options: dict[str, Any]) -> None:
        """The first thing a subclass does. `given` is its argument for the course."""
        own = [name for name in inspect.signature(type(self)).parameters if name != "options"]
        for name in options:
            choice("option", name, [*own, *self._course_options, *Variations.DEFAULTS])
        reading = {name: value for name in self._course_options if (value := options.pop(name, None)) is not None}
        several = isinstance(given, list | tuple) and not any(isinstance(each, list | tuple) for each in given)
        self._variations = Variations(self._sensors, self._parts, {"random_course": several, **options})
        if given is None and self._variations.random_course:
            given, several = _training_courses(find), True
        wanted = given if several else [usual if given is None else given]
        self.courses = tuple(find(course, **reading) for course in wanted)
        if not self.courses:
            raise InputError(f"the list of {self._noun}s is empty")

    def _assemble(
        self,
        *,
        problem: Problem,
        h: float,
        rho: Any,
        render_mode: str | None,
        routines: Callable[[ca.SX], Routines],
        observation_bounds: tuple[Sequence[float], Sequence[float]],
        reward_limit: float,
        reported: range,
        settings: Sequence[float],
        tabulate: tuple[Any, ...],
        records: Sequence[Sequence[float]],
    ) -> None:
        """The last thing. For each course there is a record from its LENGTH on, and a table.

        `tabulate` is the function that makes a course's table, and its further arguments.
        `reported` are the last of the plant's own entries of a row, those from which the info is made.
        """
        (low, high), extra = observation_bounds, self._variations.observe_rho
        self.observation_names = (*self._sensors, *["rho"] * extra)
        self._observes_rho = extra
        row = ca.SX.sym("row", reported.stop + self._variations.delay)
        constants = np.zeros(layout.COURSES + layout.RECORD_SIZE * len(records))
        constants[: layout.AUTORESET] = h, row.numel(), len(self.observation_names), reported.start
        constants[layout.COURSE_COUNT], constants[layout.SETTINGS :][: len(settings)] = len(records), settings
        self._variations.fill(constants, h, low, high)
        index = constants[layout.COURSES :].reshape(len(records), -1)
        several = len(self.courses) > 1
        table, index[:, layout.FIRST_ROW] = (_shared_tables if several else _tables)(self.courses, *tabulate)
        index[:, layout.LENGTH :][:, : len(records[0])] = records
        move, settle, observe = routines(row)
        observe = observe._replace(results=[*observe.results, *[0] * extra])
        super().__init__(
            problem=problem,
            h=h,
            rho=rho,
            render_mode=render_mode,
            model=BlockKernels(row, [move, [settle], [observe]]),
            observation_bounds=([*low, *[0] * extra], [*high, *[1] * extra]),
            reward_bounds=([-reward_limit] * 2, [reward_limit] * 2),
            memory_size=row.numel(),
            constants=constants,
            course=table,
        )
        self._reported = slice(reported.start, reported.stop)
        self._seeded_by: np.random.Generator | None = None

    @property
    def course(self) -> Course:
        """The one that is being driven."""
        return self.courses[int(self._memory[layout.COURSE])]

    def _only_course(self, user: str) -> Course:
        if len(self.courses) > 1:
            raise InputError(f"{user} needs to know the {self._noun}, and this environment has {len(self.courses)}")
        return self.courses[0]

    def _check_comparable(self) -> None:
        if len(self.courses) > 1:
            raise InputError(f"a front belongs to one {self._noun}; give compare several as courses=[...]")
        if self._variations.random_rho:
            raise InputError("compare sets rho itself, so random_rho must be off")

    def _as_it_stands(self) -> Self:
        twin = copy.copy(self)
        twin._memory, twin._weights = self._memory.copy(), self._weights.copy()
        return twin

    def _check_options(self, options: dict[str, Any]) -> dict[str, Any]:
        options = {name: value for name, value in super()._check_options(options).items() if value is not None}
        if "random_start" in options:
            options["random_start"] = flag("random_start", options["random_start"])
        if "course" in options:
            options["course"] = whole("course", options["course"], low=0, high=len(self.courses) - 1)
        return options

    def _start(self, **options: Any) -> None:
        if self._seeded_by is not self.np_random:  # later episodes count on from the first, as a batch's do
            self._memory[layout.SEED], self._seeded_by = self.np_random.integers(SEEDS), self.np_random
        self._restart(self._memory[np.newaxis], self._weights, self._constants, np.array([0]), [options])

    def _restart(
        self, rows: Floats, weights: Floats, constants: Floats, which: np.ndarray, options: Sequence[dict[str, Any]]
    ) -> Singles:
        """Begin new episodes in the rows `which`, with checked options for each. Returns all rows' observations."""
        constants, first = constants.copy(), options[0]
        constants[layout.RANDOM_START] = first.get("random_start", constants[layout.RANDOM_START])
        if "course" in first:
            rows[which, layout.COURSE] = [each["course"] for each in options]
        rows[which, layout.EVENT] = layout.RESTART_ON_COURSE if "course" in first else layout.RESTART
        if "state" in first:
            self._observe_rows(rows, weights, constants)  # which chooses the courses
            for i, each in zip(which, options, strict=True):
                self._put(rows[i], each["state"], self.courses[int(rows[i, layout.COURSE])])
            rows[which, layout.EVENT] = layout.RELOCATE
        return self._observe_rows(rows, weights, constants)

    def _observe_rows(self, rows: Floats, weights: Floats, constants: Floats) -> Singles:
        observations = np.empty((weights.size // 2, self._observation_size), np.float32)
        self._refresh(observations.ravel(), weights.ravel(), rows.ravel(), constants, self._course, self._model.address)
        return observations

    def _observe(self) -> Singles:
        return self._observe_rows(self._memory, self._weights, self._constants)[0]

    def set_state(self, snapshot: Mapping[str, Any]) -> Singles:
        observation = super().set_state(snapshot)
        self._seeded_by = self._np_random if self._started else None
        return observation

    def _report(self) -> dict[str, Any]:
        return _first(self._news(self._memory[np.newaxis, self._reported]))

    def _summary(self) -> dict[str, Any]:
        return _first(self._totals(self._memory[np.newaxis, self._reported]))

    def _layout(self) -> Layout:
        length = self._constants[layout.COURSES + layout.LENGTH]
        position = (self.observation_names.index(self._share), length) if len(self.courses) == 1 else None
        return super()._layout()._replace(position=position)

    @abstractmethod
    def _nominal(self, user: str) -> "CourseEnv[Course]":
        """A new environment on the only course, with the same model and no variation."""

    @abstractmethod
    def _stretches(self) -> tuple[Floats, Floats]:
        """For planning rho: where it may switch, in m; and the matrix that reads from a row of the memory the position,
        the two objectives of a comparison so far, and the one trait of the state that matters most for what follows."""

    @abstractmethod
    def _put(self, row: Floats, state: Floats, course: Course) -> None:
        """Move the car of a restarted row to `state`, near enough for the kernel to locate it."""

    def _news(self, reports: Floats) -> dict[str, np.ndarray]:
        """The info of a step that has news, and of the last; an entry for each row."""
        return {}

    @abstractmethod
    def _totals(self, reports: Floats) -> dict[str, np.ndarray]:
        """The last step's info; an entry for each row."""


@functools.cache
def _training_courses(find: Callable[[str], Any]) -> tuple[Any, ...]:
    return tuple(find(f"random-{seed}") for seed in TRAINING_COURSES)


def _tables(courses: tuple[Any, ...], tabulate: Callable[..., Floats], *arguments: Any) -> tuple[Floats, np.ndarray]:
    """All in one, and each one's first row."""
    tables = [tabulate(course, *arguments) for course in courses]
    return np.concatenate(tables) if tables[1:] else tables[0], np.cumsum([0, *map(len, tables[:-1])])


_shared_tables = functools.lru_cache(maxsize=1)(_tables)  # a vector of single environments needs them only once


def _first(columns: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """A single environment's form: Python numbers and tuples of them, and the objectives as an array."""
    plain = {name: column[0].tolist() for name, column in columns.items()}
    plain |= {name: tuple(value) for name, value in plain.items() if isinstance(value, list)}
    return plain | {name: columns[name][0].copy() for name in ("objectives",) if name in columns}
