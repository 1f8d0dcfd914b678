"""A plant with its options, compiled: what the single and the batched environment share."""

import copy
import functools
import itertools
import math
import weakref
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import casadi as ca
import numpy as np
from gymnasium.spaces import flatten

from ..codegen.blocks import BlockKernels, Recorded, as_table
from ..codegen.reference import pinned
from ..codegen.statements import If, Output, Values, within
from ..common.checks import Floats, Singles, choice, finite_array, flag, number, positive, whole
from ..common.copies import Linked
from ..errors import InputError
from . import stepping
from .declarations import Sensor, check_sensors, declared
from .plant import Plant
from .random_numbers import RANGE_DRAW, START_DRAW, episode_draw
from .stepping import COURSE, EVENT, FINISHED, NEWS, SHARED, TIME_LIMIT, World
from .task import Task
from .variations import Now, Variations

Columns = list[tuple[str, Any, Any]]  # of the info: each key, its index among the reported slots, and its type

_INFO = ("vector_reward", "finished", "ending", "objectives")
_GUST_DURATION = 3.0  # s: the time constant of their correlation
_tables: Any = weakref.WeakValueDictionary()  # a vector of single environments needs its many courses only once


class Legend(NamedTuple):
    """What a controller or a schedule needs to know to read an observation."""

    names: tuple[str, ...]  # of its entries
    objectives: int
    position: tuple[int, float] | None  # the entry that tells the position along the course, and its unit in m
    nested: Any = None  # the observation's space, if that is no flat Box

    def flat(self, observation: Any) -> Any:
        return observation if self.nested is None else flatten(self.nested, observation)


class Description:
    """What controllers and comparisons may know of an environment. None of it reads the running episode."""

    def __init__(self, plant: Any, legend: Legend, h: float) -> None:
        self.plant, self.tasks, self.legend, self.h, self._courses = plant, plant.tasks(), legend, h, (None,)
        self.variations = Variations((), {})
        self.noise: Mapping[str, float] = {}  # the standard deviation on each observation, where that is known

    def only_course(self, user: str) -> Any:
        if (kind := self.plant.course_kind) and len(self._courses) > 1:
            raise InputError(f"{user} needs to know the {kind.noun}, and this environment has {len(self._courses)}")
        return self._courses[0]


class Simulator(Description, Linked):
    """It holds nothing that changes. An episode is in a row of `slots`, which the environment owns.

    Attributes:
        slots: each name's index in a row.
        endings: the name of each event, or "".
        news, report: what the info holds on a step that has news or is the last, and on the last alone.
        address: of `world`, for the kernels of `stepping`.
    """

    def __init__(self, plant: Plant, options: Mapping[str, Any]) -> None:
        if missing := [name for name in ("h", "states", "inputs") if not hasattr(plant, name)]:
            raise InputError(f"the plant {type(plant).__name__} needs the attribute {missing[0]}")
        if texts := [name for name in ("states", "inputs", "parameters") if isinstance(getattr(plant, name), str)]:
            raise InputError(f"{texts[0]} must be a list of names, such as [{getattr(plant, texts[0])!r}]")
        self.plant, self.tasks, self.h, self._courses = plant, plant.tasks(), plant.h, plant.courses or (None,)
        if not isinstance(self.tasks, Mapping) or not all(isinstance(task, Task) for task in self.tasks.values()):
            raise InputError(f"tasks must return a dict such as {{'name': Task(problem)}}, not {self.tasks!r:.80}")
        self.variations = varied = Variations(plant.parameters, {"random_course": len(plant.courses) > 1, **options})
        now = Now(varied, plant.derived)
        _refuse_own_names([*plant.states, *plant.inputs, *plant.parameters], Now.RESERVED)
        _refuse_own_names(plant.report, _INFO)
        _refuse_own_names(declared(plant.totals, now), (*SHARED, *Now.RESERVED, "max_steps"))
        start, step, locate = plant.routines(now)
        sensors, rewards = declared(plant.observe, now), declared(plant.rewards, now)
        _check_declarations(sensors, rewards, varied)
        noise = varied.noise({name: sensor.noise for name, sensor in sensors.items()})
        self.noise = dict(zip(sensors, noise.tolist(), strict=True))
        if varied.observe_rho:  # the plant may have a rho of its own, such as a density
            sensors = {**sensors, "rho (preference)" if "rho" in sensors else "rho": Sensor(0, 0, 1)}
        observe = Output([within(sensor.value, sensor.low, sensor.high) for sensor in sensors.values()], {})
        routines = [If(1, start)], locate, [*step, self.settling(now, rewards)], [observe]

        (self.columns, table, constants), draws = self._tabulate(), _draws(varied.ranges, now.random_numbers)
        waiting = [f"{name} in {i + 1}" for i in range(varied.delay) for name in plant.inputs]
        first = [*plant.states, *constants[0], *plant.inputs, *waiting, *list(draws)[1:]]  # the wind is shared
        if taken := [name for name, count in Counter([*first, *rewards, *SHARED]).items() if count > 1]:
            raise InputError(f"the name {taken[0]!r} is used twice, or is one of the simulator's own; choose another")
        self._kernels, self._batched = BlockKernels(routines, first, SHARED, self.columns, plant.never_nan), False
        self.slots = slots = self._kernels.slots
        self.bounds = np.array([(sensor.low, sensor.high) for sensor in sensors.values()], float).T
        shares = [i for i, name in enumerate(sensors) if name == plant.position_share and len(plant.courses) == 1]
        self.legend = Legend(tuple(sensors), len(rewards), (shares[0], plant.courses[0].length) if shares else None)
        reported = [slots[name] for name in rewards]
        self.news = self._columns(plant.news, reported)
        self.report = [("objectives", slice(len(rewards)), np.array), *self._columns(plant.report, reported)]
        self.world = World(
            table=table,
            constants=np.array([list(each.values()) for each in constants], float),
            first_constant=len(plant.states),
            first_input=slots[plant.inputs[0]],
            inputs=len(plant.inputs),
            observed=len(sensors),
            objectives=len(rewards),
            draws=np.array([(slots[name], *draw) for name, draw in draws.items()], float),
            noise=np.column_stack([noise, *self.bounds[:, : len(noise)]])[: len(noise) * noise.any()].copy(),
            reported=np.array(reported),
            letters=self.endings.view(np.uint32).reshape(len(self.endings), -1),
            success=FINISHED if "finished" in declared(plant.endings, now) else TIME_LIMIT,
            gust_memory=math.exp(-positive("h", plant.h) / _GUST_DURATION),
            **{name: value for name, value in vars(varied).items() if name in World._fields},
        )
        self._link()

    def _tabulate(self) -> tuple[list[str], Floats, list[dict[str, float]]]:
        """The names of the table's columns, the table of all courses, and each course's constants."""
        parts = [self.plant.table(course) for course in self._courses]
        table, firsts = as_table(parts)
        table = _tables.setdefault((self._courses, zlib.crc32(table.data)), table) if parts[1:] else table
        pairs = zip(self._courses, firsts, strict=True)
        return list(parts[0]), table, [{**self.plant.constants(course), "first_row": first} for course, first in pairs]

    def settling(self, now: Now, rewards: Values) -> Output:
        """It counts the step and minds the limit. After its end an episode repeats that event, and pays nothing."""
        plant, limit = self.plant, self.plant.reward_limit
        diverged = ca.logic_not(sum(ca.fabs(now[name]) for name in plant.states) < math.inf)
        conditions = {**({} if plant.never_nan else {"diverged": diverged}), **declared(plant.endings, now)}
        failures = [name for name in conditions if name not in ("finished", "time_limit")]
        self.endings = np.array(["", "", "", "finished", "time_limit", *failures])
        ending = ca.if_else(now.steps + 1 >= now.max_steps, TIME_LIMIT, 0)
        for name, condition in reversed(conditions.items()):
            ending = ca.if_else(condition, self.endings.tolist().index(name), ending)
        totals = {name: now[name] - reward for name, reward in rewards.items()} | dict(declared(plant.totals, now))
        updates = while_running(now, totals | {"steps": now.steps + 1, "ending": ending})
        updates["event"] = ca.if_else(updates["ending"], updates["ending"], NEWS * now.has_news if plant.news else 0)
        return Output([ca.if_else(now.ending, 0, within(each, -limit, limit)) for each in rewards.values()], updates)

    def _columns(self, kinds: Mapping[str, type], reported: list[int]) -> Columns:
        """A tuple is NAME_0, NAME_1, ... It extends `reported` by their slots."""
        columns: Columns = []
        for name, kind in kinds.items():
            numbered = (f"{name}_{i}" for i in itertools.count())
            parts = list(itertools.takewhile(self.slots.__contains__, numbered)) if kind is tuple else [name]
            index = slice(len(reported), len(reported) + len(parts)) if kind is tuple else len(reported)
            columns.append((name, index, kind))
            reported += [self.slots[choice("total to report", each, self.slots)] for each in parts]
        return columns

    def _link(self) -> None:
        self._code = self._kernels.addresses(1), self._kernels.addresses(stepping.LANES) if self._batched else []
        rows, blocks = (np.array(addresses, np.int64) for addresses in self._code)
        self.world = self.world._replace(routines=rows, block_routines=blocks)
        self._pin = pinned(self.world)
        self.address = self._pin.ctypes.data

    @property
    def routines(self) -> list[list[Recorded]]:
        """In the order of `stepping`."""
        return self._kernels.recorded

    @property
    def most_steps(self) -> int:
        """Of an episode on the longest course."""
        return int(self.world.constants[:, self.slots["max_steps"] - self.world.first_constant].max())

    def for_batch(self, autoreset: int, max_steps: float) -> Self:
        twin, constants = copy.copy(self), self.world.constants.copy()
        twin.identity = self.identity
        limits = constants[:, self.slots["max_steps"] - self.world.first_constant]
        limits[:] = limits.clip(max=max_steps)
        twin._batched, twin.world = True, self.world._replace(autoreset=autoreset, constants=constants)
        twin._link()
        return twin

    @property
    def is_disturbed(self) -> bool:
        return bool(self.variations.change_the_plant or self.variations.delay or self.world.noise.size)

    @functools.cached_property
    def without_noise(self) -> "Simulator":
        twin = copy.copy(self)
        twin.world = self.world._replace(noise=self.world.noise[:0].copy())
        twin._link()
        return twin

    @functools.cached_property
    def identity(self) -> int:
        """Tells snapshots apart. It covers the generated code, and with that the plant's own settings."""
        checksum = self.code_identity
        for part in self.world[2:]:  # all but the addresses
            checksum = zlib.crc32(np.asarray(part).data, checksum)
        return checksum

    @property
    def code_identity(self) -> int:
        """The same on every course."""
        return zlib.crc32(repr(self._kernels.recorded).encode())

    def course_of(self, row: Floats) -> Any:
        return self._courses[int(row[COURSE])]

    def checked_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Those of a reset, before anything changes."""
        known = ("state", "random_start", "course")
        given = {k: v for k, v in options.items() if choice("reset option", k, known) and v is not None}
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
            rows[i, : len(each["state"])], rows[i, EVENT] = each["state"], stepping.RELOCATE
            for name, value in self.plant.place(each["state"], self.course_of(rows[i])).items():
                rows[i, self.slots[name]] = value
        return self.observe(rows, weights)

    def observe(self, rows: Floats, weights: Floats, random_start: bool = False) -> Singles:
        observations = np.empty((len(rows), self.world.observed), np.float32)
        stepping.refresh(observations, weights, rows, random_start, self.address)
        return observations

    def restored(self, snapshot: Mapping[str, Any], memory: Any, weights: Any) -> tuple[Floats, Floats]:
        """A snapshot's memory and weights, which must have these shapes."""
        if not isinstance(snapshot["environment"], type(self.identity)) or snapshot["environment"] != self.identity:
            raise InputError("the snapshot comes from an environment with another course or other settings")
        flag("the snapshot's entry 'started'", snapshot["started"])
        rows = finite_array("the snapshot's memory", snapshot["memory"], memory)
        if not np.isin(rows[..., [COURSE, stepping.OWN_COURSE]], range(len(self._courses))).all():
            raise InputError("the snapshot's memory is damaged")
        return rows, finite_array("the snapshot's weights", snapshot["weights"], weights)

    def info(self, row: Floats, *parts: Columns) -> dict[str, Any]:
        """For a single environment: Python numbers and tuples of them, and the objectives as an array."""
        reports, info = row[self.world.reported], {}
        for name, index, kind in itertools.chain(*parts):
            count = int(row[self.slots[f"{name}_count"]]) if f"{name}_count" in self.slots else None
            info[name] = kind(reports[index][:count].tolist() if kind is tuple else reports[index])
        return info


def while_running(now: Now, updates: Values) -> dict[str, Any]:
    """Those updates, until the episode has ended."""
    return {name: ca.if_else(now.ending, now[name], value) for name, value in updates.items()}


def _draws(ranges: Mapping[str, tuple[float, float]], uniform: int) -> dict[str, tuple[float, ...]]:
    """For each number that an episode draws: which draw it is, its lowest and its highest value."""
    first = max(START_DRAW, RANGE_DRAW + len(ranges))
    draws = {name: (episode_draw(RANGE_DRAW + i), *ends) for i, (name, ends) in enumerate(ranges.items())}
    return {**draws, **{f"uniform_{i}": (episode_draw(first + i), 0, 1) for i in range(uniform)}}


def _refuse_own_names(names: Iterable[str], own: Sequence[str]) -> None:
    if taken := [name for name in names if name in own]:
        raise InputError(f"the name {taken[0]!r} is one of the simulator's own; choose another")


def _check_declarations(sensors: Mapping[str, Sensor], rewards: Values, varied: Variations) -> None:
    check_sensors(sensors)
    if len(rewards) < 2 or (len(rewards) > 2 and (varied.random_rho or varied.observe_rho)):
        raise InputError(f"a plant needs two or more rewards, and two to draw or observe rho; not {len(rewards)}")
