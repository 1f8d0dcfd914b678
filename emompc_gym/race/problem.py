"""The race MOCP (section 5.1 of the paper): stay near the centre line, or get far along it."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import casadi as ca
import numpy as np

from ..common.checks import Floats, as_dataclass, number, positive, whole
from ..problem.builtin import BuiltInProblem
from ..problem.symbols import column, named_symbols
from ..problem.symmetry.groups import SE2, Point, Reflection, Symmetry
from .vehicle import MAX_STEERING, Vehicle, bicycle, substeps_for

_STATE = ("p1", "p2", "theta", "v_y", "r")
# The track ahead is a circle: through (c1, c2), heading alpha there, with curvature kappa.
_PARAMETERS = ("c1", "c2", "alpha", "kappa")


class RaceProblem(BuiltInProblem):
    """J1 = ∫ d² dt and J2 = -(distance along the track), subject to -d_max ≤ d ≤ d_max.

    Two terms regularise them. Both get `control_weight` ∫ u² dt, without which the steering chatters.
    J2 gets `centring_weight` ∫ d² dt, without which the fastest control never returns from the edge on a
    straight, and meets the next bend on the wrong side.

    Its coordinates are (v_y, r, xi, d, kappa): lateral speed (m/s), yaw rate (rad/s), heading relative to
    the track (rad), offset to the left (m) and curvature (1/m, positive to the left).

    Args:
        vehicle: a `Vehicle`, or a dict of the fields that differ from the paper's car.
        speed: in m/s.
        h: the length of a step, in s.
        horizon: how many steps a plan has.
        d_max: how far the car may leave the centre line, in m.
        control_weight: of steering² against offset², in m²/rad².
        centring_weight: in 1/(m s).
        substeps: Runge-Kutta steps in a step; by default as many as the tyres need.
    """

    def __init__(
        self,
        *,
        vehicle: Vehicle | Mapping[str, float] | None = None,
        speed: float = 15.0,
        h: float = 0.05,
        horizon: int = 10,
        d_max: float = 2.5,
        control_weight: float = 1.0,
        centring_weight: float = 0.025,
        substeps: int | None = None,
    ) -> None:
        self.vehicle = as_dataclass(Vehicle, "vehicle", vehicle)
        self.speed = positive("speed", speed)
        self.d_max = positive("d_max", d_max)
        self.control_weight = number("control_weight", control_weight, low=0)
        self.centring_weight = number("centring_weight", centring_weight, low=0)
        h, horizon, derived = positive("h", h), whole("horizon", horizon), ["substeps"] if substeps is None else []
        substeps = substeps_for(self.vehicle, self.speed, h) if substeps is None else whole("substeps", substeps)

        state, parameters, steering = named_symbols(_STATE), named_symbols(_PARAMETERS), ca.SX.sym("steering")
        point = dict(zip(_STATE + _PARAMETERS, state.elements() + parameters.elements(), strict=True))
        along, offset, clearance = _relative_to_circle(point)
        effort = self.control_weight * steering**2
        end = named_symbols([f"next {name}" for name in _STATE])
        turns = _turns_passed(point, point | dict(zip(_STATE, end.elements(), strict=True)))
        lap = 2 * np.pi / _nonzero(point["kappa"])
        super().__init__(
            derived,
            _passing_cost=ca.Function("passing_cost", [state, end, parameters], [column([0, -turns * lap])]),
            state=state,
            control=steering,
            parameters=parameters,
            dynamics=bicycle(self.vehicle, self.speed, state, steering),
            running_cost=[offset**2 + effort, self.centring_weight * offset**2 + effort],
            terminal_cost=[0, -along],
            inequality=[offset - self.d_max, -offset - self.d_max],
            control_bounds=(-MAX_STEERING, MAX_STEERING),
            horizon=horizon,
            h=h,
            substeps=substeps,
            domain=clearance - 1e-9,  # at the circle's centre and beyond, d is not the distance to the track
            symmetries=[
                _SlideAlongTrack(),
                SE2(points=[("c1", "c2"), ("p1", "p2")], angles=["alpha", "theta"]),
                Reflection("p2", "theta", "v_y", "r", "kappa", "c2", "alpha", steering),
            ],
            coordinates={"v_y": "v_y", "r": "r", "xi": "theta", "d": "p2", "kappa": "kappa"},
            objective_names=["integral of d² (m² s)", "-distance (m)"],
            name="race",
            values={
                "vehicle": asdict(self.vehicle),
                "speed": self.speed,
                "h": h,
                "horizon": horizon,
                "d_max": self.d_max,
                "control_weight": self.control_weight,
                "centring_weight": self.centring_weight,
                "substeps": substeps,
            },
        )

    @classmethod
    def paper(cls, **changes: Any) -> "RaceProblem":
        """The paper's setting: 30 m/s, ten steps of 0.05 s, d_max = 10 m, no control cost.

        Args:
            changes: arguments of `RaceProblem` that are to differ from that.

        Returns:
            The problem.
        """
        return cls(**{"speed": 30.0, "d_max": 10.0, "control_weight": 0.0, "centring_weight": 0.0, **changes})

    @staticmethod
    def draw_scene(axes: Any, point: Mapping[str, float]) -> None:
        """The centre line that a node's trajectories are predicted against."""
        arc = np.linspace(0, 1.05 * np.hypot(*axes.dataLim.max), 100)
        turn = point["kappa"] * arc
        line = arc * np.sinc(turn / (2 * np.pi)) * np.exp(0.5j * turn)
        axes.plot(line.real, line.imag, "--", color="black", linewidth=1, label="centre line")
        axes.set_aspect("equal", adjustable="datalim")
        axes.legend(frameon=False)


def _nonzero(kappa: ca.SX) -> ca.SX:
    """A curvature to divide by. No result that is so divided can tell 1e-30 from a straight line."""
    return ca.if_else(ca.fabs(kappa) < 1e-30, 1e-30, kappa)


def _ahead_and_left(point: Point) -> tuple[ca.SX, ca.SX]:
    """The car's place, as seen along the circle from (c1, c2)."""
    east, north = point["p1"] - point["c1"], point["p2"] - point["c2"]
    cos, sin = ca.cos(point["alpha"]), ca.sin(point["alpha"])
    return cos * east + sin * north, cos * north - sin * east


def _turns_passed(before: Point, after: Point) -> ca.SX:
    """1 or -1 if a step passes the circle's far side, where the arc length jumps by a whole turn; else 0."""
    kappa = _nonzero(before["kappa"])
    (sin, cos), (next_sin, next_cos) = ((kappa * x, 1 - kappa * y) for x, y in map(_ahead_and_left, (before, after)))
    swept = cos * next_sin - sin * next_cos
    return ca.logic_and(sin >= 0, next_sin < 0) * (swept > 0) - ca.logic_and(sin < 0, next_sin >= 0) * (swept < 0)


def _relative_to_circle(point: Point) -> tuple[ca.SX, ca.SX, ca.SX]:
    """The car's arc length along the circle, its offset, and how far it is short of the centre, in radii."""
    (x, y), kappa = _ahead_and_left(point), point["kappa"]
    radius = ca.sqrt((kappa * x) ** 2 + (1 - kappa * y) ** 2)
    # (1 - radius) / kappa, with the cancellation at kappa = 0 taken out.
    offset = (2 * y - kappa * (x**2 + y**2)) / (1 + radius)
    return ca.atan2(_nonzero(kappa) * x, 1 - kappa * y) / _nonzero(kappa), offset, 1 - kappa * y


class _SlideAlongTrack(Symmetry):
    """Any point of the circle describes it. Taking the one nearest to the car leaves p1 = 0 after SE(2)."""

    variables = ("c1", "c2", "alpha")

    def act(self, element: ca.SX, point: Point) -> Point:
        kappa = _nonzero(point["kappa"])
        half_turn = kappa * element / 2
        chord = 2 * ca.sin(half_turn) / kappa
        return {
            "c1": point["c1"] + chord * ca.cos(point["alpha"] + half_turn),
            "c2": point["c2"] + chord * ca.sin(point["alpha"] + half_turn),
            "alpha": point["alpha"] + 2 * half_turn,
        }

    def frame(self, point: Point) -> ca.SX:
        return _relative_to_circle(point)[0]

    def sample(self, rng: np.random.Generator) -> Floats:
        return rng.uniform(-1e-3, 1e-3, 1)  # short, so that no arc length is carried across half a turn

    def fixed(self, point: Point) -> Mapping[str, float]:
        return {"p1": 0.0}

    def __repr__(self) -> str:
        return "SlideAlongTrack"
