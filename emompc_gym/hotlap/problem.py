"""The MOCP of the hot lap: wear against time, over the next six seconds of road."""

from typing import Any

import casadi as ca
import numpy as np

from ..common.checks import number
from ..problem.builtin import BuiltInProblem, figures_of
from ..problem.symbols import named_symbols, soft_max
from ..problem.symmetry.groups import Reflection
from ..race.vehicle import turned
from . import road
from .model import Conditions, motion, pedal_limits, settling
from .vehicle import CARS, GRAVITY, Vehicle, VehicleLike, as_vehicle

STATES = ("v_x", "v_y", "r", "xi", "d")
SLOWEST = 1.3  # times the crawl. A plan over distance has no standstill, so a slower car is taken to be this fast
_MOST_SHARE = 0.94  # of the grip, for the pedal. Nearer the plant's limit too little is left to steer with
# Braking unloads the rear, and soft tyres then let it swing. So the brakes take at most this share of the grip for each
# unit of the rear's cornering stiffness over its load. That limits the model car to 0.6, and not the road car.
_STEADY_BRAKING = 0.105
# Later steps count on less grip and keep further from the edges, so that the next plan always has a way out.
_GRIP_RESERVE, _FURTHER = 0.12, 0.35  # at the horizon: a share, and m for the road car
_FAST = 100.0  # m/s at which the road car would keep a metre further away: small errors grow with the speed
_BALANCE = 0.02  # s for a kJ, for the road car: at this price both objectives pay alike for passing a limit
_STABLE = 2.4  # the longest step that Runge-Kutta's rule takes well, in time constants
_YAW_FREQUENCY = 6.0  # rad/s for the road car, at most


def price_scale(car: Vehicle) -> float:
    """The factor that makes a price of wear for the road car, in s for a kJ, mean the same for this one."""
    return car.tempo / (car.size * car.mass / CARS["road"].mass)


def usual_margin(car: Vehicle) -> float:
    return float(f"{0.65 * car.size**0.55:.2g}")


def _gently_least(first: Any, second: Any) -> Any:
    return -soft_max(-first, -second, 0.02)


def _at_most(duration: Any, rate_squared: Any) -> Any:
    """The duration, but smoothly no more than 1 / rate."""
    return duration / ca.sqrt(ca.sqrt(1 + (rate_squared * duration**2) ** 2))


def share_of_effort(car: Vehicle, v_x: Any, effort: Any, grip: Any = 1.0) -> Any:
    """The force is linear in the effort, from full braking at -1 to full drive at 1. In the pedal it has a kink."""
    braking, drive = pedal_limits(car, v_x, Conditions(grip=grip), _gently_least, _MOST_SHARE)
    rear_load = car.mass * GRAVITY * car.front_length / car.wheelbase
    braking = ca.fmin(braking, _STEADY_BRAKING * car.rear_stiffness / rear_load)
    return (effort + 1) / 2 * (ca.fmax(drive, -braking / 2) + braking) - braking


class HotLapProblem(BuiltInProblem):
    """J1 = the energy that the tyres lose by sliding (kJ), and J2 = the time (s), over a stretch of road.

    It runs over distance, in the 24 steps of docs/hotlap.md, so its unit of time is one step. The states are v_x, v_y,
    r, xi, d, and the `step`, which starts from 0. The controls are the `steering` in rad and the `effort`, from full
    braking at -1 to full drive at 1. The forecasts are each step's `stride` in m and `turn` in rad, and the lane's
    `middle` and `half` width in m. The lane's edges, the tyres' slip and the speed at the end are soft limits.

    The distance to the edges is `margin`, and for the road car 0.25 m more at 50 m/s. Slip angles stay below the tyres'
    peak, and the final speed below the reference car's. Later steps assume up to 12% less grip and keep further from
    the edges, which leaves room to correct errors. If the rear tyres have little cornering stiffness it brakes less
    hard, so as not to spin: the scale model with at most 60% of its grip.

    Args:
        vehicle: as for `HotLapEnv`.
        margin: how far the car aims to keep from the edges, in m; by default 0.65 for the road car.
    """

    insensitive = ("step",)
    closed_loop = "emompc_gym.hotlap.training.loop:InventedRoads"  # its steps are over distance, the plant's in time

    def __init__(self, *, vehicle: VehicleLike = None, margin: float | None = None) -> None:
        self.vehicle = car = as_vehicle(vehicle)
        self.margin = usual_margin(car) if margin is None else number("margin", margin, 0, 100)
        state, control = named_symbols((*STATES, "step")), named_symbols(("steering", "effort"))
        forecast = named_symbols(("stride", "turn", "middle", "half"))
        (v_x, v_y, r, xi, d, step), (steering, effort) = state.elements(), control.elements()
        stride, turn, middle, half = forecast.elements()

        speed, grip = soft_max(v_x, 0.7 * car.crawl, 0.2 * car.crawl), 1 - _GRIP_RESERVE * step / road.STEPS
        share = share_of_effort(car, speed, effort, grip)
        moving = motion(car, ca.vertcat(speed, v_y, r), steering, share, Conditions(tyres=1 / grip, grip=grip))
        forward, sideways = turned(ca.cos(xi), ca.sin(xi), 1, v_y / speed)
        duration = stride * soft_max(1 - turn / stride * d, 0.15, 0.04) / (speed * soft_max(forward, 0.5, 0.05))
        # A slow car takes long over a step, and Runge-Kutta's rule would be unstable. So its velocities are given
        # only as much time as they need to settle, which leaves what they settle to as it is.
        quickest = (settling(car, Conditions()) / speed) ** 2 + (_YAW_FREQUENCY / car.tempo) ** 2
        rates = [
            _at_most(duration, (1.25 * GRAVITY / speed) ** 2) * moving.rates[0],
            _at_most(duration, quickest / _STABLE**2) * moving.rates[1:],
            duration * r - turn,
            duration * speed * sideways,
            1,
        ]

        room = half - self.margin - car.size * (_FURTHER * step / road.STEPS + (speed / (_FAST * car.tempo)) ** 2)
        front, rear = (ca.sqrt(slip**2 + 0.02) for slip in moving.slips)
        limits = [  # each with its price in s for the road car
            ((d - middle - room) / car.size, 0.2),
            ((middle - d - room) / car.size, 0.2),
            # A braked wheel that is turned far pushes the other way, which would be a second minimum.
            (front / 1.5 * (1 + (effort - 1) ** 2 / 2) - 1.2, 0.2),
            (rear / 1.3 - 1, 0.2),
            (xi**2 - 0.8, 3.0),
            (1.1 - v_x / car.crawl, 1.0),
        ]
        both = car.tempo * np.array([1 / (_BALANCE * price_scale(car)), 1])
        # A small price on unbalanced slides and on the last of the pedal. Without it, many plans have several minima.
        calm = (
            0.002 * car.tempo * (steering**2 + share**2 + 3 * share**8 + 2 * (moving.slips[0] - moving.slips[1]) ** 2)
        )
        super().__init__(
            state=state,
            control=control,
            forecast=forecast,
            forecast_times=road.KNOTS["turn"],
            dynamics=ca.vertcat(*rates),
            running_cost=[duration * moving.wear / 1e3, duration + calm],
            terminal_cost=ca.DM(both) * sideways**2,
            soft_inequality=[limit for limit, _ in limits],
            soft_price=np.outer([price for _, price in limits], both),
            terminal_soft_inequality=v_x * float(road.span(car, road.STEPS)) / stride - 1,  # the reference car's speed
            terminal_soft_price=[both],
            control_bounds=([-car.max_steering, -1], [car.max_steering, 1]),
            horizon=road.STEPS,
            symmetries=[Reflection(d, v_y, r, xi, turn, middle, steering)],
            objective_names=["wear (kJ)", "time (s)"],
            name="hotlap",
            values={"vehicle": figures_of(car), "margin": self.margin},
        )
