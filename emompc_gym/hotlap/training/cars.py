"""The cars on which a hot-lap library is polished. Many are a little unlike the model, and it is not told how."""

import numpy as np

from ...common.checks import Floats, Integers
from .hardship import Hardship

# For each way in which a car may differ: the model's value, and the ends of a draw. Units are the road car's.
_DRAWS = {
    "mass": (1, 0.85, 1.3),
    "tyres": (1, 0.75, 1.3),
    "rear_tyres": (1, 0.85, 1.15),
    "grip": (1, 0.95, 1.05),
    "rear_drive": (0, -1, 1),
    "wind": (0, -4, 4),
    "linearity": (0, -0.8, 1.2),
    "lag": (0, -0.08, 0.08),  # the steering's time constant
    "slowness": (0, -1, 1),  # 1 / the steering's greatest rate
    "lateness": (0, -1.5, 1.5),  # of both actions, in samples
    "noise": (0, -1, 0.9),  # as for `sensor_noise`
}
_UP_TO_ONE = ("linearity", "lag", "slowness", "lateness", "noise")  # they are cut to [0, 1], so half stay 0
_SLIPPERY = 0.35  # of the runs
_PRICES = 0.0028, 0.0048  # of wear, in s for a kJ, at the two least grips. Flat out there is no time for a reserve

NAMES = tuple(_DRAWS)


def drawn_cars(seeds: Integers, prices: Floats, hardship: Hardship) -> dict[str, Floats]:
    """One for each seed, to be driven at that price of wear for the road car."""
    *draws, unlike, slippery, wetness = np.transpose(
        [np.random.default_rng(each).random(len(NAMES) + 3) for each in seeds]
    )
    level = (1.5 * (unlike - hardship.as_modelled) / (1 - hardship.as_modelled)).clip(0, 1)
    cars = {
        name: usual + level * (low + draw * (high - low) - usual)
        for (name, (usual, low, high)), draw in zip(_DRAWS.items(), draws, strict=True)
    }
    least = np.interp(np.log(prices), np.log(_PRICES), hardship.least_grips)
    cars["grip"] = np.where(slippery < _SLIPPERY, least + wetness**2 * (1 - least), cars["grip"])
    return cars | {name: cars[name].clip(0, 1) for name in _UP_TO_ONE}
