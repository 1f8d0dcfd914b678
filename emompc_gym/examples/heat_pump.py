"""A heat pump warms a house, with forecasts of the price and the weather: the bill against discomfort.

Time is in hours, power in kW and temperatures in °C.
"""

from typing import Any

import casadi as ca
import numpy as np

from emompc_gym import Problem, ProblemEnv

AIR, WALLS = 3.0, 20.0  # kWh/K
AIR_TO_WALLS, AIR_TO_OUTDOORS, WALLS_TO_OUTDOORS = 1.0, 0.12, 0.12  # kW/K
H, STEPS = 0.5, 96


def problem() -> Problem:
    air, walls, power, price, outdoor = (ca.SX.sym(name) for name in ("air", "walls", "power", "price", "outdoor"))
    heat, to_walls = (3.2 + 0.08 * outdoor) * power, AIR_TO_WALLS * (air - walls)  # it is less efficient in the cold
    discomfort = ca.fmax(0, 20.5 - air) ** 2 + ca.fmax(0, air - 23) ** 2
    wear = 0.02 * power**2
    return Problem(
        name="heat pump",
        state=[air, walls],
        control=power,
        forecast=[price, outdoor],
        forecast_times=[0, 1, 2, 4, 6, 9],
        dynamics=[
            (heat - to_walls - AIR_TO_OUTDOORS * (air - outdoor)) / AIR,
            (to_walls - WALLS_TO_OUTDOORS * (walls - outdoor)) / WALLS,
        ],
        running_cost=[price * power + wear, discomfort + 0.02 * (price * power + wear)],
        objective_names=["bill", "discomfort"],
        soft_inequality=air >= 18,  # however frugal
        soft_price=2,
        control_bounds=(0, 4),
        horizon=18,
        h=H,
    )


def days(count: int = 30, seed: int = 0) -> dict[str, list[np.ndarray]]:
    """Invented series, each of two days and a horizon: dear mornings and evenings, and cold nights."""
    rng, angle = np.random.default_rng(seed), np.arange(STEPS + 20) * H * 2 * np.pi / 24
    prices = [rng.uniform(0.22, 0.34) + rng.uniform(0.05, 0.15) * np.sin(2 * angle - 2.4) for _ in range(count)]
    weather = [rng.uniform(-4, 8) - rng.uniform(1, 5) * np.cos(angle - 0.8) for _ in range(count)]
    return {"price": prices, "outdoor": weather}


def make(**options: Any) -> ProblemEnv:
    ranges = {"air": {"from": 16, "to": 24}, "walls": {"from": 14, "to": 22}}
    return ProblemEnv(problem(), ranges, **{"forecast": days(), "max_steps": STEPS, **options})
