"""Many environments in one array, stepped by one compiled call."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from ..codegen.jit import direct
from ..codegen.wide import aligned_copy
from ..common.checks import SINGLE, Floats, Singles, choice, finite_array, whole
from ..common.preference import rho_of, row_weights
from ..common.wrappers import OwnLimit
from ..errors import InputError
from . import stepping
from .random_numbers import SEEDS
from .settings import Settled
from .simulator import Columns
from .single import MOPlantEnv, PlantEnv
from .stepping import BAD_ACTION, COURSE, FINISHED, LANES, Results

_MOST_ROWS = 10**7
_MODES = {
    AutoresetMode.DISABLED: stepping.NEVER,
    AutoresetMode.NEXT_STEP: stepping.NEXT_STEP,
    AutoresetMode.SAME_STEP: stepping.SAME_STEP,
}


class BatchedPlantEnv(Settled, gym.vector.VectorEnv, built_in=True):
    """What `gym.make_vec` gives. After `reset(seed=s)`, row i is the single environment after `reset(seed=s + i)`.

    That holds bit for bit, if they are on the same course. The info has an array for each key, with Gymnasium's masks:
    "_ending" says which rows have an "ending". In "lap_times", a lap that was not completed is 0. A batch can be copied
    and pickled.

    Args:
        num_envs: how many rows it has.
        autoreset_mode: Gymnasium's, as the enum, its name or its value.
        max_episode_steps: a step limit below the course's own.
        rho: one for all rows, or one for each.
        options: the single environment's. Of a list of courses, row i keeps number i, in a cycle, unless
            `random_course` is set.
    """

    kind: ClassVar[type[PlantEnv]] = PlantEnv  # of a row

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        rho: Any = None,
        **options: Any,
    ) -> None:
        self.num_envs, mode = whole("num_envs", num_envs, high=_MOST_ROWS), _as_mode(autoreset_mode)
        self._single = single = self.kind(**{"random_course": False, **options})
        if single.render_mode == "human":
            raise InputError("a batch renders as 'rgb_array' only; gymnasium.wrappers.vector.HumanRendering shows that")
        self.metadata = single.metadata | {"autoreset_mode": mode, "render_modes": single.metadata["render_modes"][:1]}
        self.render_mode, self.h, self.courses = single.render_mode, single.h, single.courses
        self.observation_names, self.reward_dim = single.observation_names, single.reward_dim
        self.rho = single.rho if rho is None else rho
        self.single_observation_space, self.single_action_space = single.observation_space, single.action_space
        self.observation_space = batch_space(single.observation_space, num_envs)
        self.action_space = batch_space(single.action_space, num_envs)
        self.reward_space = self.single_reward_space = single.reward_space  # as in MO-Gymnasium, one row's

        self._resets_at_once, self._vector_reward = mode == AutoresetMode.SAME_STEP, isinstance(single, MOPlantEnv)
        limit = (
            math.inf
            if isinstance(max_episode_steps, OwnLimit | None)
            else whole("max_episode_steps", max_episode_steps)
        )
        self._simulator = single._simulator.for_batch(_MODES[mode], limit)
        self._room = -(-num_envs // LANES) * LANES  # rows in whole blocks
        rows = np.zeros((num_envs, len(single._memory)))
        rows[:, COURSE] = rows[:, stepping.OWN_COURSE] = np.arange(num_envs) % max(1, len(self.courses))
        self._keep(rows)
        self._new_reports()
        self._everywhere, self._started = np.ones(num_envs, bool), False
        self._action_shape = (num_envs, *single._action_shape)
        self._kernels: dict[Any, Any] = {}  # for each type of action
        self._settings = single._settings | {"num_envs", "autoreset_mode", "render_mode", "parameters", "forecast"}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kernels": {}}

    def _new_reports(self) -> None:
        """Blank arrays for the kernel to write events into. They are replaced only once an info has taken them."""
        world = self._simulator.world
        self._reports = np.zeros((self.num_envs, len(world.reported)))
        self._endings = np.zeros((self.num_envs, world.letters.shape[1]), np.uint32)

    def _keep(self, rows: Floats) -> None:
        """As blocks. The last is filled up with copies of a row, which nobody looks at."""
        filled = np.concatenate([rows, np.repeat(rows[-1:], self._room - len(rows), axis=0)])
        self._memory = aligned_copy(filled.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1))

    def _rows(self, entries: slice = slice(None)) -> Floats:
        """A copy of the memory as plain rows."""
        return self._memory[:, entries].transpose(0, 2, 1).copy().reshape(self._room, -1)[: self.num_envs]

    def _observed(self) -> Singles:
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        return self._simulator.observe(self._rows(), self._weights)

    @property
    def rho(self) -> Floats:
        """For each row, the preference that weights its reward."""
        return np.asarray(rho_of(self._weights))

    @rho.setter
    def rho(self, rho: Any) -> None:
        weights = np.atleast_2d(row_weights(rho, self.reward_dim, self.num_envs))
        if len(weights) not in (1, self.num_envs):
            raise InputError(f"rho has {len(weights)} rows, but the batch has {self.num_envs}")
        self._weights = np.broadcast_to(weights, (self.num_envs, self.reward_dim)).copy()

    @property
    def state(self) -> Floats:
        """A copy of each row's state, in SI units."""
        return self._single.plant.state_of(self._rows(slice(len(self._single.plant.states))))

    @property
    def course(self) -> tuple[Any, ...]:
        """The track or route that each row is driving."""
        return tuple(map(self._simulator.course_of, self._rows(slice(COURSE, None))))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Begin an episode in each row.

        Args:
            seed: one number, to which row i adds i; or one for each row.
            options: the single environment's, for all rows or with an entry for each. "reset_mask" says which rows to
                reset.

        Returns:
            The observations, (rows, entries) in float32, and an info.
        """
        given, seeds = dict(options or {}), self._seeds(seed)
        which = self._rows_of(given.pop("reset_mask", None))
        checked, rows = self._checked(given, which), self._rows()
        if seeds[0] is not None:
            super().reset(seed=seeds[0])
        goes_on = np.random.default_rng(rows[which, stepping.SEED].astype(np.uint64)) if self._started else None
        for nth, i in enumerate(which.tolist()):
            generator = (goes_on or self.np_random) if seeds[i] is None else np_random(seeds[i])[0]
            checked[nth] = self._begun(checked[nth], generator)
            if generator is not goes_on:
                rows[i, stepping.SEED] = generator.integers(SEEDS)
        self._started = True
        observations = self._simulator.restart(rows, self._weights, which, checked)
        self._keep(rows)
        return observations, {}

    def _begun(self, options: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
        """A row's options, with whatever of its start is drawn in Python."""
        return options

    def step(self, actions: Any) -> tuple[Singles, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Move each row on by one sample.

        Args:
            actions: (rows, inputs), from -1 to 1.

        Returns:
            Observations, rewards, terminations and truncations, with a row each; and an info with a column for each
            key.
        """
        count, room, simulator = self.num_envs, self._room, self._simulator
        if not (type(actions) is np.ndarray and actions.shape == self._action_shape and actions.dtype is SINGLE):
            actions = finite_array("actions", actions, self._action_shape)
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        observations = np.empty((room, simulator.world.observed), SINGLE)
        gains = np.empty((room, self.reward_dim), SINGLE)
        rewards, flags = np.empty(count), np.zeros((stepping.FLAGS, count), bool)
        finals = np.empty_like(observations) if self._resets_at_once else observations
        results = Results(observations, gains, rewards, flags, self._endings, self._reports, finals)
        arguments = actions.ravel(), self._weights, self._memory, results, simulator.address
        if actions.dtype not in self._kernels:
            self._kernels[actions.dtype] = direct(stepping.advance_batch, *arguments, strided=False)
        highest = self._kernels[actions.dtype](*arguments)
        if highest == BAD_ACTION:
            raise InputError(f"actions must be finite, but row {np.argmin(np.isfinite(actions).all(axis=1))} is not")
        if room > count:
            observations, gains = observations[:count], gains[:count]

        paid = gains.copy() if self._vector_reward else rewards
        info: dict[str, Any] = {"vector_reward": gains, "_vector_reward": self._everywhere.copy()}
        if highest:
            self._announce(info, results, highest >= FINISHED)
        return observations, paid, flags[stepping.TERMINATED], flags[stepping.TRUNCATED], info

    def _announce(self, info: dict[str, Any], results: Results, any_ended: bool) -> None:
        """Add the news and the ends of episodes to `info`."""
        self._new_reports()
        simulator, flags, last = self._simulator, results.flags, info
        ended, has_news = flags[stepping.ENDED], flags[stepping.HAS_NEWS]
        if any_ended and self._resets_at_once:  # what belongs to the episodes that have ended goes into final_info
            final_observations, last = np.empty(self.num_envs, object), {}
            for i in ended.nonzero()[0].tolist():
                final_observations[i] = results.final_observations[i].copy()
            last["vector_reward"], last["_vector_reward"] = info["vector_reward"].copy(), ended.copy()
            _add_columns(last, simulator.news, results.reports, ended)
            info |= {"final_obs": final_observations, "_final_obs": ended.copy()}
            info |= {"final_info": last, "_final_info": ended.copy()}
            info["_vector_reward"], has_news = ~ended, has_news ^ ended
        _add_columns(info, simulator.news, results.reports, has_news)
        if any_ended:
            last["finished"], last["_finished"] = flags[stepping.ARRIVED].copy(), ended.copy()
            last["ending"], last["_ending"] = np.frombuffer(results.endings, simulator.endings.dtype), ended.copy()
            _add_columns(last, simulator.report, results.reports, ended)

    def render(self) -> Any:
        """Draw the present moment.

        Returns:
            A picture for each row.
        """
        return tuple(self.row(i).render() for i in range(self.num_envs))

    def row(self, i: int) -> PlantEnv:
        """Take out one row.

        Args:
            i: its number, from 0.

        Returns:
            A copy of it, as a single environment.
        """
        single, i = copy.copy(self._single), whole("the row", i, low=0, high=self.num_envs - 1)
        single._memory = self._memory[i // LANES, :, i % LANES].copy()
        single._weights, single._started = self._weights[i].copy(), self._started
        return single

    def get_state(self) -> dict[str, Any]:
        """Save all that changes.

        Returns:
            A snapshot for `set_state`. It serves within one version of the package.
        """
        changing = {"memory": self._rows(), "weights": self._weights.copy(), "started": self._started}
        return {"environment": self._simulator.identity, **changing}

    def set_state(self, snapshot: Mapping[str, Any]) -> Singles:
        """Go back to an earlier moment.

        Args:
            snapshot: from `get_state` of this batch, or of one made alike.

        Returns:
            The observations at that moment.
        """
        if not isinstance(snapshot, Mapping) or set(snapshot) != {"environment", "memory", "weights", "started"}:
            raise InputError("set_state takes what a batch's get_state returned")
        rows, weights = self._simulator.restored(snapshot, (self.num_envs, self._memory.shape[1]), self._weights.shape)
        self._weights, self._started = weights, bool(snapshot["started"])
        observations = self._simulator.observe(rows, self._weights)
        self._keep(rows)
        return observations

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None or np.ndim(seed) == 0:
            first = None if seed is None else whole("seed", seed, low=0)
            return [None if first is None else first + i for i in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise InputError(f"give one seed or {self.num_envs}, not {len(seed)}")
        return [None if each is None else whole("a seed", each, low=0) for each in seed]

    def _rows_of(self, mask: Any) -> np.ndarray:
        if mask is None:
            return np.arange(self.num_envs)
        mask = np.asarray(mask)
        if mask.dtype != bool or mask.shape != (self.num_envs,) or not mask.any():
            raise InputError(f"reset_mask must be {self.num_envs} booleans, at least one of them True")
        if not (self._started or mask.all()):
            raise ResetNeeded("reset all rows before resetting some")
        return mask.nonzero()[0]

    def _checked(self, options: dict[str, Any], which: np.ndarray) -> list[dict[str, Any]]:
        """The options of each row that is reset."""
        given = {name: value for name, value in options.items() if value is not None}
        own_courses = len(self.courses) > 1 and not self._simulator.world.random_course
        if own_courses and "state" in given and "course" not in given:
            given["course"] = np.arange(self.num_envs) % len(self.courses)  # a state need fit its own row's only
        one_each = {}
        for name, dimensions in (("state", 2), ("parameters", 2), ("course", 1)):
            if (
                name in given
                and not isinstance(given[name], Mapping)
                and finite_array(name, given[name]).ndim == dimensions
            ):
                if len(given[name]) != self.num_envs:
                    raise InputError(f"give one {name} or {self.num_envs}, not {len(given[name])}")
                one_each[name] = given[name]
        if not one_each:
            return [self._single._check_options(given)] * len(which)
        return [self._single._check_options(given | {k: v[i] for k, v in one_each.items()}) for i in which.tolist()]


class BatchedMOPlantEnv(BatchedPlantEnv, built_in=True):
    """`BatchedPlantEnv` whose rewards have the shape (rows, objectives). It takes the same arguments."""

    kind = MOPlantEnv


def _add_columns(info: dict[str, Any], columns: Columns, reports: Floats, mask: np.ndarray) -> None:
    """In Gymnasium's form: an entry for every row, and under "_name" which rows' entries count."""
    for name, index, kind in columns:
        column = reports[:, index]
        info[name], info["_" + name] = column.astype(kind if kind in (bool, int) else float), mask.copy()


def _as_mode(mode: Any) -> AutoresetMode:
    names = {text: each for each in AutoresetMode for text in (each.value, each.name, each.name.lower())}
    return mode if isinstance(mode, AutoresetMode) else names[choice("autoreset_mode", mode, names)]
