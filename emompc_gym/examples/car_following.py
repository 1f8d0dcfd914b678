"""The electric car follows a leader that drives a cycle: the energy that it loses, against the error from a time gap.

It keeps a least gap and a limit on jerk, and knows the leader's speed for the next seconds.
"""

from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from emompc_gym import Problem, ProblemEnv
from emompc_gym.cruise import Vehicle

H, LEAST_GAP, STANDING_GAP, TIME_GAP, MOST_JERK = 0.5, 3.0, 6.0, 1.5, 2.0  # s, m, m, s, m/s³
# The urban cycle of UNECE Regulation 83 (ECE-15), without its gear changes: seconds, and km/h.
URBAN_CYCLE = (
    [0, 11, 15, 23, 28, 49, 61, 85, 96, 117, 143, 155, 163, 176, 188, 195],
    [0, 0, 15, 15, 0, 0, 32, 32, 0, 0, 50, 50, 35, 35, 0, 0],
)


def problem(car: Vehicle | None = None) -> Problem:
    car = car or Vehicle()
    gap, speed, acceleration, jerk, leader = map(ca.SX.sym, ("gap", "speed", "acceleration", "jerk", "leader"))
    road = car.road_load[0] + car.road_load[1] * speed + car.road_load[2] * speed**2
    torque = ((car.mass + car.rotating_mass) * acceleration + road) * car.wheel_radius / car.gear_ratio
    shaft, (copper, iron, inverter) = speed * car.gear_ratio / car.wheel_radius, car.motor_loss
    power = torque * shaft
    gears = (1 - car.transmission_efficiency) * ca.sqrt(power**2 + 1e6)  # a smooth |power|
    # What goes into motion comes back, so the losses are what counts.
    lost = (road * speed + copper * torque**2 + iron * shaft + inverter * power**2 + gears) / 3600
    error, roughness = gap - STANDING_GAP - TIME_GAP * speed, 0.01 * jerk**2
    return Problem(
        name="car following",
        state=[gap, speed],
        control=acceleration,
        control_rate=jerk,
        rate_bounds=(-MOST_JERK, MOST_JERK),
        forecast=leader,
        forecast_times=[0, 1, 2, 4, 6, 8],
        dynamics=[leader - speed, acceleration],
        running_cost=[lost + roughness, error**2 + acceleration**2 + roughness],
        terminal_cost=[0.004 * error**2 + 0.05 * (speed - leader) ** 2] * 2,  # or dropping back would cost nothing
        objective_names=["energy lost (Wh)", "gap error"],
        inequality=[gap >= LEAST_GAP, speed >= 0],
        control_bounds=(-3, 2),
        horizon=16,
        h=H,
    )


def make(cycle: tuple[ArrayLike, ArrayLike] = URBAN_CYCLE, **options: Any) -> ProblemEnv:
    """`cycle` holds times in s and the leader's speeds in km/h."""
    times, speeds = np.asarray(cycle, float)
    leader = np.interp(np.arange(0, times[-1], H), times, speeds / 3.6)
    fastest = 1.15 * leader.max()
    ranges = {"gap": {"from": 0, "to": 30 + 2 * TIME_GAP * fastest}, "speed": {"from": 0, "to": fastest}}
    usual: dict[str, Any] = {"start": [STANDING_GAP + TIME_GAP * leader[0], leader[0]], "max_steps": len(leader)}
    return ProblemEnv(problem(), ranges, forecast={"leader": leader}, **usual | options)
