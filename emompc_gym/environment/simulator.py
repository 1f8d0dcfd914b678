"""A plant with its options, compiled: what the single and the batched environment share."""

import copy
import functools
import math
import weakref
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import casadi as ca
import numpy as np

from ..codegen.blocks import BlockKernels, as_table
from ..codegen.reference import pinned
from ..codegen.statements import If, Output, Values, within
from ..common.checks import Floats, Singles, choice, finite_array, flag, number, positive, whole
from ..errors import InputError
from . import stepping
from .plant import Plant, Sensor
from .random_numbers import RANGE_DRAW, START_DRAW, episode_draw
from .stepping import COURSE, EVENT, NEWS, TIME_LIMIT, World
from .variations import Now, Variations

_GUST_DURATION = 3.0  # s: the time constant of their correlation
_tables: Any = weakref.WeakValueDictionary()  # a vector of single environments needs its many courses only once


class Legend(NamedTuple):
    """What a controller or a schedule needs to know to read an observation."""

    names: tuple[str, ...]  # of its entries
    objectives: int
    position: tuple[int, float] | None  # the entry that tells the position along the course, and its unit in m


class Simulator:
    """It holds nothing that changes. An episode is in a row of `slots`, which the environment owns.

    Attributes:
        slots: each name's place in a row.
        endings: the name of each event, or "".
        address: of `world`, for the kernels of `stepping`.
    """

    def __init__(self, plant: Plant, options: Mapping[str, Any]) -> None:
        if missing := [name for name in ("h", "states", "inputs") if not hasattr(plant, name)]:
            raise InputError(f"the plant {type(plant).__name__} needs the attribute {missing[0]}")
        self.plant, self.tasks, self._courses = plant, dict(plant.tasks()), plant.courses or (None,)
        self.variations = varied = Variations(plant.parameters, {"random_course": len(plant.courses) > 1, **options})
        now = Now(varied)
        vars(now).update(plant.derived(now))
        routines, sensors, rewards = plant.routines(now), plant.observe(now), plant.rewards(now)
        if len(rewards) < 2 or (len(rewards) > 2 and (varied.random_rho or varied.observe_rho)):
            raise InputError(
                f"a plant needs two or more rewards, and two for random_rho or observe_rho; not {len(rewards)}"
            )
        noise = varied.noise({name: sensor.noise for name, sensor in _checked(sensors).items()})
        seen = {**sensors, **({"rho": Sensor(0, 0, 1)} if varied.observe_rho else {})}
        self.bounds = np.array([sensor[1:3] for sensor in seen.values()], float).T
        self.score_names, settle = tuple(plant.score_names or rewards), self._settling(now, rewards)

        tables = [plant.table(course) for course in self._courses]
        (table, firsts), columns = as_table(tables), list(tables[0])
        constants = [
            {**plant.constants(course), "first_row": first} for course, first in zip(self._courses, firsts, strict=True)
        ]
        draws = {name: (RANGE_DRAW + i, *ends) for i, (name, ends) in enumerate(varied.ranges.items())}
        first_draw = max(START_DRAW, RANGE_DRAW + len(draws))
        draws |= {f"uniform_{i}": (first_draw + i, 0, 1) for i in range(now.random_numbers)}
        given = [*stepping.SHARED, *plant.inputs, *plant.states, *constants[0], *list(draws)[1:]]
        if taken := [name for name in given if [*given, *rewards].count(name) > 1]:
            raise InputError(f"the name {taken[0]!r} is used twice, or is one of the simulator's own; choose another")
        observe = Output([within(sensor.value, sensor.low, sensor.high) for sensor in seen.values()], {})
        programs = [If(1, [*routines.start, *routines.locate])], routines.locate, [*routines.step, settle], [observe]
        self._kernels = BlockKernels(programs, given, columns, plant.never_nan)
        self.slots = self._kernels.slots
        self.states = slice(self.slots[plant.states[0]], self.slots[plant.states[-1]] + 1)

        has_position = len(plant.courses) == 1 and plant.position_share in seen
        position = (list(seen).index(plant.position_share or ""), plant.courses[0].length) if has_position else None
        self.legend = Legend(tuple(seen), len(rewards), position)
        reported = [self.slots[name] for name in rewards]
        self._news, self._report = (self._columns(kinds, reported) for kinds in (plant.news, plant.report))
        self._batched, self.world = (
            False,
            World(
                table=_tables.setdefault((plant.courses, zlib.crc32(table.data)), table) if tables[1:] else table,
                constants=np.array([list(each.values()) for each in constants], float),
                first_constant=self.states.stop,
                row_size=len(self.slots) + varied.delay * len(plant.inputs),
                inputs=len(plant.inputs),
                observed=len(seen),
                objectives=len(rewards),
                draws=np.array(
                    [(self.slots[name], episode_draw(draw), *ends) for name, (draw, *ends) in draws.items()], float
                ),
                noise=np.column_stack([noise, *self.bounds[:, : len(noise)]])[: len(noise) * noise.any()].copy(),
                reported=np.array(reported),
                letters=self.endings.view(np.uint32).reshape(len(self.endings), -1),
                gust_memory=math.exp(-positive("h", plant.h) / _GUST_DURATION),
                **{name: getattr(varied, name) for name in World._fields if name in vars(varied)},
            ),
        )
        self._link()

    def _settling(self, now: Now, rewards: Values) -> Output:
        """It counts the step and minds the step limit. After its end an episode repeats that event, and pays nothing."""
        plant, limit = self.plant, self.plant.reward_limit
        diverged = ca.logic_not(sum(ca.fabs(now[name]) for name in plant.states) < math.inf)
        conditions = {**({} if plant.never_nan else {"diverged": diverged}), **plant.endings(now)}
        failures = [name for name in conditions if name not in ("finished", "time_limit")]
        self.endings = np.array(["", "", "", "finished", "time_limit", *failures])
        ending = ca.if_else(now.steps + 1 >= now.max_steps, TIME_LIMIT, 0)
        for name, condition in reversed(conditions.items()):
            ending = ca.if_else(condition, self.endings.tolist().index(name), ending)
        totals = {name: now[name] - reward for name, reward in rewards.items()} | dict(plant.totals(now))
        updates = while_running(now, totals | {"steps": now.steps + 1, "ending": ending})
        updates["event"] = ca.if_else(updates["ending"], updates["ending"], NEWS * now.has_news if plant.news else 0)
        return Output([ca.if_else(now.ending, 0, within(each, -limit, limit)) for each in rewards.values()], updates)

    def _columns(self, kinds: Mapping[str, type], reported: list[int]) -> dict[str, tuple[Any, type]]:
        """Where each name is in a row of reports, and its type. A tuple is NAME_0, NAME_1, ... It extends `reported`."""
        columns: dict[str, tuple[Any, type]] = {}
        for name, kind in kinds.items():
            parts = (
                [each for i in range(len(self.slots)) if (each := f"{name}_{i}") in self.slots]
                if kind is tuple
                else [name]
            )
            columns[name] = slice(len(reported), len(reported) + len(parts)) if kind is tuple else len(reported), kind
            reported += [self.slots[choice("total to report", each, self.slots)] for each in parts]
        return columns

    def _link(self) -> None:
        blocks = {"block_routines": self._kernels.addresses(stepping.LANES)} if self._batched else {}
        self.world = self.world._replace(routines=self._kernels.addresses(1), **blocks)
        self._pin = pinned(self.world)
        self.address = self._pin.ctypes.data

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link()  # an address means nothing to a copy

    def for_batch(self, autoreset: int, max_steps: float) -> Self:
        twin, constants = copy.copy(self), self.world.constants.copy()
        twin.identity = self.identity
        limits = constants[:, self.slots["max_steps"] - self.world.first_constant]
        limits[:] = limits.clip(max=max_steps)
        twin._batched, twin.world = True, self.world._replace(autoreset=autoreset, constants=constants)
        twin._link()
        return twin

    @functools.cached_property
    def identity(self) -> int:
        """Tells snapshots apart. It covers the generated code, and with that the plant's own settings."""
        parts = (np.asarray(part).data for part in self.world[2:])
        return functools.reduce(
            lambda total, part: zlib.crc32(part, total), parts, zlib.crc32(repr(self._kernels.recorded).encode())
        )

    def only_course(self, user: str) -> Any:
        if self.plant.course_kind and len(self._courses) > 1:
            raise InputError(
                f"{user} needs to know the {self.plant.course_kind.noun}, and this environment has {len(self._courses)}"
            )
        return self._courses[0]

    def course_of(self, row: Floats) -> Any:
        return self._courses[int(row[COURSE])]

    def checked_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Those of a reset, before anything changes."""
        known = ("state", "random_start", "course")
        given = {
            name: value for name, value in options.items() if choice("reset option", name, known) and value is not None
        }
        if "random_start" in given:
            given["random_start"] = flag("random_start", given["random_start"])
        if "course" in given:
            given["course"] = whole("course", given["course"], low=0, high=len(self._courses) - 1)
        if "state" in given:
            given["state"] = finite_array("state", given["state"], (len(self.plant.states),))
            possible = [self._courses[given["course"]]] if "course" in given else self._courses
            bounds = [self.plant.state_bounds(course) for course in possible]
            for name in bounds[0]:
                low, high = max(each[name][0] for each in bounds), min(each[name][1] for each in bounds)
                number(f"the state's {name}", given["state"][self.plant.states.index(name)], low, high)
        return given

    def restart(self, rows: Floats, weights: Floats, which: np.ndarray, options: Sequence[dict[str, Any]]) -> Singles:
        """Begin new episodes in the rows `which`, with checked options for each. Returns all rows' observations."""
        first = options[0]
        if "course" in first:
            rows[which, COURSE] = [each["course"] for each in options]
        rows[which, EVENT] = stepping.RESTART_ON_COURSE if "course" in first else stepping.RESTART
        observations = self.observe(rows, weights, first.get("random_start", self.world.random_start))
        if "state" not in first:
            return observations
        for i, each in zip(which, options, strict=True):
            rows[i, self.states], rows[i, EVENT] = each["state"], stepping.RELOCATE
            for name, value in self.plant.place(each["state"], self.course_of(rows[i])).items():
                rows[i, self.slots[name]] = value
        return self.observe(rows, weights)

    def observe(self, rows: Floats, weights: Floats, random_start: bool = False) -> Singles:
        observations = np.empty((len(rows), self.world.observed), np.float32)
        stepping.refresh(observations, weights, rows, random_start, self.address)
        return observations

    def restored(
        self, snapshot: Mapping[str, Any], memory: tuple[int, ...], weights: tuple[int, ...]
    ) -> tuple[Floats, Floats]:
        """A snapshot's memory and weights, which must have these shapes."""
        if snapshot["environment"] != self.identity:
            raise InputError("the snapshot comes from an environment with another course or other settings")
        rows = finite_array("the snapshot's memory", snapshot["memory"], memory)
        return rows, finite_array("the snapshot's weights", snapshot["weights"], weights)

    def news(self, reports: Floats) -> dict[str, np.ndarray]:
        """The info of a step that has news, and of the last; an entry for each row of reported slots."""
        return _picked(reports, self._news)

    def totals(self, reports: Floats) -> dict[str, np.ndarray]:
        """Likewise the rest of the last step's info."""
        return {"objectives": reports[:, : self.world.objectives], **_picked(reports, self._report)}

    def info(self, row: Floats, last: bool, news: bool = True) -> dict[str, Any]:
        """A single environment's form of those: Python numbers and tuples of them, and the objectives as an array."""
        reports, info = row[self.world.reported], dict[str, Any]()
        for name, (place, kind) in ((self._news if news else {}) | (self._report if last else {})).items():
            count = int(row[self.slots[f"{name}_count"]]) if f"{name}_count" in self.slots else None
            info[name] = kind(reports[place][:count].tolist() if kind is tuple else reports[place])
        return {"objectives": reports[: self.world.objectives].copy(), **info} if last else info


def while_running(now: Now, updates: Values) -> dict[str, Any]:
    """Those updates, until the episode has ended."""
    return {name: ca.if_else(now.ending, now[name], value) for name, value in updates.items()}


def _picked(reports: Floats, columns: Mapping[str, tuple[Any, type]]) -> dict[str, np.ndarray]:
    return {
        name: reports[:, place].astype(kind) if kind in (bool, int) else reports[:, place]
        for name, (place, kind) in columns.items()
    }


def _checked(sensors: Mapping[str, Sensor]) -> Mapping[str, Sensor]:
    for name, sensor in sensors.items():
        if not isinstance(sensor, Sensor) or not sensor.low < sensor.high:
            raise InputError(
                f"the observation {name} must be a Sensor(value, low, high) with low < high, not {sensor!r:.80}"
            )
    return sensors
