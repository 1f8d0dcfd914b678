"""The options by which episodes differ from each other, and the plant from the controller's model."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from ..common.checks import Floats, choice, finite_array, flag, number, whole
from ..errors import InputError
from . import layout

Record = TypeVar("Record")

_FACTORS = {"mass": layout.MASS, "tyres": layout.TYRES, "battery": layout.BATTERY}
_FACTOR_RANGE = (0.2, 5.0)
_STRONGEST_WIND = 40.0  # m/s
_GUST_DURATION = 3.0  # s: the time constant of their correlation
_LONGEST_DELAY = 1000  # steps


class Variations:
    """The options of docs/training.md, checked.

    Args:
        sensors: for each entry of the plant's observation, the standard deviation of its noise at `sensor_noise=1`.
        parts: which keys `mismatch` may have.
    """

    DEFAULTS: Mapping[str, Any] = {
        **dict.fromkeys(("random_start", "random_course", "random_rho", "observe_rho"), False),
        **{"sensor_noise": 0.0, "action_delay": 0, "wind": 0.0, "gusts": 0.0, "mismatch": None},
    }

    def __init__(self, sensors: Mapping[str, float], parts: Sequence[str], options: Mapping[str, Any]) -> None:
        given = {**self.DEFAULTS, **options}
        self.random_start, self.random_course, self.random_rho, self.observe_rho = (
            flag(name, given[name]) for name in ("random_start", "random_course", "random_rho", "observe_rho")
        )
        self.delay = whole("action_delay, in steps,", given["action_delay"], low=0, high=_LONGEST_DELAY)
        self._gusts = number("gusts", given["gusts"], 0, _STRONGEST_WIND)
        self._noise = _deviations(given["sensor_noise"], sensors)
        self._ranges = {layout.WIND: _range("wind", given["wind"], -_STRONGEST_WIND, _STRONGEST_WIND)}
        self._ranges |= dict.fromkeys(_FACTORS.values(), (1.0, 1.0))
        mismatch = {} if given["mismatch"] is None else given["mismatch"]
        if not isinstance(mismatch, Mapping):
            raise InputError(f"mismatch must be a dict of factors such as {{'mass': 1.2}}, not {mismatch!r:.80}")
        for part, factor in mismatch.items():
            slot = _FACTORS[choice("mismatch", part, parts)]
            self._ranges[slot] = _range(f"the factor on {part}", factor, *_FACTOR_RANGE)

    @property
    def change_the_plant(self) -> bool:
        return bool(self._gusts) or list(self._ranges.values()) != [(0, 0), *[(1, 1)] * len(_FACTORS)]

    def range(self, slot: int) -> tuple[float, float]:
        return self._ranges[slot]

    def value(self, row: ca.SX, slot: int) -> Any:
        """For the model: a number if it never changes, which makes shorter code, or else the row's entry."""
        low, high = self._ranges[slot]
        return row[slot] if low < high or (slot == layout.WIND and self._gusts) else low

    def fill(self, constants: Floats, h: float, low: Sequence[float], high: Sequence[float]) -> None:
        """Write them into the kernels' constants. `low` and `high` bound the observation."""
        constants[[layout.RANDOM_START, layout.RANDOM_COURSE]] = self.random_start, self.random_course
        constants[[layout.RANDOM_RHO, layout.OBSERVE_RHO]] = self.random_rho, self.observe_rho
        constants[[layout.DELAY, layout.GUSTS, layout.NOISY]] = self.delay, self._gusts, self._noise.any()
        constants[layout.GUST_MEMORY] = math.exp(-h / _GUST_DURATION)
        constants[layout.RANGES : layout.NOISE] = np.ravel(list(self._ranges.values()))
        constants[layout.NOISE :][: 3 * len(self._noise)] = np.column_stack([self._noise, low, high]).ravel()


def altered(record: Record, **fields: Any) -> Record:
    """A copy of a frozen dataclass, whose new fields may be CasADi expressions."""
    changed = copy.copy(record)
    vars(changed).update(fields)
    return changed


def _range(name: str, value: Any, low: float, high: float) -> tuple[float, float]:
    ends = finite_array(name, value)
    if ends.shape not in ((), (2,)) or ends.flat[0] > ends.flat[-1]:
        raise InputError(f"{name} must be a number, or (lowest, highest) to draw from; not {value!r:.80}")
    return number(name, ends.flat[0], low, high), number(name, ends.flat[-1], low, high)


def _deviations(noise: Any, sensors: Mapping[str, float]) -> Floats:
    if not isinstance(noise, Mapping):
        return number("sensor_noise", noise, low=0) * np.array(list(sensors.values()))
    given = {choice("observation", k, sensors): number(f"the noise on {k}", v, low=0) for k, v in noise.items()}
    return np.array([given.get(name, 0.0) for name in sensors])
