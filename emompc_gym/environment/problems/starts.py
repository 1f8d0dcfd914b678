"""Where the episodes of a problem's environment begin."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...common.checks import Floats, choice, finite_array
from ...errors import InputError
from ...explicit.axes import Grid
from ...problem.analysis.costs import LIMIT
from ...problem.analysis.invariants import project
from ...problem.problem import Problem
from ...problem.series import Series, checked_series, through_knots, window
from ...problem.symbols import evaluate_rows
from ...problem.symmetry import orbits
from ...problem.transcription import own_parameter_names, own_parameters, own_state_names, resting_control
from ..variations import checked_range

_CANDIDATES = 16
_TABULATED, _TURNED_ALIKE = 8192, 32  # starts of a batch's table; and how many share one element of each symmetry


class Start(NamedTuple):
    point: Floats  # the state, the parameters, and the forecasts' first window
    series: Series
    number: int  # of the series, among those that there were to choose from


def checked_start(problem: Problem, options: Mapping[str, Any], state_name: str = "state") -> dict[str, Any]:
    """Of "state", "parameters" and "forecast", those that are given. A state may leave out the last controls.

    Errors call the state by `state_name`.
    """
    labels = {"state": state_name, "parameters": "parameters"}
    sizes = {"state": len(problem.state_names), "parameters": own_parameters(problem)}
    given = {choice("reset option", key, [*sizes, "forecast"]): value for key, value in options.items()}
    if isinstance(named := given.get("parameters"), Mapping):
        names = own_parameter_names(problem)
        if {choice("parameter", name, names) for name in named} != set(names):
            raise InputError(f"parameters needs a value for each of {', '.join(names)}")
        given["parameters"] = [named[name] for name in names]
    if problem.remembered and given.get("state") is not None:
        state = finite_array(state_name, given["state"])
        if state.size == len(own_state_names(problem)):
            given["state"] = np.append(state, resting_control(problem))
    checked: dict[str, Any] = {
        key: finite_array(labels[key], given[key], (size,)) for key, size in sizes.items() if given.get(key) is not None
    }
    if any(np.abs(value).max(initial=0) > LIMIT for value in checked.values()):
        raise InputError(f"{state_name} and parameters must be within ±{LIMIT:g}")
    if given.get("forecast") is not None:
        checked["forecast"] = checked_series(problem, given["forecast"])
    return checked


def checked_ranges(
    problem: Problem, states: Mapping[str, Any], parameters: Mapping[str, Any]
) -> dict[int, tuple[float, float]]:
    """By the number of each among the states and then the parameters."""
    found, first = {}, 0
    for kind, given, names in (
        ("state", states, problem.state_names),
        ("parameter", parameters, own_parameter_names(problem)),
    ):
        for name, ends in given.items():
            pair = [ends.get("from"), ends.get("to")] if isinstance(ends, Mapping) else ends
            found[first + names.index(choice(kind, name, names))] = checked_range(name, pair, -LIMIT, LIMIT)
        first += len(names)
    return found


class StartSampler:
    """What is not given is drawn from the middle half of the grid, or from its entry in `ranges`."""

    def __init__(self, problem: Problem, grid: Grid, ranges: dict[int, tuple[float, float]]) -> None:
        self._problem, self._grid, self.ranges, size = problem, grid, ranges, len(problem.state_names)
        self._actions = [orbits.action(problem, symmetry) for symmetry in problem.symmetries]
        self._of_states = {index: ends for index, ends in ranges.items() if index < size}
        self._of_parameters = {index - size: ends for index, ends in ranges.items() if index >= size}

    def draw(self, given: Mapping[str, Any], rng: np.random.Generator, count: int = 1) -> list[Start]:
        """`given` is from `checked_start`."""
        problem, own = self._problem, own_parameters(self._problem)
        needed = {"state": 1, "parameters": own, "forecast": problem.forecast.names}
        if any(name not in given for name, size in needed.items() if size):
            states, parameters = self._anywhere(count, rng)
        else:
            states, parameters = (
                np.zeros((count, len(each))) for each in (problem.state_names, problem.parameter_names)
            )
        for index, ends in self._of_parameters.items():
            parameters[:, index] = rng.uniform(*ends, count)
        states[:], parameters[:, :own] = given.get("state", states), given.get("parameters", parameters[:, :own])
        starts = []
        for state, known in zip(states, parameters, strict=True):
            series, number = dict[str, Floats](), 0
            if problem.forecast.names:
                choices = given.get("forecast") or [through_knots(problem, known[own:])]
                series = choices[number := int(rng.integers(len(choices)))]
                known[own:] = window(problem, series, 0, problem.forecast.times)
            starts.append(Start(np.append(state, known), series, number))
        return starts

    def draw_many(self, given: Mapping[str, Any], rng: np.random.Generator, count: int) -> list[Start]:
        return [start for _ in range(0, count, _TURNED_ALIKE) for start in self.draw(given, rng, _TURNED_ALIKE)][:count]

    def _anywhere(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Each of some candidates: the first that is in the domain and keeps the inequalities, or else the first."""
        problem, (low, high) = self._problem, self._grid.bounds
        points = low + (high - low) * rng.uniform(0.25, 0.75, (count * _CANDIDATES, len(low)))
        states, parameters = evaluate_rows(problem.functions["lift"], points)
        if self._of_states:  # those ranges are the user's, so no symmetry may move a start out of them
            states, parameters = orbits.scatter(problem, self._actions, states, parameters, rng)
            for index, ends in self._of_states.items():
                states[:, index] = rng.uniform(*ends, len(states))
        if "invariants" in problem.functions:
            projected = project(problem.functions["invariants"], states, parameters)
            states = np.where(np.isnan(projected), states, projected)
        held = states[:, -problem.remembered :] if problem.remembered else problem.control_range.mean(axis=0)
        controls = np.broadcast_to(held, (len(points), len(problem.control_names)))
        (inequalities,) = evaluate_rows(problem.functions["inequality"], states, controls, parameters)
        (domain,) = evaluate_rows(problem.functions["domain"], states, parameters)
        sound = np.all(inequalities <= 0, axis=1) & np.all(domain > 0, axis=1)
        best = sound.reshape(count, -1).argmax(axis=1) + _CANDIDATES * np.arange(count)
        if self._of_states:
            return states[best], parameters[best]
        return orbits.scatter(problem, self._actions, states[best], parameters[best], rng)

    def tabulate(self, given: Mapping[str, Any], max_steps: int) -> dict[str, Floats]:
        """For compiled code: a row for each of many starts, and one for each sample of each series.

        A start's "series" is the row at which its series begins. Each has as many rows as the column "samples".
        """
        problem, rng = self._problem, np.random.default_rng(0)
        if problem.forecast.names and "forecast" not in given:
            raise InputError("a batch needs series to follow; give it forecast={name: series or a list of them}")
        starts = self.draw_many(given, rng, _TABULATED)
        columns = {f"x_{i}": values for i, values in enumerate(np.array([start.point for start in starts]).T)}
        if not problem.forecast.names:
            return columns
        length = min(max_steps, max(len(values) for series in given["forecast"] for values in series.values()))
        rows = np.array([ahead(problem, series, step) for series in given["forecast"] for step in range(length)])
        passing, coming = np.split(rows.T, [2 * len(problem.forecast.names)])
        columns |= {"series": length * np.array([start.number for start in starts], float), "samples": np.zeros(length)}
        columns |= {f"passing_{i}": values for i, values in enumerate(passing)}
        return columns | {f"coming_{i}": values for i, values in enumerate(coming)}


def ahead(problem: Problem, series: Series, step: int) -> Floats:
    """For that step: the forecasts at its start, those at its end, and the window that is seen after it."""
    passing = window(problem, series, step, [0, problem.h]).reshape(-1, 2).T.ravel()
    return np.concatenate([passing, window(problem, series, step + 1, problem.forecast.times)])
