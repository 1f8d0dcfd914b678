"""One episode of a controller on an environment."""

import os
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

from ..common.figures import Figure, make_figure
from ..environment.episode import Episode
from ..environment.plant import Outline
from ..environment.problems.foreign import described
from ..environment.single import simulator_of, unwrap
from ..errors import InputError
from .agents import Adapted, is_factory


@dataclass(frozen=True, eq=False, repr=False)
class Rollout(Episode):
    """An episode of n steps, as `rollout` returns it.

    Attributes:
        times: (n + 1,), in the plant's unit of time, from 0.
        states: (n + 1, states), in the plant's own units, the start included.
        observations: (n + 1, entries), likewise.
        actions: (n, inputs), as they were applied.
        rewards: (n,), what the environment paid at each step.
        vector_rewards: (n, objectives), the same for each objective.
        rho: (n,), the agent's preference at each step; NaN for an agent that has none. With more than two objectives
            each row holds their weights.
        info: the environment's, from the last step.
    """

    _plant: Outline = field(repr=False)
    _course: Any = field(default=None, repr=False)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the episode.

        Args:
            path: a file to save the picture to, such as "lap.png". Without one, pyplot shows it.

        Returns:
            The Matplotlib figure.
        """
        return make_figure(lambda figure: self._plant.draw(self, self._course, figure), path)

    def __repr__(self) -> str:
        objectives = ", ".join(f"{value:.6g}" for value in self.objectives)
        ending = "finished" if self.finished else self.info["ending"]
        return f"<Rollout of {len(self.actions)} steps, {ending}, objectives ({objectives})>"


def rollout(env: gym.Env, agent: Any, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Rollout:
    """Reset `env` and `agent`, and run one episode.

    Args:
        env: one of ours, one in a `ProblemWrapper`, or a plain MO-Gymnasium environment.
        agent: a controller, a function from observation to action, or a Stable-Baselines3 or MORL-Baselines model.
            One that takes `(observation, info)` gets both.
        seed: for `env.reset`. The same seed gives the same episode.
        options: for `env.reset`, such as `{"state": x}`.

    Returns:
        A `Rollout`, with all that happened at each step.

    Example:
        >>> import gymnasium as gym
        >>> from emompc_gym.controllers import EMOMPC
        >>> env = gym.make("emompc_gym/RaceTrack-v0", track="harbour")
        >>> lap = rollout(env, EMOMPC(env, rho=0.8), seed=0)
        >>> lap.finished, lap.objectives.shape
        (True, (2,))
    """
    single = unwrap(env := described(env))
    if not isinstance(env, gym.Env):
        raise InputError("rollout runs a single environment, not a vector of them")
    if isinstance(agent, type):
        raise InputError(f"agent is a class; make one first, as in {agent.__name__}(env)")
    agent = Adapted(agent(env) if is_factory(agent) else agent, single)
    flat = simulator_of(env).legend.flat

    observation, info = env.reset(seed=seed, options=options)
    agent.reset()
    states, observations, steps = [single.state], [np.array(flat(observation))], []
    over = False
    while not over:
        action = agent(observation, info)
        observation, reward, terminated, truncated, info = env.step(action)
        steps.append((np.array(action), reward, info["vector_reward"], agent.rho))
        states.append(single.state)
        observations.append(np.array(flat(observation)))
        over = terminated or truncated
    if "ending" not in info:  # a wrapper ended the episode
        about = simulator_of(env)
        so_far = {} if "objectives" in info else about.info(single.get_state()["memory"], about.report)
        info = {**info, **so_far, "finished": False, "ending": "time_limit"}
    held = env.get_wrapper_attr("hold") if env.has_wrapper_attr("hold") else 1  # by `RhoAction`
    times = single.h * held * np.arange(len(states), dtype=np.float64)
    actions, rewards, vector_rewards, rho = map(np.array, zip(*steps, strict=True))
    applied = np.clip(actions.reshape(len(actions), -1), *single.plant.action_bounds, dtype=np.float64)
    recorded = times, np.array(states), np.array(observations), applied, rewards, vector_rewards, rho
    return Rollout(*recorded, info, single.plant, single.course)
