"""The interface that all controllers share."""

import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from ..common.checks import Floats, Integers, Singles, finite_array
from ..common.preference import rho_of, row_weights, weights_of
from ..environment.agent.stages import Basis
from ..environment.single import simulator_of, unwrap
from ..errors import InputError
from ..explicit.law import ControlLaw
from ..explicit.pipeline import Pipeline
from .following import Follower, Setting
from .schedules import Schedule, as_schedule


def plant_of(env: Any, kind: type, controller: "Controller") -> Any:
    """The environment's plant, for a controller that suits one kind of environment only."""
    single = unwrap(env)
    if not isinstance(single, kind):
        raise InputError(f"{type(controller).__name__} drives {kind.__name__}, not {type(single).__name__}")
    return single.plant


def _same_range(first: Any, second: Any) -> bool:
    return not isinstance(second, Box) or np.allclose([first.low, first.high], [second.low, second.high])


class _Turn:
    def __init__(self) -> None:
        self.lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Turn, ()  # a copy of an agent has a lock of its own


class _Origin:
    """The environment that an agent was made for, for as long as someone else keeps that."""

    def __init__(self, env: Any = None) -> None:
        self.env = (lambda: None) if env is None else weakref.ref(env)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Origin, ()

    def __deepcopy__(self, memo: Any) -> "_Origin":
        return self


class Controller(ABC):
    """What all our controllers have in common. See docs/controllers.md.

    A controller maps an observation, or a batch of them, to actions. It does not keep the environment alive.

    Args:
        env: the environment that it is for, single or batched.
        rho: the preference; see `rho`. By default the objectives weigh the same.
    """

    gamma = 1.0  # the discount, which MORL-Baselines' evaluation asks of an agent
    safety_filter = False  # whether its actions pass through that of a task

    def __init__(self, env: Any, rho: Any = None) -> None:
        single = unwrap(env)
        space = getattr(env, "single_observation_space", env.observation_space)
        if space != single.observation_space or getattr(env, "norm_obs", False):  # Stable-Baselines3's VecNormalize
            raise InputError("a wrapper changes this environment's observation, and a controller needs the plant's own")
        own, outer = single.action_space, getattr(env, "single_action_space", env.action_space)
        if isinstance(outer, Box) and outer.shape == own.shape and outer.is_bounded() and not _same_range(outer, own):
            raise InputError(f"a wrapper rescales this environment's action, and a controller gives the plant's: {own}")
        self.h, self._turn = single.h, _Turn()
        self._legend = simulator_of(env).legend
        self._observation_shape = (len(self._legend.names),)
        self._usual_rows = getattr(env, "num_envs", 1)
        self._steps = 0  # calls since the reset
        self._episode_began: Integers = np.zeros(1, dtype=np.int64)  # for each row, in calls
        self._setting, self._origin = Setting(self._legend, self.h, len(single.plant.inputs)), _Origin(single)
        self._schedule: Schedule | None = None
        self._follower: Follower | None = None
        is_early = isinstance(rho, Schedule) and rho._needs_a_finished_agent
        self.rho = np.full(self._legend.objectives, 1 / self._legend.objectives) if rho is None or is_early else rho
        if is_early:
            self._schedule = rho

    @property
    def rho(self) -> Any:
        """The preference in force.

        Set it at any step, to any of these:

        - a number in [0, 1], the weight of the second of two objectives;
        - a weight for each objective, summing to 1;
        - one of those for each row of a batch (for a batch of two rows, two numbers are one for each);
        - a `Budget` or another `Schedule`, or a function (time in s, observation) -> rho;
        - "heuristic", or switches such as "0.2, 30s:0.9" and "0.2, 500m:0.9".
        """
        return rho_of(self._weights)

    @rho.setter
    def rho(self, rho: Any) -> None:
        if type(rho) is float or not (callable(rho) or isinstance(rho, Schedule | str)):
            self._weights = row_weights(rho, self._legend.objectives, self._usual_rows)
            self._schedule = self._follower = None
            self._given_as_pair = type(rho) is not float and np.shape(rho) == self._weights.shape == (2,)
        else:
            schedule = as_schedule(rho, self._legend)
            self._follower = follower = schedule._follower(self._setting, self, self._origin.env())
            self._weights, self._schedule, self._given_as_pair = follower.first.copy(), schedule, False

    def _begin_schedule(self) -> None:
        """One that had to wait for the end of the constructor."""
        if self._schedule is not None and self._follower is None:
            self.rho = self._schedule

    @property
    def schedule(self) -> Schedule | None:
        """What `rho` follows, unless it is constant."""
        return self._schedule

    @property
    def spending(self) -> dict[str, Any]:
        """Under a `Budget`: what is "spent" so far, what is "expected" in all, and whether it is still "in_reach".

        In a batch each is an array. Without a budget the dict is empty.
        """
        if not (self._follower and self._follower.alarm):
            return {}
        value = self._follower.value
        found = {"spent": value("spent"), "expected": value("expected"), "in_reach": value("is out of reach") == 0}
        return {name: each.item() if len(each) == 1 else each for name, each in found.items()}

    @property
    def estimates(self) -> dict[str, Any]:
        """The present value of all that it estimates, by name; in a batch, an array with one for each row."""
        return {}

    def reset(self) -> None:
        """Begin a new episode: time restarts for a schedule, and no earlier plan is followed."""
        self._steps = 0
        self._episode_began = np.zeros(1, dtype=np.int64)
        self._begin_schedule()
        if self._follower:
            self._follower.reset()
            self._weights = self._follower.first.copy()

    def __call__(self, observation: ArrayLike, info: Mapping[str, Any] | None = None) -> Singles:
        """Decide.

        Args:
            observation: (entries,), or (rows, entries) for a batch.
            info: the one that came with it. From that a `Budget` learns what has really been spent.

        Returns:
            The action for `env.step`, in float32: (inputs,), or (rows, inputs).
        """
        return self._act(observation, info=info)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        info: Mapping[str, Any] | None = None,
    ) -> tuple[Singles, Any]:
        """Decide, in the manner of Stable-Baselines3.

        Args:
            observation: (entries,), or (rows, entries) for a batch.
            state, deterministic: not used.
            episode_start: a flag for each row; those rows are reset first.
            info: as for a call.

        Returns:
            The action, and `state` as it came.
        """
        return self._act(observation, episode_start=episode_start, info=info), state

    def eval(self, obs: ArrayLike, w: Any = None) -> Singles:
        """Decide, in the manner of MORL-Baselines.

        Args:
            obs: (entries,), or (rows, entries) for a batch.
            w: a weight for each objective, which holds for this call alone.

        Returns:
            The action.
        """
        return self._act(obs, None if w is None else weights_of(w, self._legend.objectives, rows=True))

    def for_export(self) -> tuple[ControlLaw, Pipeline]:
        """What `export_c` writes."""
        raise InputError(f"{type(self).__name__} cannot be exported: only EMOMPC's stages can be written as C")

    def for_verdict(self) -> Basis:
        """What `verify` needs to know of it."""
        return Basis()

    @property
    def _follows_an_episode(self) -> bool:
        """Whether what it does depends on the calls before."""
        return self._schedule is not None

    def _act(
        self, observation: ArrayLike, weights: Floats | None = None, episode_start: Any = None, info: Any = None
    ) -> Singles:
        """Threads take turns."""
        self._begin_schedule()
        if not self._turn.lock.acquire(blocking=not self._follows_an_episode):
            raise InputError(f"this {type(self).__name__} follows one episode, so give each thread an agent of its own")
        try:
            return self._act_in_turn(observation, weights, episode_start, info)
        finally:
            self._turn.lock.release()

    def _checked(self, observation: Any) -> Floats:
        return finite_array("observation", observation)

    def _act_in_turn(self, observation: ArrayLike, weights: Floats | None, episode_start: Any, info: Any) -> Singles:
        given = self._checked(self._legend.flat(observation))
        if given.ndim not in (1, 2) or given.shape[-1:] != self._observation_shape:
            size = self._observation_shape[0]
            raise InputError(f"observation must have shape ({size},) or (rows, {size}), not {given.shape}")
        rows = np.atleast_2d(given)
        began = self._episode_began
        if len(began) != len(rows):
            began = np.full(len(rows), began[0] if len(began) == 1 else self._steps)
        if episode_start is not None:
            began = np.where(np.reshape(episode_start, -1), self._steps, began)
        steps = self._steps - began

        if follower := self._follower if weights is None else None:
            scheduled = follower.weights(rows, steps, info)
            self._weights = scheduled if given.ndim == 2 else scheduled[0]
        elif weights is None and self._given_as_pair:
            weights = row_weights(self._weights, 2, len(rows))
        weights = np.atleast_2d(self._weights if weights is None else weights)
        if len(weights) not in (1, len(rows)):
            raise InputError(
                f"rho has {len(weights)} rows, but there are {len(rows)} observations; weights must sum to 1"
            )

        actions = self._decide(rows, weights, steps)
        if not np.isfinite(actions).all():
            raise InputError(f"{type(self).__name__} finds no finite action for the observation {given!r:.400}")
        self._steps, self._episode_began = self._steps + 1, began
        if follower:
            follower.keep(actions)
        return actions if given.ndim == 2 else actions[0]

    @abstractmethod
    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
        """An action for each row. `weights` has one row or one each; `steps` counts each row's episode."""
