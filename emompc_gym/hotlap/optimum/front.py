"""The front of wear against time that the best whole laps make."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ...common.checks import Floats, finite_array, number, whole
from ...common.interrupts import interruptible
from ...courses.track.track import Track
from ...errors import InputError
from ..problem import price_scale
from ..vehicle import Vehicle
from .collocation import Lap, LapSolver
from .line import RacingLine, racing_line

_PRICES = np.geomspace(0.4, 2e-4, 20)  # s for a kJ, for the road car. A price of zero leaves the best lap open


@dataclass(frozen=True, eq=False)
class GlobalFront:
    """The races from rest that minimise time + price · wear, from the gentlest to the fastest.

    Attributes:
        prices: (races,), of wear, in s for a kJ.
        times: (races,), in s.
        energies: (races,), what the tyres lose by sliding, in J.
        positions: (points,), along the centre line in m.
        speeds, offsets: (races, points), in m/s, and in m to the left of the centre line.
    """

    prices: Floats
    times: Floats
    energies: Floats
    positions: Floats = field(repr=False)
    speeds: Floats = field(repr=False)
    offsets: Floats = field(repr=False)
    _setting: tuple[Track, Vehicle, float] = field(repr=False)

    def time_at(self, energy: ArrayLike) -> Floats:
        """The least time for a race.

        Args:
            energy: the wear that it may cause, in J; a number or an array.

        Returns:
            Times in s, of the same shape. Beyond the fastest race it is that one's, and below the gentlest it is NaN.
        """
        from scipy.interpolate import CubicHermiteSpline  # slow to import

        energies = finite_array("energy", energy)
        at = np.log(energies.clip(self.energies[0], self.energies[-1]))
        times = self.times[0] + 0 * at
        if len(self.times) > 1:  # the front's slope is minus the price
            times = CubicHermiteSpline(np.log(self.energies), self.times, -self.prices * self.energies / 1e3)(at)
        return np.where(energies < self.energies[0], np.nan, times)[()]

    @interruptible
    def racing_line(self, race: int = -1) -> RacingLine:
        """The best flying lap, which ends as it began.

        Args:
            race: whose price of wear it has; by default the fastest one's.

        Returns:
            A `RacingLine`.
        """
        (track, car, refinement), count = self._setting, len(self.prices)
        price = float(self.prices[whole("race", race, -count, count - 1)])
        if not track.closed:
            raise InputError(f"track {track.name!r} is open, so it has no flying lap")
        solver = LapSolver(track, car, 0, refinement)
        for gentler in _PRICES[::3] * price_scale(car):
            if gentler > price:
                solver.solve(gentler)
        return racing_line(track, _solved(solver.solve(price), track))


@interruptible
def best_races(track: Track, car: Vehicle, laps: int, refinement: float, prices: ArrayLike | None) -> GlobalFront:
    """`global_front` describes the arguments."""
    rates = _PRICES * price_scale(car) if prices is None else np.unique(finite_array("prices", prices))[::-1]
    if not len(rates) or rates[-1] <= 0:
        raise InputError("prices must be one or more positive numbers, in s for a kJ")
    solver = LapSolver(track, car, laps, refinement := number("refinement", refinement, 0.25, 8))
    found = {price: lap for price in rates.tolist() if (lap := solver.solve(price))}
    _solved(next(iter(found.values()), None), track)
    # A minimum that is only local may be beaten by its neighbour.
    kept = {
        price: lap
        for price, lap in sorted(found.items(), key=lambda pair: pair[1].wear)
        if not any(other.wear <= lap.wear and other.time < lap.time for other in found.values())
    }
    rows = [(price, lap.time, lap.wear, lap.speeds, lap.offsets) for price, lap in kept.items()]
    used, times, energies, speeds, offsets = map(np.array, zip(*rows, strict=True))
    return GlobalFront(used, times, energies, solver.arc, speeds, offsets, (track, car, refinement))


@interruptible
def best_with_wear(track: Track, car: Vehicle, laps: int, wear: float) -> Lap:
    """The best race whose wear is within 2% of that many J, or the nearest that the usual prices reach."""
    solver, (highest, lowest) = LapSolver(track, car, laps, 1.0), _PRICES[[0, -1]] * price_scale(car)
    price = 0.03 * price_scale(car)
    for _ in range(6):
        lap = _solved(solver.solve(price), track)
        error = math.log(lap.wear / max(wear, 1e-9))
        if abs(error) < 0.02 or price == (highest if error > 0 else lowest):
            break
        elasticity = 0.8 / (1 + 0.012 * price_scale(car) / price) ** 0.7  # roughly, of the wear to its price
        price = float(np.clip(price * math.exp(np.clip(error / elasticity, -2, 2)), lowest, highest))
    return lap


def _solved(lap: Lap | None, track: Track) -> Lap:
    if lap is None:
        raise InputError(f"IPOPT finds no lap of track {track.name!r}; it may be too tight for this car")
    return lap
