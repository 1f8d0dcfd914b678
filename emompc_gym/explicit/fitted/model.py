"""A problem as its own plant, for many runs at once. Once made, it uses no CasADi."""

import casadi as ca
import numpy as np

from ...codegen.kernel import Kernel
from ...common.checks import Flags, Floats
from ...problem import transcription
from ...problem.symbols import column, evaluate_rows
from ..axes import unfolded_bounds
from ..recipe import Recipe
from .starts import Starts

_KICK = 0.02  # the most noise on the states, as a share of their ranges


class Model:
    """A situation is a row of the state and all parameters, the forecasts' values among them."""

    shake: Floats | float = 0.3  # the most noise on the scaled controls
    plans_in_time = True  # whether one step of a run is one step of a plan

    def __init__(self, recipe: Recipe) -> None:
        problem = recipe.problem
        corners = evaluate_rows(problem.functions["lift"], unfolded_bounds(problem, recipe.grid))[0]
        self._state_ranges = np.ptp(corners, axis=0) / 2
        x, u, p = transcription.symbols(problem)
        known, maps = transcription.stage_symbols(problem)[2], problem.functions
        self._states, self._objectives = x.numel(), len(problem.objective_names)
        self._ahead = np.array(problem.forecast.times) / problem.h
        end, costs, constraints = transcription.stage(problem)(x, u, known)
        last_costs, last = transcription.terminal(problem)(x, known)
        is_equality = transcription.constraint_rows(problem)[1]
        self._step = _kernel([x, u, known], [end, costs, excess(constraints, is_equality)])
        self._end = _kernel(
            [x, known], [last_costs, excess(last, is_equality[problem.horizon * constraints.numel() :])]
        )

        inside = ca.logic_all(column([1, maps["domain"](x, p) > 0]))
        limits = maps["inequality"](x, problem.control_bounds.mean(axis=0), p)
        self._locate = _kernel([x, p], [maps["reduce"](x, p), inside, ca.mmax(column([0, limits]))])
        restored = maps["restore"](x, p, u)
        self._restore = _kernel([x, p, u], [transcription.admissible(problem, x, restored)])
        turn, origin = ca.substitute([ca.jacobian(restored, u), restored], [u], [ca.SX.zeros(u.numel())])
        self._reduce = _kernel([x, p, u], [ca.solve(turn, u - origin)])  # groups act on the controls affinely

    def situations(self, states: Floats, parameters: Floats, series: Floats, step: int) -> Floats:
        before = (self._ahead + 1e-9).astype(int)
        first, share = series[:, :, step + before], (self._ahead - before).clip(0)
        knots = first + share * (series[:, :, step + before + 1] - first)
        return np.hstack([states, parameters, knots.reshape(len(states), -1)])

    def locate(self, situations: Floats) -> tuple[Floats, Flags, Floats]:
        """Their points, whether they are in the domain, and how far they are beyond the inequalities."""
        found = self._locate.rows(situations)
        return found[:, :-2], found[:, -2] > 0, found[:, -1]

    def restored(self, situations: Floats, controls: Floats) -> Floats:
        """From the controls of their points."""
        return self._restore.rows(np.hstack([situations, controls]))

    def reduced(self, situations: Floats, controls: Floats) -> Floats:
        return self._reduce.rows(np.hstack([situations, controls]))

    def step(self, states: Floats, controls: Floats, parameters: Floats, series: Floats, step: int) -> list[Floats]:
        """The next states, the costs, and by how much each of a step's constraints is broken."""
        found = self._step.rows(np.hstack([states, controls, parameters, series[:, :, step], series[:, :, step + 1]]))
        return np.split(found, [self._states, self._states + self._objectives], axis=1)

    def end(self, states: Floats, parameters: Floats, series: Floats, step: int) -> list[Floats]:
        """Likewise the terminal costs and constraints, after that step."""
        found = self._end.rows(np.hstack([states, parameters, series[:, :, step], series[:, :, step + 1]]))
        return np.split(found, [self._objectives], axis=1)

    def finished(self, states: Floats) -> Flags:
        """Which runs have come to a good end before their last step."""
        return np.zeros(len(states), bool)

    def kicked(self, starts: Starts, step: int, loudness: Floats, rng: np.random.Generator) -> Floats:
        """The states with noise, unless that would break a constraint."""
        states, parameters, series = starts
        kicked = states + _KICK * loudness * self._state_ranges * rng.normal(size=states.shape)
        _, defined, beyond = self.locate(self.situations(kicked, parameters, series, step))
        return np.where((defined & (beyond <= 0))[:, np.newaxis], kicked, states)


def excess(constraints: ca.SX, is_equality: Flags) -> ca.SX:
    """Positive for each that is broken."""
    return column([ca.fabs(each) if is_equality[i] else each for i, each in enumerate(constraints.elements())])


def _kernel(arguments: list[ca.SX], results: list[ca.SX]) -> Kernel:
    return Kernel(ca.Function("model", [column(arguments)], [ca.densify(column(results))], {"cse": True}))
