"""Pareto sets of a model that is only a Python function, by SciPy's SLSQP on finite differences."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...common.checks import Floats, whole
from ...errors import InputError
from ...problem.arguments.bounds import as_bounds
from ..algorithm.node import empty_solutions, solve_node
from ..algorithm.plan import make_partial_front, make_plan
from ..front import Front, make_front
from ..settings import SolverSettings
from ..solvers.scalar import Goal, Scales, goal_value, seeks_feasibility, status_of, violation_of


class BlackBox:
    """A model for `identify_invariances` that has no CasADi form.

    It is solved by SciPy's SLSQP, with finite differences.

    Args:
        function: (controls, values) -> objectives, or (objectives, inequalities held at most zero). `controls` has the
            shape (steps, inputs); `values` maps each parameter's name to its value.
        control_bounds: (lower, upper), numbers or one for each input.
        inputs: how many controls there are at each step.
        steps: how many steps a plan has.
    """

    def __init__(
        self,
        function: Callable[[Floats, dict[str, float]], Any],
        control_bounds: tuple[Any, Any],
        *,
        inputs: int = 1,
        steps: int = 1,
    ) -> None:
        if not callable(function):
            raise InputError(f"function must be callable, not {function!r:.80}")
        self._function = function
        self.control_bounds = as_bounds(control_bounds, whole("inputs", inputs))
        self.horizon = whole("steps", steps)

    def _physical(self, scaled: Floats) -> Floats:
        lower, upper = self.control_bounds
        shaped = scaled.reshape(*scaled.shape[:-1], self.horizon, len(lower))
        return (lower + upper) / 2 + (upper - lower) / 2 * shaped.clip(-1, 1)

    def _evaluate(self, scaled: Floats, values: Mapping[str, float]) -> tuple[Floats, Floats]:
        result = self._function(self._physical(scaled), dict(values))
        has_constraints = isinstance(result, tuple | list) and len(result) == 2 and np.size(result[0]) > 1
        parts: Any = result if has_constraints else (result, [])
        objectives, constraints = (np.ravel(part).astype(float) for part in parts)
        if len(objectives) < 2:
            raise InputError(f"the function must return at least two objectives, not {result!r:.80}")
        return objectives, constraints

    def _solve(self, values: Mapping[str, float], settings: SolverSettings) -> Front:
        inputs = self.control_bounds.shape[1]

        @functools.lru_cache(maxsize=4 * self.horizon * inputs + 8)  # SLSQP asks for goal and constraints apart
        def model(scaled: bytes) -> tuple[Floats, Floats]:
            return self._evaluate(np.frombuffer(scaled), values)

        objectives, constraints = model(np.zeros(self.horizon * inputs).tobytes())
        plan = make_plan(len(objectives), self.horizon, inputs, settings)
        front, out = make_partial_front(plan, np.arange(len(constraints))), empty_solutions(1, plan)
        with np.errstate(invalid="ignore", over="ignore"):  # such values end in a status
            solve_node(_Slsqp(model, front.scales, settings.max_iterations), front, plan, out, 0, False)
        return make_front(self._physical(out.controls[0]), *(array[0] for array in out[1:5]))


class _Slsqp:
    def __init__(self, model: Callable[[bytes], tuple[Floats, Floats]], scales: Scales, max_iterations: int) -> None:
        self._model, self._scales, self._max_iterations = model, scales, max_iterations

    def evaluate(self, controls: Floats, objectives: Floats, constraints: Floats) -> None:
        objectives[:], constraints[:] = self._model(controls.tobytes())

    def minimise(self, goal: Goal, controls: Floats, duals: Floats, objectives: Floats) -> tuple[int, float]:
        from scipy.optimize import minimize  # slow to import

        def slack(z: Floats) -> Floats:
            return -self._model(z.tobytes())[1] / self._scales.constraints

        def value(z: Floats) -> float:
            if seeks_feasibility(goal):
                return float(np.sum(np.minimum(0, slack(z) - 1e-4) ** 2))  # aims a little inside
            return goal_value(goal, self._model(z.tobytes())[0])

        result = minimize(
            value,
            controls,
            method="SLSQP",
            jac="3-point",
            bounds=[(-1, 1)] * len(controls),
            constraints=[{"type": "ineq", "fun": slack}] if len(duals) and not seeks_feasibility(goal) else [],
            options={"maxiter": self._max_iterations, "ftol": 1e-13},
        )
        controls[:] = result.x.clip(-1, 1)
        objectives[:], constraints = self._model(controls.tobytes())
        violation = violation_of(objectives, constraints, np.zeros(len(duals), bool), self._scales.constraints)
        return status_of(result.success, violation), violation
