"""What `PreviewMPC` solves on a track and on a route."""

from typing import Any

import casadi as ca
import numpy as np

from ..codegen.kernel import Kernel
from ..common.checks import Floats
from ..cruise import model
from ..cruise.corridor import GENTLE, STOP_TOLERANCE, Corridor
from ..cruise.env import EVCruiseEnv
from ..cruise.optimum.programme import mesh_positions
from ..cruise.preview.braking import hard_braking
from ..cruise.problem import demand
from ..environment.single import simulator_of
from ..problem.integrators import runge_kutta
from ..problem.symbols import soft_max
from ..race.env import RaceTrackEnv
from ..race.vehicle import MAX_STEERING, along_track, substeps_for
from .classical.steering import inside_gain

Situation = tuple[Floats, Floats, Floats, Floats]  # state, each step's data, lower and upper bounds


class TrackPreview:
    """The state is (v_y, r, xi, d) along the track. d_max is soft, so that there always is a solution."""

    def __init__(self, plant: RaceTrackEnv, horizon: int) -> None:
        self._track = simulator_of(plant).only_course("PreviewMPC")
        self._share = plant.observation_names.index("lap_share")
        speed, dt = plant.speed, 0.15 * plant.problem.h * plant.problem.horizon
        self._ahead = speed * dt * (np.arange(horizon) + 0.5)
        x, steering, data = ca.SX.sym("x", 4), ca.SX.sym("steering"), ca.SX.sym("data", 2)
        kappa, price = data.elements()

        def rates(state: ca.SX) -> ca.SX:
            """Of the state, then of the time gained on the centre line."""
            nearness = soft_max(1 - kappa * state[3], 0.2, 0.01)
            *own, along = along_track(plant.vehicle, speed, state, steering, kappa, nearness).elements()
            # Speed that comes from sliding sideways is not counted, or weaving would pay.
            return ca.vertcat(*own, along / ca.sqrt(speed**2 + state[0] ** 2) - 1)

        end, substeps = ca.vertcat(x, 0), substeps_for(plant.vehicle, speed, dt, time_constants=1.5)
        for _ in range(substeps):
            end = runge_kutta(rates, end, dt / substeps)
        beyond = ca.fmax(0, end[3] ** 2 / plant.problem.d_max**2 - 1)
        effort = plant.problem.control_weight * (0.1 + 0.01 * price) * steering**2
        cost = dt * (end[3] ** 2 + effort + (20 + price) * beyond**2) - price * end[4]
        self.stage = ca.Function("stage", [x, steering, data], [end[:4], cost / (1 + 0.01 * price)], {"cse": True})
        self.terminal = ca.Function("terminal", [x, data], [0])

    def situation(self, observation: Floats, rho: float) -> Situation:
        curvatures = self._track.curvature(observation[self._share] * self._track.length + self._ahead)
        upper = np.tile([np.inf] * 4 + [MAX_STEERING], (len(curvatures) + 1, 1))
        return (
            observation[:4],
            np.column_stack([curvatures, np.full(len(curvatures), 2 * inside_gain(rho))]),
            -upper,
            upper,
        )

    def action(self, observation: Floats, steering: float) -> Floats:
        return np.array([steering / MAX_STEERING]).clip(-1, 1)


def price_of_time(rho: Any, in_papers_corridor: bool) -> Any:
    """On a route, in W. Without the floor it has the range of EMOMPC's with preview."""
    return 400.0 * (150e3 / 400.0) ** rho if in_papers_corridor else 300.0 * (80e3 / 300.0) ** rho - 250


class RoutePreview:
    """The state is v² at the positions of a coarse mesh, bounded by a corridor. The control is the acceleration."""

    _CRAWL = 0.25  # m²/s²: the plan passes a stop this slowly, as time is not differentiable at rest

    def __init__(self, plant: EVCruiseEnv, horizon: int, filtered: bool, is_papers: bool) -> None:
        car, self._is_papers = plant.vehicle, is_papers
        self._corridor = (
            Corridor() if is_papers else Corridor(0, model.full_torque_acceleration(car), hard_braking(car))
        )
        self._route, self._horizon = simulator_of(plant).only_course("PreviewMPC"), horizon
        self._share = plant.observation_names.index("route_share")
        positions = mesh_positions(self._route, self._corridor, refinement=0.3)
        # The road goes on past its end, so that the horizon always has its length.
        self._positions = np.append(positions, positions[-1] + 10 * np.arange(1, horizon + 40))
        self._floors, self._ceilings = np.clip(self._corridor.squares(self._route, self._positions), self._CRAWL, None)

        square, acceleration, data = ca.SX.sym("square"), ca.SX.sym("acceleration"), ca.SX.sym("data", 3)
        distance, grade, price = data.elements()
        end = square + 2 * acceleration * distance
        speed = (ca.sqrt(soft_max(square, 0, 0.02)) + ca.sqrt(soft_max(end, 0, 0.02))) / 2
        least = model.Battery(car, ca.SX([0, plant.charge, 0, 0])).power_range()[0]
        power = soft_max(demand(car, speed, acceleration, grade)[0], least, 1000)
        unit = 10e3 + price
        self.stage = ca.Function(
            "stage", [square, acceleration, data], [end, (power + price) * distance / speed / unit]
        )
        self.terminal = ca.Function("terminal", [square, data], [-model.inertia(car) * square / 2 / unit])
        task = plant.plant.task if is_papers else plant.plant.with_preview
        self._action = Kernel(task.accelerating(plant.observation_names, filtered))

    def situation(self, observation: Floats, rho: float) -> Situation:
        v, position = observation[0], min(1.0, observation[self._share]) * self._route.length
        # A position that is very near would make the first control stiff; the safety filter sees to what is there.
        first = np.searchsorted(self._positions, position + max(STOP_TOLERANCE, 0.5 * v))
        window = slice(first, first + self._horizon)
        positions = np.append(position, self._positions[window])
        distances, reach = np.diff(positions), positions[1:] - position
        grades = np.tan(np.arcsin(np.diff(self._route.height(positions)) / distances))
        price, most = price_of_time(rho, self._is_papers), self._corridor.acceleration

        upper = np.tile([np.inf, most], (self._horizon + 1, 1))
        lower = -upper
        # The bounds give way to a car that is already outside them.
        upper[1:, 0] = np.maximum(self._ceilings[window], v**2 - 1.95 * most * reach) + 1e-3
        lower[1:, 0] = np.minimum(self._floors[window], v**2 + 2 * GENTLE * reach)
        return np.array([v**2]), np.column_stack([distances, grades, np.full(self._horizon, price)]), lower, upper

    def action(self, observation: Floats, acceleration: float) -> Floats:
        return self._action(np.append(observation, acceleration))
