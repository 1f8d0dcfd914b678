"""A run on which a hot-lap library is polished: so many steps with one of `cars`, and a penalty for nearing an edge.

It goes on beyond an edge, so that the derivatives show the way back.
"""

from typing import Any, cast

import casadi as ca
import numpy as np

from ...codegen.statements import Statement, Values, within
from ...common.checks import Floats
from ...courses.track import following
from ...environment.loops.equations import PlantEquations
from ...environment.simulator import Simulator, while_running
from ...environment.stepping import FINISHED
from ...explicit.loop.base import Starts
from ...problem.symbols import column
from .. import road
from ..model import Conditions, peak_slip, substeps_for
from ..plant import HotLapPlant
from ..problem import HotLapProblem, price_scale, usual_margin
from . import cars
from .hardship import hardship_for

# Lengths, speeds and times are the road car's.
_NOISE = {"v_x": 0.05, "v_y": 0.05, "r": 0.01, "xi": 0.005, "d": 0.05}  # of the sensors
_JOLT = 0.02  # rad/s in a step. Without it, a car that is unstable under braking would run straight on
_MARGIN, _FAST = 0.4, 60.0  # of the usual one for a plan; and the speed at which that has doubled
_TOLERATED = 0.5  # the root of the squared excesses over time
_FAR_OFF, _SPUN = 4.0, 1.5  # m beyond an edge, and rad
_JERKS = {"steering": 0.1, "pedal": 0.01}  # s, for the square of a change from step to step
_PERIODS = 0.5, 3.0  # s after which the dial is turned, in the runs where it is


def _fixed(value: Any) -> ca.SX:
    """Nearly the same, but without a derivative."""
    return ca.floor(1e6 * value) / 1e6


class VariedCars(PlantEquations):
    """The objectives are in kJ and s, for a stretch that would take the reference car as long as the run lasts."""

    def __init__(self, simulator: Simulator, problem: HotLapProblem, steps: int, run_out: int) -> None:
        super().__init__(simulator, lambda starts: starts.states)
        self._plant, self._steps, self.run_out = cast(HotLapPlant, simulator.plant), steps, run_out
        self._car, car, now = problem.vehicle, problem.vehicle, self.now
        self._hardship = hardship_for(car)
        self.strongest_pull = self._hardship.strongest_pull
        self._margin = max(_MARGIN * problem.margin, problem.margin - (1 - _MARGIN) * usual_margin(car))
        for name in cars.NAMES:
            vars(now).pop(name, None)  # in the plant, some are constants
        self.names += [name for name in (*cars.NAMES, "other position", "period") if name not in self.names]
        self.objectives, self.in_problems_units = ["first objective", "second objective"], True
        self.failed, self.violations = now.crashed, [ca.sqrt(now.nearing + 1e-9) / _TOLERATED]

        seen = dict(zip(simulator.legend.names, self.observations.elements(), strict=True))
        scales = {"v_x": car.tempo, "v_y": car.tempo, "d": car.size}
        for name, size in _NOISE.items():
            seen[name] = seen[name] + size * scales.get(name, 1) * now.noise * now[f"the draw of {name}"]
        self.given = self._normals = [f"the draw of {name}" for name in (*_NOISE, "a jolt")]
        self.sensed, self._pace = column(list(seen.values())), seen["pace_0"]

    def rows(self, starts: Starts, positions: Floats) -> Floats:
        own, draws, turned = positions[:, 0], starts.seeds % 1000 / 1000, self._hardship.turned
        is_turned, period = draws < turned, np.interp(draws, [0, turned], _PERIODS) * self._car.tempo
        other = np.where(is_turned, np.roll(own, 1), own)
        values = cars.drawn_cars(starts.seeds, np.exp(-np.maximum(own, other)) / price_scale(self._car), self._hardship)
        values |= {"other position": other, "period": is_turned * period / self.simulator.h}
        rows = np.pad(starts.states, [(0, 0), (0, len(self.names) - starts.states.shape[1])])
        rows[:, [self.names.index(name) for name in values]] = np.transpose(list(values.values()))
        rows[:, [self.names.index(name) for name in ("v_x", "r")]] *= np.sqrt(values["grip"])[:, np.newaxis]
        return rows

    def shown(self, position: ca.SX) -> ca.SX:
        now = self.now
        return ca.if_else(ca.fmod(now.steps, 2 * now.period + 1) > now.period, now["other position"], position)

    def delayed(self, action: ca.SX) -> Values:
        """The first action takes effect at once, since a run begins under way."""
        now, car, h = self.now, self._car, self.simulator.h
        asked = dict(zip(self._plant.inputs, action.elements(), strict=True))
        changes = {name: ca.if_else(now.steps, each - now[f"last {name}"], 0) for name, each in asked.items()}
        late = {name: each - now.lateness * changes[name] for name, each in asked.items()}
        most = h / (car.tempo * car.max_steering * ca.fmax(now.slowness, 0.01))
        turned = within((late["steering"] - now.steering) * h / (h + car.tempo * now.lag), -most, most)
        return {
            "steering": ca.if_else(now.steps, now.steering + turned, late["steering"]),
            "pedal": late["pedal"],
            "jerks": car.tempo * sum(price * changes[name] ** 2 for name, price in _JERKS.items()),
            **{f"last {name}": each for name, each in asked.items()},
        }

    def step(self, action: ca.SX) -> list[Statement]:
        now, car, h = self.now, self._car, self.simulator.h
        given = Conditions._make(now[name] for name in Conditions._fields)
        moved = dict(self._plant.moved(now, given, substeps_for(car, Conditions(tyres=1.2), h)))
        moved["r"] += _JOLT / car.tempo * now.noise * now["the draw of a jolt"] * ca.fmin(1, now.v_x / (5 * car.crawl))

        room = ca.fmin(now.room_left, now.room_right) - car.width / 2
        crashed = ca.logic_or(room < -_FAR_OFF * car.size, ca.fabs(now.xi) > _SPUN)
        totals = {
            "nearing": now.nearing + h / car.tempo * ca.sumsqr(ca.fmax(0, self._excesses(room))),
            "wear": now.wear + h * now.sliding_power,
            "time": now.time + h + now.jerks,
            "lead": now.lead + (now.arc - now.last_arc) / self._pace,
            "steps": now.steps + 1,
            "crashed": crashed,
            "ending": ca.if_else(ca.logic_or(crashed, now.steps + 1 >= now.max_steps), FINISHED, 0),
        }
        totals |= self._objectives(totals)
        return [self.delayed(within(action, -1, 1)), *following.follow(now, moved), while_running(now, totals)]

    def _excesses(self, room: ca.SX) -> ca.SX:
        """Each is 1 where the run is about to be lost."""
        now, car = self.now, self._car
        margin = self._margin + _MARGIN * usual_margin(car) * _fixed(now.v_x / (_FAST * car.tempo)) ** 4
        slip = (now.v_y - car.rear_length * now.r) / ca.sqrt(now.v_x**2 + car.crawl**2)
        is_under_way = now.steps * self.simulator.h > 1.5 * car.tempo
        return column(
            [
                (margin - room) / ca.fmax(margin, 0.1 * car.size),
                ca.fabs(now.offset) / car.size - road.WIDEST,
                10 * (now.kappa * now.offset - 0.75),  # near a bend's centre, the view of the road jumps
                4 * (ca.fabs(now.xi) - 1),
                ca.fabs(slip) / peak_slip(car) - 1.5,
                3 * (0.7 - now.v_x / car.crawl) * is_under_way,
            ]
        )

    def _objectives(self, totals: Values) -> dict[str, ca.SX]:
        """Their derivatives are those at a fixed place: a car that has got further was there earlier.

        No one price of wear holds in a run whose dial is turned, so only its penalty has a derivative.
        """
        now, h = self.now, self.simulator.h
        earlier = (now.arc - _fixed(now.arc)) * h / ca.fmax(now.arc - now.last_arc, h * self._car.crawl)
        factor = self._steps * h / ca.fmax(_fixed(totals["lead"]), h)
        found = factor * (totals["wear"] - earlier * now.sliding_power) / 1e3, factor * (totals["time"] - earlier)
        return {
            name: ca.if_else(now.period, _fixed(each), each) for name, each in zip(self.objectives, found, strict=True)
        }
