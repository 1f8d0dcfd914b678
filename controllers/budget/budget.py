"""The schedule that keeps a budget."""

import math
import re
from collections.abc import Mapping
from typing import Any

from ...common.checks import choice, number
from ...environment.declarations import Meter
from ...environment.single import simulator_of
from ...errors import InputError
from ..following import Follower, Setting
from ..schedules import Schedule
from .feedback import Feedback
from .plans import plans_for


class Budget(Schedule):
    """A preference that keeps one objective within a limit, and makes the other as small as it can. See
    docs/preference.md.

    It turns rho by feedback on what has been spent, and on what the rest of the episode is expected to cost. The agent
    finds that out when it gets the budget, on a copy of its environment. It then refuses one that it cannot meet.

    Args:
        limit: the one limit, for a whole episode: `time=` in s; `energy_kwh=` on a route; `deviation=` in m² s on the
            race track; `wear=` in J on the hot lap; or an objective of your own by its name.

    Example:
        >>> import gymnasium as gym
        >>> from emompc_gym import rollout
        >>> from emompc_gym.controllers import EMOMPC
        >>> env = gym.make("emompc_gym/EVCruise-v0", route="simple")
        >>> round(rollout(env, EMOMPC(env, Budget(time=130), preview=True)).objectives[1].item())
        130
    """

    _needs_a_finished_agent = True

    def __init__(self, /, **limit: float) -> None:
        if len(limit) != 1:
            raise InputError(f"a Budget takes one limit, as in Budget(time=420); not {len(limit)}")
        ((self._name, given),) = limit.items()
        self._limit = number(self._name, given)

    def __repr__(self) -> str:
        return f"Budget({self._name}={self._limit:g})"

    def _follower(self, setting: Setting, agent: Any, env: Any) -> Follower:
        if env is None:
            raise InputError("a Budget is planned on the agent's environment, which is gone; make a new agent with it")
        meter = _named(simulator_of(env).plant.meters(), self._name)
        plans = plans_for(agent, env, meter, self._limit)
        if self._limit < plans.least - 1e-9 * abs(plans.least):
            raise InputError(f"{self} cannot be met. The least that can is {self._name}={_rounded_up(plans.least):g}")
        feedback = Feedback(plans, meter, self._limit, setting.legend.names)
        alarm = f"{self} is out of reach from here, so the agent saves all that it can"
        return Follower(setting, feedback.first_weights(setting.legend.objectives), feedback, feedback.memory, alarm)


def _named(meters: Mapping[str, Meter], name: str) -> Meter:
    """A unit in brackets may be left out, and an underscore may stand for a space."""
    short = {re.sub(r"\s*[(\[].*", "", each).replace(" ", "_"): meter for each, meter in meters.items()}
    if name in short and len(short) == len(meters):
        return short[name]
    return meters[choice("objective", name, meters)]


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(abs(value) or 1)) - 4)
    return math.ceil(value / unit - 1e-6) * unit
