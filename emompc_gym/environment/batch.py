"""Many environments in one array, stepped by one compiled call."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from ..codegen.blocks import BlockKernels
from ..codegen.wide import aligned_copy
from ..common.checks import Floats, Singles, choice, finite_array, whole
from ..common.preference import rho_of, row_weights
from ..errors import InputError
from . import layout
from .base import VectorReward
from .course_env import CourseEnv
from .events import BAD_ACTION, ENDINGS, FINISHED
from .random_numbers import SEEDS

_MOST_ROWS = 10**7
_MODES = {
    AutoresetMode.DISABLED: layout.NEVER,
    AutoresetMode.NEXT_STEP: layout.NEXT_STEP,
    AutoresetMode.SAME_STEP: layout.SAME_STEP,
}


class BatchedEnv(gym.vector.VectorEnv):
    """What `gym.make_vec` gives. After `reset(seed=s)`, row i is the single environment after `reset(seed=s + i)`.

    Args:
        autoreset_mode: Gymnasium's, as the enum, its name or its value.
        max_episode_steps: a step limit below the course's own.
        rho: one for all rows, or one for each.
        options: the single environment's. Of a list of courses, row i keeps number i, in a cycle, unless
            `random_course` is set.
    """

    _single: ClassVar[type[CourseEnv[Any]]]

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        rho: Any = 0.5,
        **options: Any,
    ) -> None:
        self.num_envs, mode = whole("num_envs", num_envs, high=_MOST_ROWS), _as_mode(autoreset_mode)
        self.rho = rho
        self._plant = plant = self._single(**{"random_course": False, **options})
        if plant.render_mode == "human":
            raise InputError("a batch renders as 'rgb_array' only; gymnasium.wrappers.vector.HumanRendering shows that")
        self.metadata = plant.metadata | {"autoreset_mode": mode, "render_modes": ["rgb_array"]}
        self.render_mode, self.h, self.courses = plant.render_mode, plant.h, plant.courses
        self.observation_names, self.reward_dim = plant.observation_names, plant.reward_dim
        self.single_observation_space, self.single_action_space = plant.observation_space, plant.action_space
        self.observation_space = batch_space(plant.observation_space, num_envs)
        self.action_space = batch_space(plant.action_space, num_envs)
        self.reward_space = self.single_reward_space = plant.reward_space  # as in MO-Gymnasium, one row's

        self._resets_at_once, self._vector_reward = mode == AutoresetMode.SAME_STEP, isinstance(plant, VectorReward)
        self._constants = plant._constants.copy()
        self._constants[layout.AUTORESET] = _MODES[mode]
        if max_episode_steps is not None:
            limits = self._constants[layout.COURSES + layout.MAX_STEPS :: layout.RECORD_SIZE]
            np.minimum(limits, whole("max_episode_steps", max_episode_steps), out=limits)
        assert isinstance(plant._model, BlockKernels)
        self._model = plant._model.with_lanes(layout.LANES)
        self._room = -(-num_envs // layout.LANES) * layout.LANES  # rows in whole blocks
        rows = np.zeros((num_envs, len(plant._memory)))
        rows[:, layout.COURSE] = rows[:, layout.OWN_COURSE] = np.arange(num_envs) % len(plant.courses)
        self._keep(rows)
        endings = ENDINGS | plant._endings
        names = np.array([endings.get(event, "") for event in range(max(endings) + 1)])
        self._ending_type, self._ending_letters = names.dtype, names.view(np.uint32).reshape(len(names), -1)
        self._new_reports()
        self._everywhere, self._started = np.ones(num_envs, bool), False

    def _new_reports(self) -> None:
        """Blank arrays for the kernel to write events into. They are replaced only once an info has taken them."""
        self._reports = np.zeros((self.num_envs, self._plant._reported.stop - self._plant._reported.start))
        self._endings = np.zeros((self.num_envs, self._ending_letters.shape[1]), np.uint32)

    def _keep(self, rows: Floats) -> None:
        """As blocks. The last is filled up with copies of a row, which nobody looks at."""
        filled = np.concatenate([rows, np.repeat(rows[-1:], self._room - len(rows), axis=0)])
        self._memory = aligned_copy(filled.reshape(-1, layout.LANES, rows.shape[1]).transpose(0, 2, 1))

    def _rows(self, entries: slice = slice(None)) -> Floats:
        """A copy of the memory as plain rows."""
        return self._memory[:, entries].transpose(0, 2, 1).copy().reshape(self._room, -1)[: self.num_envs]

    @property
    def rho(self) -> Floats:
        """For each row, the preference that weights its reward."""
        return np.asarray(rho_of(self._weights))

    @rho.setter
    def rho(self, rho: Any) -> None:
        weights = np.atleast_2d(row_weights(rho, 2, self.num_envs))
        if len(weights) not in (1, self.num_envs):
            raise InputError(f"rho has {len(weights)} rows, but the batch has {self.num_envs}")
        self._weights = np.broadcast_to(weights, (self.num_envs, 2)).copy()

    @property
    def state(self) -> Floats:
        """A copy of each row's state, in SI units."""
        return self._rows(slice(self._plant._state_size))

    @property
    def course(self) -> tuple[Any, ...]:
        """The one that each row is driving."""
        return tuple(self.courses[int(i)] for i in self._memory[:, layout.COURSE].ravel()[: self.num_envs])

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Options are the single environment's, for all rows or with an entry for each, and `reset_mask`."""
        given, seeds = dict(options or {}), self._seeds(seed)
        which = self._rows_of(given.pop("reset_mask", None))
        checked, rows = self._checked(given, which), self._rows()
        if seeds[0] is not None:
            super().reset(seed=seeds[0])
        for i in which.tolist():
            if seeds[i] is not None or not self._started:
                generator = self.np_random if seeds[i] is None else np_random(seeds[i])[0]
                rows[i, layout.SEED] = generator.integers(SEEDS)
        self._started = True
        observations = self._plant._restart(rows, self._weights, self._constants, which, checked)
        self._keep(rows)
        return observations, {}

    def step(self, actions: Any) -> tuple[Singles, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        count, plant = self.num_envs, self._plant
        if not (type(actions) is np.ndarray and actions.shape == (count, 1) and actions.dtype == np.float32):
            actions = finite_array("actions", actions, (count, 1))
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        room = self._room
        observations, gains = np.empty((room, plant._observation_size), np.float32), np.empty((room, 2), np.float32)
        rewards, flags = np.empty(count), np.zeros((layout.FLAGS, count), bool)
        endings, reports = self._endings, self._reports
        finals = np.empty_like(observations) if self._resets_at_once else observations
        highest = plant._advance_batch(
            *(actions.ravel(), observations, gains, self._weights, self._memory, self._constants, plant._course),
            *(self._model.address, rewards, flags, self._ending_letters, endings, reports, finals),
        )
        if highest == BAD_ACTION:
            raise InputError(f"actions must be finite, but row {np.argmin(np.isfinite(actions))} is not")
        if room > count:
            observations, gains = observations[:count], gains[:count]

        paid = gains.copy() if self._vector_reward else rewards
        ended, has_news = flags[layout.ENDED], flags[layout.HAS_NEWS]
        info: dict[str, Any] = {"vector_reward": gains, "_vector_reward": self._everywhere.copy()}
        if not highest:
            return observations, paid, flags[layout.TERMINATED], flags[layout.TRUNCATED], info
        self._new_reports()
        news, last = plant._news(reports), {}
        if highest >= FINISHED:
            names = np.frombuffer(endings, self._ending_type)
            last = {"finished": flags[layout.ARRIVED], "ending": names, **plant._totals(reports)}
        if self._resets_at_once and last:
            final_observations = np.empty(count, object)
            for i in ended.nonzero()[0].tolist():
                final_observations[i] = finals[i].copy()
            final_info = _masked({"vector_reward": gains.copy(), **news, **last}, ended)
            info |= _masked({"final_obs": final_observations, "final_info": final_info}, ended)
            info |= {"_vector_reward": ~ended} | _masked(news, has_news ^ ended)
        else:
            _masked(last, ended, _masked(news, has_news, info))
        return observations, paid, flags[layout.TERMINATED], flags[layout.TRUNCATED], info

    def render(self) -> Any:
        """A frame for each row."""
        return tuple(self._row(i).render() for i in range(self.num_envs))

    def _row(self, i: int) -> CourseEnv[Any]:
        single = copy.copy(self._plant)
        single._memory = self._memory[i // layout.LANES, :, i % layout.LANES].copy()
        single._weights, single._started = self._weights[i], self._started
        return single

    def get_state(self) -> dict[str, Any]:
        """A snapshot of all that changes, for `set_state`."""
        changing = {
            "memory": self._rows(),
            "weights": self._weights.copy(),
            "started": self._started,
        }
        return {"environment": self._plant._identity, **changing}

    def set_state(self, snapshot: Mapping[str, Any]) -> Singles:
        """Return to a snapshot of this batch or of one made alike. Returns the observations there."""
        if not isinstance(snapshot, Mapping) or set(snapshot) != {"environment", "memory", "weights", "started"}:
            raise InputError("set_state takes what a batch's get_state returned")
        if snapshot["environment"] != self._plant._identity:
            raise InputError("the snapshot comes from an environment with another course or other settings")
        weights = finite_array("the snapshot's weights", snapshot["weights"], self._weights.shape)
        rows = finite_array("the snapshot's memory", snapshot["memory"], (self.num_envs, self._memory.shape[1]))
        self._weights, self._started = weights, bool(snapshot["started"])
        observations = self._plant._observe_rows(rows, self._weights, self._constants)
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
        given = {choice("reset option", k, self._plant._reset_options): v for k, v in options.items() if v is not None}
        own_courses = len(self.courses) > 1 and not self._constants[layout.RANDOM_COURSE]
        if own_courses and "state" in given and "course" not in given:
            given["course"] = np.arange(self.num_envs) % len(self.courses)  # a state need fit its own row's only
        one_each = {}
        for name, dimensions in (("state", 2), ("course", 1)):
            if name in given and finite_array(name, given[name]).ndim == dimensions:
                if len(given[name]) != self.num_envs:
                    raise InputError(f"give one {name} or {self.num_envs}, not {len(given[name])}")
                one_each[name] = given[name]
        if not one_each:
            return [self._plant._check_options(given)] * len(which)
        return [self._plant._check_options(given | {k: v[i] for k, v in one_each.items()}) for i in which.tolist()]


def _masked(columns: Mapping[str, Any], mask: np.ndarray, info: dict[str, Any] | None = None) -> dict[str, Any]:
    """Gymnasium's form, added to `info`: an entry for every row, and under "_name" which rows' entries count."""
    info = {} if info is None else info
    for name, column in columns.items():
        info[name], info["_" + name] = column, mask
    return info


def _as_mode(mode: Any) -> AutoresetMode:
    names = {text: each for each in AutoresetMode for text in (each.value, each.name, each.name.lower())}
    return mode if isinstance(mode, AutoresetMode) else names[choice("autoreset_mode", mode, names)]
