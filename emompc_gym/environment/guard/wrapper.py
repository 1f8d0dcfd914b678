"""The guard as a Gymnasium wrapper, for anyone's actions."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from ...common.checks import Flags, Floats, finite_array, flag, number
from ...errors import InputError
from ...explicit.cache import LibraryLike, as_library
from ...explicit.guard.decisions import STATUSES, GuardDecisions, Guarded
from ...explicit.guard.kernel import PASSED, REFUSED, UNSAFE
from ..batch import BatchedPlantEnv
from ..single import unwrap
from .providing import guard_for


class Guard(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Keeps an environment's limits under anyone's actions. See docs/guard.md.

    An action passes if, after it, a backup controller can keep every limit. Otherwise the nearest that passes is
    applied. The backup is shipped, or built once and cached.

    `info["guard"]` is "passed", "replaced" or "unsafe", also from `reset`. "unsafe" means that no safe way is known
    from here; the backup then does its best. `info["applied_action"]` is the action that the environment got.

    Args:
        env: one of ours, single or batched; or one in a `ProblemWrapper`.
        fine: what is taken off the reward of a step whose action did not pass.
        delay: by how many steps actions are late; by default the environment's `action_delay`.
        library: one that was saved with its guard, whose backup then serves without a build.
        progress: whether a build shows its progress on standard error.

    Attributes:
        backup: what the build has found, such as its `steps`, `margins` and `figures`.

    Example:
        >>> import gymnasium as gym
        >>> env = Guard(gym.make("emompc_gym/RaceTrack-v0"))
        >>> env.reset(seed=0)[1]["guard"]
        'passed'
        >>> [env.step([1.0])[4]["guard"] for _ in range(20)][-1]  # it steers hard to the left
        'replaced'
    """

    def __new__(cls, env: Any = None, *_others: Any, **_options: Any) -> Any:
        return BatchedGuard(env, *_others, **_options) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(
        self,
        env: Any,
        fine: float = 0.0,
        *,
        delay: int | None = None,
        library: LibraryLike | None = None,
        progress: bool = True,
    ) -> None:
        self.fine, self.guard_decisions = number("fine", fine, low=0), _decisions(env, delay, library, progress)
        arguments = {"fine": fine, "delay": delay, "library": library, "progress": progress}
        gym.utils.RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **arguments)
        super().__init__(env)
        self.backup, self._plant_env = self.guard_decisions.backup, unwrap(env)
        self._memory: Floats | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._memory = np.zeros((1, self.guard_decisions.memory))
        return observation, info | {"guard": str(_first_statuses(self.guard_decisions.accepts(self._observed()))[0])}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._memory is None:
            raise ResetNeeded("call reset() before step()")
        space = self.action_space
        asked = finite_array("action", action, space.shape).reshape(1, -1)
        actions, self._memory, (status,) = _guarded(self.guard_decisions, self._observed(), self._memory, asked)
        applied = actions.astype(space.dtype).reshape(space.shape or ())
        reward: Any  # a number, or a vector
        observation, reward, terminated, truncated, info = self.env.step(applied.copy())
        info = info | {"guard": str(STATUSES[status]), "applied_action": applied}
        if self.fine and status != PASSED:
            reward, info["vector_reward"] = reward - self.fine, info["vector_reward"] - self.fine
        return observation, reward, terminated, truncated, info

    def _observed(self) -> Floats:
        """Anew, since parameters may have been set, or a wrapper may have changed what was returned."""
        return self._plant_env._snapshot()[1][np.newaxis]


class BatchedGuard(VectorWrapper):
    """What `Guard` gives for a batch."""

    def __init__(
        self,
        env: Any,
        fine: float = 0.0,
        *,
        delay: int | None = None,
        library: LibraryLike | None = None,
        progress: bool = True,
    ) -> None:
        if not isinstance(env.unwrapped, BatchedPlantEnv):
            raise InputError("Guard wraps our own batches. In another vector, guard each one: wrappers=[Guard]")
        self.fine, self.guard_decisions = number("fine", fine, low=0), _decisions(env, delay, library, progress)
        super().__init__(env)
        self.backup, self._batch, self._mode = (
            self.guard_decisions.backup,
            env.unwrapped,
            env.metadata["autoreset_mode"],
        )
        self._memory, self._has_ended = (
            np.zeros((env.num_envs, self.guard_decisions.memory)),
            np.zeros(env.num_envs, bool),
        )

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        mask = (options or {}).get("reset_mask")
        observations, info = self.env.reset(seed=seed, options=options)
        begun = np.ones(self.num_envs, bool) if mask is None else np.array(mask)
        statuses, self._has_ended[begun] = np.full(self.num_envs, "", STATUSES.dtype), False
        statuses[begun] = self._begin(begun)
        return observations, info | {"guard": statuses, "_guard": begun}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        asked, space = finite_array("actions", actions, self.action_space.shape), self.single_action_space
        applied, self._memory, codes = _guarded(self.guard_decisions, self._observed(), self._memory, asked)
        applied, statuses, acted = applied.astype(space.dtype), STATUSES[codes], ~self._has_ended
        observations, rewards, terminated, truncated, info = self.env.step(applied.copy())
        if self.fine:
            fines = self.fine * (acted & (codes != PASSED))
            rewards = (rewards.T - fines).T.astype(rewards.dtype)
            for each in (info, info.get("final_info", {})):
                if "vector_reward" in each:
                    each["vector_reward"] -= fines[:, np.newaxis]

        ended, own = terminated | truncated, {"guard": statuses, "applied_action": applied}
        if self._mode == AutoresetMode.SAME_STEP:  # what belongs to the episodes that have ended goes into final_info
            for name, column in own.items() if ended.any() else ():
                info["final_info"] |= {name: column.copy(), f"_{name}": ended.copy()}
            acted = ~ended
        elif self._mode == AutoresetMode.NEXT_STEP:
            self._has_ended = ended
        if not acted.all():
            statuses[~acted] = self._begin(~acted)
        info |= own | {"_guard": np.ones(self.num_envs, bool), "_applied_action": acted}
        return observations, rewards, terminated, truncated, info

    def _begin(self, rows: Flags) -> np.ndarray:
        self._memory[rows] = 0
        return _first_statuses(self.guard_decisions.accepts(self._observed()[rows]))

    def _observed(self) -> Floats:
        return self._batch._observed().astype(float)


def guard_of(source: Any) -> GuardDecisions | None:
    """Of an agent, or of an environment that is in a `Guard` among its wrappers."""
    while isinstance(source, gym.Wrapper | VectorWrapper) and not isinstance(source, Guard | BatchedGuard):
        source = source.env
    return getattr(source, "guard_decisions", None)


def _decisions(env: Any, delay: int | None, library: LibraryLike | None, progress: bool) -> GuardDecisions:
    if getattr(env, "single_action_space", getattr(env, "action_space", None)) != unwrap(env).action_space:
        raise InputError("a wrapper changes this environment's action, and Guard needs the plant's own; put it inside")
    stored = None if library is None else as_library(library).backup
    return guard_for(env, None, delay, stored, flag("progress", progress))


def _first_statuses(accepted: Flags) -> np.ndarray:
    return STATUSES[np.where(accepted, PASSED, UNSAFE)]


def _guarded(decisions: GuardDecisions, observations: Floats, memory: Floats, asked: Floats) -> Guarded:
    found = decisions(observations, memory, asked)
    if found.statuses.min() == REFUSED:
        raise InputError(f"the guard needs a finite observation, not {observations[found.statuses.argmin()]}")
    return found
