"""What a fitted library is to achieve, and in which episodes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any

from ...common.checks import choice, finite_array, flag, number, positive, whole
from ...errors import InputError
from ...problem.problem import Problem
from ...problem.series import checked_series
from ...problem.transcription import own_parameters, violations
from ..axes import Grid
from ..methods import Method


@dataclass(frozen=True)
class FitSettings(Method):
    """See docs/fitted.md.

    Attributes:
        tolerance: the excess cost over the online solver that is allowed at any rho.
        violation: by how much a run may break a constraint: one number, or some by name. By default 1% of its span.
        losses: the share of its runs that the library may lose; by default 0.25%.
        budget: the most exact solutions to fit to; by default as many as four to six rounds take.
        max_steps, start, parameters, forecast: the episodes, as for `ProblemEnv`.
        polish: False if it only imitates the solver.
        robust: True if it is polished under its environment's disturbances.
    """

    kind, remedy = "fitted", "Raise its budget, narrow its ranges"
    tolerance: float = 0.02
    violation: float | dict[str, float] | None = None
    budget: int | None = None
    seed: int = 0
    max_steps: int = 200
    start: list[float] | None = None
    parameters: list[float] | None = None
    forecast: dict[str, list[list[float]]] | None = None
    losses: float | None = None
    polish: bool = True
    robust: bool = False

    @property
    def recipe_format(self) -> int:
        return 4 if isinstance(self.violation, dict) or self.robust or not self.polish else 3

    def as_dict(self) -> dict[str, Any]:
        usual = {"polish": True, "robust": False}  # which are left out, as in the recipes of format 3
        return {name: value for name, value in vars(self).items() if value is not None and value is not usual.get(name)}

    def tables(self) -> dict[str, dict[str, Any]]:
        return {"fit": self.as_dict()}

    def describe(self, grid: Grid) -> str:
        return "fitted"


FIT_OPTIONS = tuple(field.name for field in fields(FitSettings))


def checked_violation(given: Any, constraints: Collection[str]) -> Any:
    """A user's tolerances: one number for all constraints, or one for each of some."""
    if not isinstance(given, Mapping):
        return positive("violation", given)
    return {choice("constraint", name, constraints): positive("violation", each) for name, each in given.items()}


def fit_settings(problem: Problem, values: Mapping[str, Any]) -> FitSettings:
    if not problem.state_names:
        raise InputError("a problem without a state has no closed loop to fit a library in; use a grid")

    def lists(given: Any) -> dict[str, list[list[float]]]:
        choices = checked_series(problem, given)
        return {name: [series[name].tolist() for series in choices] for name in problem.forecast.names}

    checks = {
        "tolerance": lambda value: number("tolerance", value, 1e-4, 1),
        "violation": lambda value: checked_violation(value, violations(problem)),
        "losses": lambda value: number("losses", value, 0, 0.5),
        "budget": lambda value: whole("budget", value, high=10**8),
        "seed": lambda value: whole("seed", value, low=0, high=2**63 - 1),
        "max_steps": lambda value: whole("max_steps", value),
        "start": lambda value: finite_array("start", value, (len(problem.state_names),)).tolist(),
        "parameters": lambda value: finite_array("parameters", value, (own_parameters(problem),)).tolist(),
        "forecast": lists,
        "polish": lambda value: flag("polish", value),
        "robust": lambda value: flag("robust", value),
    }
    settings = FitSettings(**{name: checks[name](value) for name, value in values.items() if value is not None})
    if settings.robust and not settings.polish:
        raise InputError("it is polishing that makes a library robust, so robust=True needs polish=True")
    return settings
