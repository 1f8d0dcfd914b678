"""The grip as an input of the agent: a number that its user gives, or an estimate from the car's motion."""

import casadi as ca
import numpy as np

from ..codegen.statements import within
from ..explicit.pipeline import Signals, Stage
from ..problem.symbols import column
from .prediction import along_road
from .vehicle import Vehicle

LEAST_GRIP, MOST_GRIP = 0.3, 1.5
_MOTION = ("v_x", "v_y", "r")
_FIRST_DOUBT, _DRIFT = 0.15, 0.02  # standard deviations of the grip: at first, and gained in a second of the road car
_ERRORS = np.array([0.15, 0.15, 0.05])  # of a sample's prediction for the road car, with the sensors' noise


class GivenGrip(Stage):
    supplies = ("grip",)

    def __init__(self, grip: float) -> None:
        self._grip = grip

    def sense(self, signals: Signals, memory: ca.SX) -> ca.SX:
        signals.seen["grip"] = ca.SX(self._grip)
        return memory


class GripEstimator(Stage):
    """A Kalman filter of that one number, on how the speeds have changed since the last sample.

    It never rises above its first guess, since stiffer tyres or a lighter car look like more grip. Its memory is the
    estimate, its variance, the last speeds, and the actions that a delay holds back.
    """

    supplies = estimated = ("grip",)

    def __init__(self, car: Vehicle, h: float, delay: int, guess: float) -> None:
        self._car, self._h, self._guess, self.memory = car, h, guess, 5 + 2 * delay

    def covariance(self, memory: ca.SX) -> ca.SX:
        return memory[1]

    def sense(self, signals: Signals, memory: ca.SX) -> ca.SX:
        car, (grip, variance), speeds = self._car, memory[:2].elements(), column([*map(signals.seen.get, _MOTION)])
        actions, unknown = column([*memory.elements()[5:], signals.last_action]), ca.SX.sym("grip")
        moved = along_road(car, column([memory[2:5], 0, 0, 0]), actions[:2], self._h, lambda _: (0, 1), unknown)[:3]
        per_error = ca.DM(1 / (_ERRORS * car.tempo ** np.array([1, 1, -1])))
        predicted, slopes = ca.substitute([moved, ca.jacobian(moved, unknown)], [unknown], [grip])
        surprises, slopes = per_error * (speeds - predicted), per_error * slopes

        variance = 1 / (1 / (variance + _DRIFT**2 * self._h / car.tempo) + ca.sumsqr(slopes))
        grip = within(grip + variance * ca.dot(slopes, surprises), LEAST_GRIP, self._guess)
        signals.seen["grip"] = grip = ca.if_else(signals.started, grip, self._guess)
        variance = ca.if_else(signals.started, ca.fmin(variance, _FIRST_DOUBT**2), _FIRST_DOUBT**2)
        return column([grip, variance, speeds, *actions.elements()[2:]])
