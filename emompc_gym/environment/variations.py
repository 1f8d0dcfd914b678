"""The options by which episodes differ from each other, and the plant from the controller's model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..codegen.statements import Symbols
from ..common.checks import Floats, choice, finite_array, flag, number, whole
from ..errors import InputError

_FACTOR_RANGE = (0.2, 5.0)
_STRONGEST_WIND = 40.0  # m/s
_LONGEST_DELAY = 1000  # steps


class Variations:
    """The options of docs/training.md, checked.

    Args:
        parameters: the plant's.

    Attributes:
        ranges: the lowest and the highest value of the wind, and then of each factor.
    """

    DEFAULTS: Mapping[str, Any] = {
        **dict.fromkeys(("random_start", "random_course", "random_rho", "observe_rho"), False),
        **{"sensor_noise": 0.0, "action_delay": 0, "wind": 0.0, "gusts": 0.0, "mismatch": None},
    }

    def __init__(self, parameters: Sequence[str], options: Mapping[str, Any]) -> None:
        given = {**self.DEFAULTS, **options}
        self.random_start, self.random_course, self.random_rho, self.observe_rho = (
            flag(name, given[name]) for name in ("random_start", "random_course", "random_rho", "observe_rho")
        )
        self.delay = whole("action_delay, in steps,", given["action_delay"], low=0, high=_LONGEST_DELAY)
        self.gusts, self._noise = number("gusts", given["gusts"], 0, _STRONGEST_WIND), given["sensor_noise"]
        parts = [name for name in parameters if name != "wind"]
        self.ranges = {"wind": checked_range("wind", given["wind"], -_STRONGEST_WIND, _STRONGEST_WIND)}
        if (self.gusts or any(self.ranges["wind"])) and "wind" not in parameters:
            raise InputError('wind and gusts need a plant with the parameter "wind"')
        self.ranges |= dict.fromkeys(parts, (1.0, 1.0))
        mismatch = {} if given["mismatch"] is None else given["mismatch"]
        if not isinstance(mismatch, Mapping):
            raise InputError(f"mismatch must be a dict of factors such as {{'mass': 1.2}}, not {mismatch!r:.80}")
        for part, factor in mismatch.items():
            self.ranges[choice("mismatch", part, parts)] = checked_range(
                f"the factor on {part}", factor, *_FACTOR_RANGE
            )

    @property
    def change_the_plant(self) -> bool:
        return bool(self.gusts) or list(self.ranges.values()) != [(0, 0), *[(1, 1)] * (len(self.ranges) - 1)]

    def steady(self) -> dict[str, Any]:
        """The options for its wind and mismatch alone, each in the middle of its range."""
        middles = {name: (low + high) / 2 for name, (low, high) in self.ranges.items()}
        return {"wind": middles.pop("wind"), "mismatch": middles}

    def noise(self, usual: Mapping[str, float]) -> Floats:
        """The standard deviation on each observation, given those at `sensor_noise=1`."""
        if not isinstance(self._noise, Mapping):
            return number("sensor_noise", self._noise, low=0) * np.array(list(usual.values()))
        given = {choice("observation", k, usual): number(f"the noise on {k}", v, low=0) for k, v in self._noise.items()}
        return np.array([given.get(name, 0.0) for name in usual])


class Now(Symbols):
    """The symbols of a plant. A parameter that never changes is a plain number, which makes shorter code."""

    RESERVED = ("uniform", "range_of", "table_rows", "random_numbers", "action_delay")  # its own members

    def __init__(self, variations: Variations, derived: Callable[["Now"], Mapping[str, Any]]) -> None:
        super().__init__()
        self._ranges, self.random_numbers, self.action_delay = variations.ranges, 0, variations.delay
        steady = {name: low for name, (low, high) in variations.ranges.items() if low == high}
        vars(self).update({name: value for name, value in steady.items() if name != "wind" or not variations.gusts})
        vars(self).update(derived(self))

    def uniform(self, i: int) -> Any:
        """The episode's i-th random number in [0, 1)."""
        self.random_numbers = max(self.random_numbers, whole("the number of a draw", i, low=0, high=1000) + 1)
        return self[f"uniform_{i}"]

    def range_of(self, parameter: str) -> tuple[float, float]:
        return self._ranges[parameter]


def checked_range(name: str, value: Any, low: float, high: float) -> tuple[float, float]:
    ends = finite_array(name, value)
    if ends.shape not in ((), (2,)) or ends.flat[0] > ends.flat[-1]:
        raise InputError(f"{name} must be a number, or (lowest, highest) to draw from; not {value!r:.80}")
    return number(name, ends.flat[0], low, high), number(name, ends.flat[-1], low, high)
