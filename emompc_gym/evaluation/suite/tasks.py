"""What each version of the suite fixes. Once released, a version never changes; only stored agents may be added."""

import importlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym

from ...registration import PLANTS

_TENTHS = tuple(step / 10 for step in range(11))


class SuiteTask(NamedTuple):
    """One of our plants or a module of the gallery, in one setting."""

    plant: str
    options: Mapping[str, Any]
    seeds: range = range(5000, 5010)  # of the test episodes. On a plant, each is also that of its own random course
    rhos: tuple[float, ...] = _TENTHS

    def episode_name(self, seed: int) -> str:
        return f"random-{seed}" if self.plant in PLANTS else f"seed {seed}"

    def make(self, seed: int) -> gym.Env:
        if self.plant not in PLANTS:
            return importlib.import_module(f"emompc_gym.examples.{self.plant}").make(**self.options)
        course: dict[str, Any] = {PLANTS[self.plant].course_kind.noun: self.episode_name(seed)}
        return gym.make(PLANTS[self.plant].identifier, **course, **self.options)


def _in_both_settings(disturbances: Mapping[str, Mapping[str, Any]]) -> dict[str, SuiteTask]:
    return {
        f"{plant}-{setting}": SuiteTask(plant, options)
        for plant, disturbed in disturbances.items()
        for setting, options in (("nominal", {}), ("disturbed", disturbed))
    }


VERSIONS = {
    1: _in_both_settings(
        {
            "race": {"sensor_noise": 1, "action_delay": 1, "gusts": 4, "mismatch": {"mass": 1.2, "tyres": 0.85}},
            "hotlap": {"sensor_noise": 1, "action_delay": 1, "gusts": 4, "mismatch": {"mass": 1.1, "grip": 0.9}},
            "cruise": {"action_delay": 1, "wind": 4, "gusts": 2, "mismatch": {"mass": 1.15}},
            "planar_quadrotor": {"sensor_noise": 1, "mismatch": {"mass": 1.1}},
            "suspension": {"sensor_noise": 1},
            "reactor": {"sensor_noise": 1},
            "heat_pump": {"sensor_noise": 1},
        }
    )
}
