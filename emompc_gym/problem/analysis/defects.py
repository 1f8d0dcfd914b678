"""Where in its ranges a model, or one of its first two derivatives, is NaN or infinite."""

import warnings
from collections.abc import Callable, Iterator

import casadi as ca
import numpy as np

from ...common.checks import Floats
from ...errors import ModelWarning
from .. import transcription
from ..problem import Problem
from ..symbols import column, evaluate_rows

_EACH = 24  # points of each kind
_FAULTS = ("is", "has a derivative that is", "has a second derivative that is")


def warn_if_undefined(problem: Problem, box: Floats, stacklevel: int) -> None:
    """`box` holds the lowest and the highest value of each coordinate."""
    if problem.vetted:
        return
    if defect := next(_defects(problem, box), None):
        warnings.warn(
            f"in {problem.name!r}, {defect}. A solve or a step that gets there fails. Mend the expression, narrow the "
            "ranges, or leave such states out with domain=",
            ModelWarning,
            stacklevel=stacklevel + 1,
        )


def _defects(problem: Problem, box: Floats) -> Iterator[str]:
    (x, u, p), rows = transcription.symbols(problem), _probes(problem, box)
    variables = column([x, u])

    def faults(expression: ca.SX, points: list[Floats]) -> Floats:
        """(points, orders). A NaN in any derivative reaches a sum of them."""
        gradient = ca.gradient(total := ca.sum1(expression), variables)
        curvature = ca.jtimes(gradient, variables, ca.SX.ones(variables.numel()))
        sums = column([total, ca.sum1(gradient), ca.sum1(curvature)])
        return evaluate_rows(ca.Function("faults", [x, u, p], [sums]), *points)[0]

    for name, labels in _labels(problem).items():
        function, plain = transcription.differentiable(problem)[name], problem.functions[name]
        arguments = (x, u, p) if function.n_in() == 3 else (x, p)
        values = column(function(*arguments))
        if not values.numel() or (sound := np.isfinite(faults(values, rows))).all():
            continue
        order = int(sound.all(axis=0).argmin())
        point = [each[[sound[:, order].argmin()]] for each in rows]
        for label, value, written in zip(labels, values.elements(), column(plain(*arguments)).elements(), strict=False):
            if not np.isfinite(found := faults(value, point)[0, order]):
                part = _first_fault(written, lambda each: not np.isfinite(faults(each, point)[0, order]))  # noqa: B023
                numbers = dict(zip(map(str, column([x, u, p]).elements()), np.hstack(point)[0], strict=True))
                where = ", ".join(f"{each} = {numbers[str(each)]:.4g}" for each in ca.symvar(part)[:12])
                size = "NaN" if np.isnan(found) else "infinite"
                cause = "an operation on a table" if "entry_of" in str(part) else f"{part!s:.160}"
                yield f"{label} {_FAULTS[order]} {size} at {where or 'every point'}, because of {cause}"


def _first_fault(expression: ca.SX, is_faulty: Callable[[ca.SX], bool]) -> ca.SX:
    """The part that fails though its operands do not."""
    while True:
        operands = (expression.dep(i) for i in range(0 if expression.is_output() else expression.n_dep()))
        if (deeper := next(filter(is_faulty, operands), None)) is None:
            return expression
        expression = deeper


def _labels(problem: Problem) -> dict[str, list[str]]:
    """For each function, its entries as the user knows them."""
    moves = "next_state" if problem.discrete else "dynamics"
    labels = {"dynamics": [f"{moves} of {name}" for name in problem.state_names]}
    for name in ("running_cost", "terminal_cost"):
        labels[name] = [f"{name} of {objective}" for objective in problem.objective_names]
    for name in ("inequality", "equality", "terminal_inequality", "terminal_equality"):
        labels[name] = [f"the constraint {each}" for each in transcription.constraint_names(problem, name)]
    return labels


def _probes(problem: Problem, box: Floats) -> list[Floats]:
    """States, controls and parameters: at rest, inside the ranges, on their edges, and with some entries at rest."""
    rng, (low, high) = np.random.default_rng(0), np.hstack([box, problem.control_range])
    rest, shape = np.clip(0, low, high), (_EACH, len(low))
    inside, edges = rng.uniform(low, high, shape), np.where(rng.random(shape) < 0.5, low, high)
    mixed = [np.where(rng.random(shape) < share, rest, inside) for share in (0.3, 0.8)]
    points, controls = np.hsplit(np.vstack([rest, inside, low, high, edges, *mixed]), [box.shape[1]])
    states, parameters = evaluate_rows(problem.functions["lift"], points)
    defined = (evaluate_rows(problem.functions["domain"], states, parameters)[0] > 0).all(axis=1)
    forbidden = (evaluate_rows(problem.functions["inequality"], states, controls, parameters)[0] > 0).any(axis=1)
    return [each[defined & ~forbidden] for each in (states, controls, parameters)]
