"""An environment whose action is a correction to EMOMPC's."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from ..common.checks import Floats, Singles, finite_array, number
from ..environment.single import unwrap
from ..errors import InputError
from ..evaluation.agents import Adapted
from ..explicit.lookup import Decisions
from .emompc import EMOMPC
from .wrapper import AgentWrapper


class ResidualAction(AgentWrapper, gym.utils.RecordConstructorArgs):
    """A wrapper in which a learner corrects EMOMPC's action. See docs/training.md.

    The action is in [-1, 1], with an entry for each of the plant's. With zeros, EMOMPC drives alone. It follows the
    environment's `rho`, which also weights the reward. `info["applied_action"]` is what the plant got.

    Args:
        env: a single environment that EMOMPC can drive.
        scale: the greatest correction, as a share of half the range of each action.
        guard: whether the corrected action passes through the guard, whose verdict is then `info["guard"]`.
        options: for `EMOMPC`. A `rho` here holds in place of the environment's.
    """

    agent: "_Corrected"

    def __init__(self, env: gym.Env, scale: float = 0.2, guard: bool = False, **options: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, scale=scale, guard=guard, **options)
        super().__init__(env)
        self._options = options | {"scale": scale, "guard": guard}
        self.agent = _Corrected(env, **self._options)
        self.action_space = gym.spaces.Box(-1, 1, env.action_space.shape, np.float32)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._observation is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self._options.get("rho") is None:
            self.agent.rho = unwrap(self.env).rho
        applied = self.agent.corrected(self._observation, action)
        self._observation, reward, terminated, truncated, info = self.env.step(applied.copy())
        more = {"applied_action": applied} | ({"guard": self.agent.guard_status} if self._options["guard"] else {})
        return self._observation.copy(), reward, terminated, truncated, info | more

    def controller(self, policy: Any) -> Callable[[Any], "Residual"]:
        """Join a policy that was trained here with EMOMPC.

        Args:
            policy: any agent that is not a class, whose action is the correction.

        Returns:
            An agent for `compare` or `rollout` on an environment without this wrapper.
        """
        options = self._options

        def make(env: Any) -> Residual:
            return Residual(_Corrected(env, **options), Adapted(policy, unwrap(env)))

        return make


class _Corrected(EMOMPC):
    """The guard, an estimator and a delay's prediction all see the corrected action."""

    _correction: Floats | None = None  # at first, as when a budget is planned

    def __init__(self, env: Any, scale: float, **options: Any) -> None:
        super().__init__(env, **options)
        if not (isinstance(space := env.action_space, gym.spaces.Box) and space.is_bounded()):
            raise InputError(f"only an action in a bounded Box can be corrected, not one in {space}")
        self._bounds, self._is_direct = np.array([space.low.ravel(), space.high.ravel()]), False
        self._reach = number("scale", scale, 0, 2) * np.ptp(self._bounds, axis=0) / 2

    def corrected(self, observation: Any, correction: Any) -> Singles:
        given = finite_array("action", np.ravel(finite_array("action", correction)), (self._inputs,))
        self._correction = self._reach * given.clip(-1, 1)
        return self(observation)

    def _amend(self, decided: Decisions) -> None:
        if self._correction is None:
            return
        decided.actions[:] = (decided.actions + self._correction).clip(*self._bounds)
        if decided.memory.size:  # it ends with the action
            decided.memory[:, -self._inputs :] = decided.actions


class Residual:
    """Its `rho` goes to EMOMPC, and to the policy if that takes one."""

    def __init__(self, agent: _Corrected, policy: Adapted) -> None:
        self._agent, self._policy = agent, policy
        self.rho = agent.schedule or agent.rho

    @property
    def rho(self) -> Any:
        return self._agent.rho

    @rho.setter
    def rho(self, rho: Any) -> None:
        self._agent.rho = rho
        if self._policy.takes_rho:
            self._policy.rho = self._agent.rho

    def reset(self) -> None:
        self._agent.reset()
        self._policy.reset()

    def __call__(self, observation: Singles) -> Singles:
        return self._agent.corrected(observation, self._policy(observation))
