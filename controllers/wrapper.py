"""An environment whose action is the preference, with EMOMPC beneath it."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from ..common.checks import Floats, Singles, finite_array, whole
from ..environment.single import objective_count, unwrap
from ..errors import InputError
from ..evaluation.agents import Adapted
from .emompc import EMOMPC


class AgentWrapper(gym.Wrapper):
    """It stands between a learner and an EMOMPC `agent`, which drives a single environment."""

    agent: EMOMPC

    def __init__(self, env: gym.Env) -> None:
        if not isinstance(env, gym.Env):
            raise InputError(
                f"{type(self).__name__} wraps a single environment. For several, use "
                f'gymnasium.make_vec(id, n, vectorization_mode="sync", wrappers=[{type(self).__name__}])'
            )
        if env.action_space != unwrap(env).action_space:
            raise InputError("a wrapper changes this environment's action, and EMOMPC needs the plant's own")
        super().__init__(env)
        self._observation: Any = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._observation, info = self.env.reset(seed=seed, options=options)
        self.agent.reset()
        return self._observation.copy(), info


class RhoAction(AgentWrapper, gym.utils.RecordConstructorArgs):
    """A wrapper whose action is rho, with EMOMPC beneath it. See docs/preference.md.

    The action is in [0, 1], of shape (1,). With more objectives it has a weight for each, which need not sum to 1. The
    reward stays the environment's, weighted by its own `rho`, so that is what an agent on top learns to serve.

    Args:
        env: a single environment that EMOMPC can drive.
        hold: samples for which an action holds. Their rewards are summed.
        options: for `EMOMPC`.
    """

    def __init__(self, env: gym.Env, hold: int = 1, **options: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, hold=hold, **options)
        super().__init__(env)
        self.hold, self.agent = whole("hold", hold), EMOMPC(env, **options)
        self._options = options
        objectives = objective_count(env)
        self.action_space = gym.spaces.Box(0, 1, (1 if objectives == 2 else objectives,), np.float32)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        self.agent._weights = _weights(action, self.action_space.shape)
        if self._observation is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        total: Any = 0.0
        vector, news = np.float32(0), {}
        for _ in range(self.hold):
            self._observation, reward, terminated, truncated, info = self.env.step(self.agent(self._observation))
            total, vector = total + reward, vector + info["vector_reward"]
            news |= info
            if terminated or truncated:
                break
        return self._observation.copy(), total, terminated, truncated, news | {"vector_reward": vector}

    def controller(self, policy: Any) -> Callable[[Any], "Supervised"]:
        """Put a policy that was trained here on top of EMOMPC.

        Args:
            policy: any agent that is not a class, whose action is rho.

        Returns:
            An agent for `compare` or `rollout` on an environment without this wrapper.
        """

        def make(env: Any) -> Supervised:
            return Supervised(
                EMOMPC(env, **self._options), Adapted(policy, unwrap(env)), self.hold, self.action_space.shape
            )

        return make


class Supervised:
    """Its `rho` is the preference that the policy is asked to serve, if the policy takes one."""

    def __init__(self, agent: EMOMPC, policy: Adapted, hold: int, shape: Any) -> None:
        self._agent, self._policy, self._hold, self._shape, self._steps = agent, policy, hold, shape, 0

    @property
    def rho(self) -> Any:
        if not self._policy.takes_rho:
            raise AttributeError("this policy takes no preference")
        return self._policy.rho

    @rho.setter
    def rho(self, rho: Any) -> None:
        self._policy.rho = rho

    def reset(self) -> None:
        self._steps = 0
        self._agent.reset()
        self._policy.reset()

    def __call__(self, observation: Singles) -> Singles:
        if self._steps % self._hold == 0:
            self._agent._weights = _weights(self._policy(observation), self._shape)
        self._steps += 1
        return self._agent(observation)


def _weights(action: Any, shape: Any) -> Floats:
    values = finite_array("action", np.atleast_1d(finite_array("action", action)), shape).clip(0, 1)
    if len(values) == 1:
        return np.array([1 - values[0], values[0]])
    return values / values.sum() if values.any() else np.full(len(values), 1 / len(values))
