"""The solver's plans as examples for a fit, and which of them are worth fitting."""

import casadi as ca
import numpy as np

from ...common.checks import Flags, Floats
from ...pareto.status import Status
from ...problem import transcription
from ...problem.problem import Problem
from ...problem.symbols import compiled
from ..fitted.regression import Samples
from ..pipeline import Sensed
from ..validation.limits import reach_of


class Labeller:
    """`bounds` are the ranges of the problem's coordinates."""

    def __init__(self, problem: Problem, bounds: Floats, stored_steps: int) -> None:
        self._bounds, self._stored = bounds, stored_steps
        self._middle, self._radius = problem.control_range.mean(axis=0), np.ptp(problem.control_range, axis=0) / 2
        x, u, p = transcription.symbols(problem)
        control = problem.functions["restore"](x, p, u)
        turn, origin = ca.substitute([ca.jacobian(control, u), control], [u], [ca.SX.zeros(u.numel())])
        self._reduced = compiled([x, p, u], [ca.solve(turn, u - origin)])  # groups act on the controls affinely
        end = transcription.stage(problem)(x, u, transcription.known_at(problem, p, 0))[0]
        later = transcription.parameters_after(problem, p, problem.h)
        self._step = compiled([x, p, u], [problem.functions["reduce"](end, later), end, later])

    def samples(self, sensed: Sensed, positions: Floats, plans: Floats, statuses: list[Status]) -> Samples:
        reduced = [self._reduced.rows(np.hstack([sensed.situations, plans[:, i]])) for i in range(self._stored)]
        scaled = np.hstack([(controls - self._middle) / self._radius for controls in reduced])
        singles = (each.astype(np.float32) for each in (sensed.points, positions, scaled))
        return Samples._make([*singles, np.array(statuses, np.uint8), *np.zeros((2, len(plans)), bool)])

    def is_given_up(self, sensed: Sensed, plans: Floats, max_reach: Floats) -> Flags:
        """Whether each plan ends far beyond the ranges, as when it lets a pole swing through to keep to a rail.

        Next to such a state the solver does the very opposite, and a fit would blur the two.
        """
        situations, points = sensed.situations, sensed.points
        for controls in plans.swapaxes(0, 1):
            points, situations = np.hsplit(self._step.rows(np.hstack([situations, controls])), [points.shape[1]])
        return np.any(reach_of(points, self._bounds) > max_reach, axis=1)

    def worth_fitting(self, samples: Samples, ends_well: Flags, had_hope: Flags) -> Samples:
        """Far from where a competent controller goes, the solver jumps between minima, and a fit would average them.

        The flags are for each run, and the samples go step by step.
        """
        ends_well, had_hope = (np.resize(each, len(samples.points)) for each in (ends_well, had_hope))
        sound = (samples.statuses == Status.SOLVED) & (reach_of(samples.points, self._bounds) <= 1).all(axis=1)
        usable = (samples.statuses <= Status.INFEASIBLE) & np.isfinite(samples.controls).all(axis=1)
        return samples.rows(usable & had_hope & (ends_well | sound))
