"""The global optimum of a whole route, by dynamic programming over position and speed."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ...codegen.kernel import Kernel
from ...common.checks import Floats, Singles, finite_array, number, whole
from ...common.interrupts import finishing
from ...courses.route.route import Route
from ...errors import InputError
from ...problem.symbols import names_of
from .. import model
from ..corridor import ACCELERATION, Corridor
from ..vehicle import Vehicle
from .programme import Mesh, make_mesh, mesh_around, solve_backwards, trace

_PRICES = np.concatenate([[0], np.geomspace(100, 1e5, 44), [2e5, 5e5, 1e7]])  # W
_FINER = (0.5, 0.5, 0.25, 0.25, 0.1)  # shares of the mesh's spacing
_USABLE = 0.95  # of the battery's energy; the rest is lost inside it
_POLICY_BYTES = 200 * 10**6
_SHORTFALL_PRICE = 1e9  # J for each m²/s² and metre below the corridor, which a weak car cannot help on a hill


@dataclass(frozen=True, eq=False)
class GlobalFront:
    """The trips that minimise energy + price · time, from the most frugal to the fastest.

    Attributes:
        prices: (trips,), of time, in W.
        times: (trips,), in s, the waits included.
        energies: (trips,), at the battery's terminals, in kWh.
        positions, speeds: each trip's plan in m and m/s: (points,) and (trips, points), with constant acceleration in
            between.
    """

    prices: Floats
    times: Floats
    energies: Floats
    speeds: Floats
    positions: Floats
    _action: ca.Function = field(repr=False)
    _h: float = field(repr=False)

    def energy_at(self, time: ArrayLike) -> Floats:
        """The least energy for a trip.

        It is the highest of the front's tangents, so between two trips it errs low and flatters no controller.

        Args:
            time: the trip's duration in s; a number or an array.

        Returns:
            In kWh, in the shape of `time`. It is NaN for a time that is clearly shorter than the fastest trip's.
        """
        times = finite_array("time", time)
        gained = self.times - np.maximum(times, self.times[-1])[..., np.newaxis]
        least = np.max(self.energies + self.prices * gained / 3.6e6, axis=-1)
        return np.where(times < 0.998 * self.times[-1], np.nan, least)[()]

    def driver(self, trip: int) -> Callable[[Singles], Singles]:
        """Replay a plan in the environment.

        Args:
            trip: its index.

        Returns:
            An agent that follows it, as a function from observation to action.
        """
        squares = self.speeds[whole("trip", trip, -len(self.times), len(self.times) - 1)] ** 2
        share = names_of(self._action.sx_in(0)).index("route_share")

        @finishing
        def follow(observation: Singles) -> Singles:
            v, position = float(observation[0]), float(observation[share]) * self.positions[-1]
            # Just after a stop the car may still be short of it, so it looks beyond.
            ahead = max(v * self._h, 0.05)
            wanted = np.interp(position + ahead, self.positions, squares)
            acceleration = (wanted - v**2) / (2 * ahead) if v > 0 else ACCELERATION / 2
            return self._action(np.append(observation, acceleration)).full().ravel().astype(np.float32)

        return follow


def best_trips(
    route: Route,
    vehicle: Vehicle,
    charge: float,
    refinement: float = 1.0,
    prices: ArrayLike | None = None,
    corridor: Corridor | None = None,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The first fields of a `GlobalFront`; `global_front` describes the arguments."""
    rates = _PRICES if prices is None else np.sort(finite_array("prices", prices).ravel())
    if not len(rates) or rates[0] < 0:
        raise InputError("prices must be one or more numbers that are not negative")
    mesh = make_mesh(route, corridor or Corridor.widest(vehicle, route), number("refinement", refinement, 0.1, 8))
    edge = Kernel(_edge_function(vehicle, charge))
    groups = np.array_split(rates, min(len(rates), -(-2 * len(mesh.squares) * len(rates) // _POLICY_BYTES)))
    squares, totals = (np.vstack(parts) for parts in zip(*(_solve(mesh, edge, group) for group in groups), strict=True))
    if corridor is None:
        squares, totals = _refined(mesh, edge, rates, squares)

    waiting = route.stop_times.sum()
    energies = (totals[:, 0] + vehicle.auxiliary_power * waiting) / 3.6e6
    possible = 3.6e6 * energies < _USABLE * vehicle._energy_below(charge)
    if not possible.any():
        raise InputError(f"the most frugal trip needs {energies[0]:.3g} kWh, more than the battery holds at its charge")
    times, speeds = totals[:, 1] + waiting, np.sqrt(squares)
    return rates[possible], times[possible], energies[possible], speeds[possible], mesh.positions


def _refined(mesh: Mesh, edge: Kernel, prices: Floats, squares: Floats) -> tuple[Floats, Floats]:
    """On finer meshes around each trip, since the best ones ride the car's limits, and those lie between the nodes."""
    trips, totals = squares.copy(), np.zeros((len(prices), 2))
    for i, share in itertools.product(range(len(prices)), _FINER):
        (trips[i],), (totals[i],) = _solve(mesh_around(mesh, trips[i], share), edge, prices[[i]])
    best = (totals[:, 0] + np.outer(prices, totals[:, 1])).argmin(axis=1)  # a neighbour's may have come out better
    return trips[best], totals[best]


def _solve(mesh: Mesh, edge: Kernel, prices: Floats) -> tuple[Floats, Floats]:
    """For each price, v² at each position and the trip's energy and time."""
    policy = np.zeros((len(mesh.squares), len(prices)), dtype=np.int16)
    values = np.zeros((2, np.diff(mesh.offsets).max(), len(prices)))
    solve_backwards(edge.address, mesh, prices, _SHORTFALL_PRICE, values, policy, np.zeros(4))
    if not np.isfinite(values[0, 0]).all():
        raise InputError("the vehicle cannot drive this route: a hill is too steep for its motor or its battery")
    squares, totals = np.zeros((len(prices), len(mesh.positions))), np.zeros((len(prices), 2))
    trace(edge.address, mesh, policy, squares, totals, np.zeros(4))
    return squares, totals


def _edge_function(vehicle: Vehicle, charge: float) -> ca.Function:
    """(v² before, v² after, distance, grade) -> energy and time at constant acceleration; infinite if out of reach."""
    edge = ca.SX.sym("edge", 4)
    first, last, distance, grade = ca.sqrt(edge[0]), ca.sqrt(edge[1]), edge[2], edge[3]
    battery, time = model.Battery(vehicle, ca.SX([0, charge, 0, 0])), 2 * distance / (first + last)
    energy = 0
    for share in (0.5 - 12**-0.5, 0.5 + 12**-0.5):  # Gauss's rule
        v = first + share * (last - first)
        asked = model.inertia(vehicle) * (edge[1] - edge[0]) / (2 * distance) + model.resistance(vehicle, v, grade)
        force, power = model.drive(vehicle, battery, v, asked)
        is_beyond = ca.logic_or(force < asked, asked < -vehicle.wheel_torque / vehicle.wheel_radius)
        energy += ca.if_else(is_beyond, np.inf, power * time / 2)
    possible = first + last > 0
    results = ca.vertcat(ca.if_else(possible, energy, np.inf), ca.if_else(possible, time, 0))
    return ca.Function("edge", [edge], [results], {"cse": True})
