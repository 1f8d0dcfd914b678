"""Testing a symmetry against the theorem of the paper's section 3.2 and its corollary, on random samples."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...common.checks import Floats, choice, finite_array
from ...common.interrupts import interruptible
from ...errors import InputError
from .. import transcription
from ..analysis.control_range import with_usual_range
from ..forecast import over_knots
from ..problem import Problem, check_problem
from ..symbols import column, evaluate_rows
from .groups import Symmetry, check_variables
from .orbits import action, scatter, variable_names

# Samples come in groups that share a group element and the parameters, as a cost's offset may depend on both.
_GROUPS, _EACH = 32, 16
TOLERANCE = 1e-7  # relative to the size of the values compared


@dataclass(frozen=True)
class Finding:
    """One condition for one symmetry, at the sample where it comes nearest to failing.

    Attributes:
        statement: "theorem", "corollary", or "both" for what either needs.
        part: the state, objective or constraint concerned.
        error: by how much the two sides differ there.
        where: the value of each variable there.
    """

    symmetry: str
    statement: str
    condition: str
    holds: bool
    part: str
    error: float
    where: dict[str, float]

    def __str__(self) -> str:
        if self.holds:
            return f"{self.condition}: holds"
        point = ", ".join(f"{name} = {value:.4g}" for name, value in self.where.items())
        return f"{self.condition}: fails for {self.part}, by {self.error:.3g} at {point}"


@dataclass(frozen=True)
class SymmetryReport:
    """What `check_symmetry` returns. It is true if each symmetry meets the paper's theorem, or else its corollary.

    Attributes:
        findings: one for each condition of each symmetry. It says whether that `holds`, and else for which `part`, with
            what `error` and `where`.
    """

    findings: tuple[Finding, ...]

    def _meets(self, symmetry: str, statement: str) -> bool:
        return all(f.holds for f in self.findings if f.symmetry == symmetry and f.statement in (statement, "both"))

    @property
    def theorem(self) -> bool:
        """Whether all the theorem's conditions hold."""
        return all(self._meets(finding.symmetry, "theorem") for finding in self.findings)

    @property
    def corollary(self) -> bool:
        """Whether all the corollary's conditions hold."""
        return all(self._meets(finding.symmetry, "corollary") for finding in self.findings)

    @property
    def failures(self) -> tuple[Finding, ...]:
        """The failed conditions of the symmetries that meet neither statement."""
        return tuple(
            f
            for f in self.findings
            if not (f.holds or self._meets(f.symmetry, "theorem") or self._meets(f.symmetry, "corollary"))
        )

    @property
    def holds(self) -> bool:
        """The same as `bool(report)`."""
        return not self.failures

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        lines = []
        for symmetry in dict.fromkeys(finding.symmetry for finding in self.findings):
            met = next((s for s in ("theorem", "corollary") if self._meets(symmetry, s)), None)
            lines.append(f"{symmetry}: {f'true, by the {met}' if met else 'FALSE'}")
            lines += [f"  {finding}" for finding in self.findings if finding.symmetry == symmetry]
        return "\n".join(lines) or "no symmetry is declared"


class _Samples(NamedTuple):
    starts: Floats
    states: Floats  # some of the starts, some reached from them
    controls: Floats  # (samples, steps * inputs)
    parameters: Floats


class _Errors(NamedTuple):
    """Of one condition: (samples, parts)."""

    errors: Floats
    sizes: Any  # of the values that were compared
    parts: Sequence[str]


@interruptible
def check_symmetry(
    problem: Problem,
    symmetry: Symmetry | Sequence[Symmetry] | None = None,
    *,
    region: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> SymmetryReport:
    """Check numerically that a symmetry is true. See docs/symmetry.md.

    Either of the paper's two sets of conditions is enough. By its theorem, moving a state and a control and then
    simulating gives the same as simulating and then moving; the constraints stay the same; and each cost changes only
    by a positive factor and a constant. Its corollary asks nothing of the dynamics, but the same of the costs and
    constraints of whole plans.

    In both, a moved control must stay within its bounds, and all moved copies of a point must reach one representative.
    A symmetry may swap or scale inequalities, and combine equalities linearly.

    Args:
        problem: the `Problem`.
        symmetry: a group or a list of groups; by default those that the problem declares.
        region: {coordinate: (low, high)}, or a grid. Samples come from there, by default from -1 to 1, and from the
            trajectories and group orbits through them.
        seed: of the samples.

    Returns:
        A `SymmetryReport`, which is true if the symmetry holds. Print it to read why.

    Example:
        >>> from emompc_gym.examples import planar_quadrotor
        >>> bool(check_symmetry(planar_quadrotor.problem(), region={"mass": (0.3, 0.7)}))
        True
    """
    if region is not None and not isinstance(region, Mapping):
        raise InputError(f"region must map coordinates to (low, high), not be {region!r:.80}")
    given = check_problem(problem).symmetries if symmetry is None else symmetry
    rng = np.random.default_rng(seed)
    box = _box(check_problem(problem), region or {})
    problem = with_usual_range(problem, np.random.default_rng(0).uniform(box[0], box[1], (12, box.shape[1])))
    samples = _draw(problem, box, rng)
    findings = []
    for candidate in (
        over_knots(each, problem.forecast) for each in (given if isinstance(given, Sequence) else [given])
    ):
        check_variables(candidate, variable_names(problem))
        elements = np.repeat([candidate.sample(rng) for _ in range(_GROUPS)], _EACH, axis=0)
        for statement, condition, errors in _conditions(problem, action(problem, candidate), elements, samples):
            states = samples.starts if statement == "corollary" else samples.states
            findings.append(
                _worst(problem, repr(candidate), statement, condition, errors, samples._replace(states=states))
            )
        if len(problem.forecast.times) > 1:
            errors = _between_knots(problem, action(problem, candidate), elements, samples)
            findings.append(_worst(problem, repr(candidate), "theorem", "forecasts moved linearly", errors, samples))
    if symmetry is None and problem.symmetries:
        errors = _representatives(problem, samples)
        findings.append(_worst(problem, "Their product", "both", "one representative", errors, samples))
    return SymmetryReport(tuple(findings))


def _box(problem: Problem, region: Mapping[str, Any]) -> Floats:
    ranges = dict.fromkeys(problem.coordinates, np.array([-1.0, 1.0]))
    region = problem.forecast.spread(region, problem.coordinates)
    region = {n: [at.get("from"), at.get("to")] if isinstance(at, Mapping) else at for n, at in region.items()}
    ranges |= {
        choice("coordinate", name, problem.coordinates): finite_array(name, ends) for name, ends in region.items()
    }
    return np.array([[end(values) for values in ranges.values()] for end in (np.min, np.max)])


def _draw(problem: Problem, box: Floats, rng: np.random.Generator) -> _Samples:
    low, high = box
    actions = [action(problem, symmetry) for symmetry in problem.symmetries]
    groups = []
    for _ in range(20 * _GROUPS):
        states, parameters = evaluate_rows(problem.functions["lift"], rng.uniform(low, high, (4 * _EACH, len(low))))
        parameters[:] = parameters[0]
        inside = np.all(evaluate_rows(problem.functions["domain"], states, parameters)[0] > 0, axis=1)
        if inside.sum() >= _EACH:
            groups.append(scatter(problem, actions, states[inside][:_EACH], parameters[:_EACH], rng))
        if len(groups) == _GROUPS:
            break
    else:
        raise InputError("too little of the region lies in the problem's domain to check its symmetries")
    starts, parameters = (np.vstack(parts) for parts in zip(*groups, strict=True))

    # Clipping puts controls on the faces of their box, which is where a group carries them out of it.
    lower, upper = np.tile(problem.control_range, problem.horizon)
    controls = lower + (upper - lower) * rng.uniform(-0.15, 1.15, (len(starts), len(lower))).clip(0, 1)
    paths = evaluate_rows(transcription.horizon(problem), starts, controls, parameters)[2]
    paths = paths.reshape(len(starts), problem.horizon + 1, starts.shape[1])
    states = paths[np.arange(len(starts)), rng.integers(problem.horizon + 1, size=len(starts))]
    return _Samples(
        starts, np.where(np.isfinite(states).all(axis=1, keepdims=True), states, starts), controls, parameters
    )


def _conditions(
    problem: Problem, act: ca.Function, elements: Floats, samples: _Samples
) -> Iterator[tuple[str, str, _Errors]]:
    inputs, functions = len(problem.control_names), problem.functions
    here = [samples.states, samples.controls[:, :inputs], samples.parameters]
    there = evaluate_rows(act, elements, *here)

    def both_sides(name: str) -> tuple[Floats, Floats]:
        before, after = (point[::2] if name.startswith("terminal") else point for point in (here, there))
        return evaluate_rows(functions[name], *before)[0], evaluate_rows(functions[name], *after)[0]

    carried, moved = evaluate_rows(_carried_dynamics(problem, act), elements, *here)[0], both_sides("dynamics")[1]
    yield "theorem", "equivariant dynamics", _Errors(moved - carried, _size(moved, carried), problem.state_names)
    costs = [both_sides("running_cost"), both_sides("terminal_cost")]
    yield "theorem", "costs equal up to a positive affine map", _affine(costs, problem.objective_names)
    kinds = ("inequality", "equality", "terminal_inequality", "terminal_equality")
    sides, (x, u, p) = {kind: both_sides(kind) for kind in kinds}, transcription.symbols(problem)
    if limits := transcription.rate_limits(problem, x, u):
        functions = dict(functions) | {"rate_bounds": ca.Function("rate_bounds", [x, u, p], [column(limits)])}
        sides["rate inequality"] = both_sides("rate_bounds")
    yield "theorem", "invariant constraints", _constraints(sides)

    excess = np.maximum(problem.control_bounds[0] - there[1], there[1] - problem.control_bounds[1]).clip(0)
    admissible = np.all(both_sides("inequality")[0][:, _limits_control(problem)] <= 0, axis=1, keepdims=True)
    names = [f"{name} (a control within them is moved outside)" for name in problem.control_names]
    yield (
        "both",
        "invariant control bounds",
        _Errors(excess * admissible, np.ptp(problem.control_range, axis=0), names),
    )

    steps = [
        evaluate_rows(act, elements, samples.starts, controls, samples.parameters)
        for controls in np.split(samples.controls, problem.horizon, axis=1)
    ]
    horizon = transcription.horizon(problem)
    before = evaluate_rows(horizon, samples.starts, samples.controls, samples.parameters)
    after = evaluate_rows(horizon, steps[0][0], np.hstack([step[1] for step in steps]), steps[0][2])
    yield "corollary", "objectives of whole trajectories", _affine([(before[0], after[0])], problem.objective_names)
    is_equality = transcription.constraint_rows(problem)[1]
    rows = {"inequality": ~is_equality, "equality": is_equality}
    along = {kind: (before[1][:, chosen], after[1][:, chosen]) for kind, chosen in rows.items()}
    yield "corollary", "constraints along whole trajectories", _constraints(along)


def _between_knots(problem: Problem, act: ca.Function, elements: Floats, samples: _Samples) -> _Errors:
    """Halfway between two moved values of a forecast must be where the group moves their middle."""
    first, shape = transcription.own_parameters(problem), (len(elements), len(problem.forecast.names), -1)
    here, halved = [samples.states, samples.controls[:, : len(problem.control_names)]], samples.parameters.copy()
    halved[:, first :: len(problem.forecast.times)] = (
        samples.parameters[:, first:].reshape(shape)[:, :, :2].mean(axis=2)
    )
    ends, middle = (
        evaluate_rows(act, elements, *here, p)[2][:, first:].reshape(shape) for p in (samples.parameters, halved)
    )
    return _Errors(ends[:, :, :2].mean(axis=2) - middle[:, :, 0], np.abs(ends).max(axis=2), problem.forecast.names)


def _carried_dynamics(problem: Problem, act: ca.Function) -> ca.Function:
    """The dynamics as the group carries them: by its tangent map, or in discrete time by itself."""
    element, (x, u, p) = ca.SX.sym("element", act.numel_in(0)), transcription.symbols(problem)
    f = problem.functions["dynamics"](x, u, p)
    carried = act(element, f, u, p)[0] if problem.discrete else ca.jacobian(act(element, x, u, p)[0], x) @ f
    return ca.Function("carried", [element, x, u, p], [carried])


def _limits_control(problem: Problem) -> list[bool]:
    x, u, p = transcription.symbols(problem)
    return [ca.depends_on(g, u) for g in problem.functions["inequality"](x, u, p).elements()]


def _size(*values: Floats) -> Floats:
    return np.max([np.abs(array).max(axis=1, keepdims=True, initial=0) for array in values], axis=0)


def _affine(sides: Sequence[tuple[Floats, Floats]], parts: Sequence[str], offset: bool = True) -> _Errors:
    """What is left after the best map α x + β with α > 0: α for each group and part, β also for each side."""
    before, after = (np.array(side).reshape(len(sides), _GROUPS, _EACH, -1) for side in zip(*sides, strict=True))
    valid = np.isfinite(before) & np.isfinite(after)
    lost = np.where(np.isfinite(before) == np.isfinite(after), 0, np.inf)
    before, after = np.where(valid, before, 0), np.where(valid, after, 0)
    sizes = np.broadcast_to(np.maximum(abs(before), abs(after)).max(axis=(0, 2), keepdims=True), before.shape)[0]
    if offset:
        before, after = (
            valid * (v - v.sum(2, keepdims=True) / valid.sum(2, keepdims=True).clip(1)) for v in (before, after)
        )
    # Scaled by the sizes, so that the products stay within range.
    a, b = before / sizes.clip(1e-300), after / sizes.clip(1e-300)
    factor = (a * b).sum(axis=(0, 2), keepdims=True) / (a * a).sum(axis=(0, 2), keepdims=True).clip(1e-300)
    errors = (np.abs(after - np.where(factor > 1e-9, factor, 1.0) * before) + lost).max(axis=0)
    return _Errors(errors.reshape(-1, len(parts)), sizes.reshape(-1, len(parts)), parts)


def _constraints(sides: Mapping[str, tuple[Floats, Floats]]) -> _Errors:
    """The feasible set stays the same if inequalities are permuted, equalities mixed, or either scaled."""
    errors, sizes = np.zeros((2, _GROUPS * _EACH, len(sides)))
    for i, (kind, (before, after)) in enumerate(sides.items()):
        if before.size:
            forms = [
                np.sort(v, axis=1) if "inequality" in kind else np.linalg.norm(v, axis=1)[:, None]
                for v in (before, after)
            ]
            fitted = _affine(list(zip(forms[0].T, forms[1].T, strict=True)), [kind], offset=False)
            errors[:, i], sizes[:, i] = fitted.errors[:, 0], fitted.sizes[:, 0]
    return _Errors(errors, sizes, [f"the {kind.replace('_', ' ')} constraints" for kind in sides])


def _representatives(problem: Problem, samples: _Samples) -> _Errors:
    """Whether reducing by one symmetry after another ends on the slice of all, and within its walls."""
    x, _, p = transcription.symbols(problem)
    names = [*problem.state_names, *problem.parameter_names]
    point = dict(zip(names, column([x, p]).elements(), strict=True))
    for symmetry in problem.symmetries:
        moved = symmetry.act(symmetry.frame(point), dict.fromkeys(problem.control_names, ca.SX(0)) | point)
        point = {name: moved.get(name, value) for name, value in point.items()}
    coordinates = problem.functions["reduce"](x, p)
    outside = ca.fmin(0, problem.functions["walls"](coordinates))
    misses = column([column(list(point.values())) - column(problem.functions["lift"](coordinates)), outside])
    (errors,) = evaluate_rows(ca.Function("misses", [x, p], [misses]), samples.starts, samples.parameters)
    parts = [
        f"{name} (a later symmetry undoes an earlier one; reorder them)"
        for name in [*names, *["a sign"] * outside.numel()]
    ]
    return _Errors(errors, _size(samples.starts, samples.parameters), parts)


def _worst(
    problem: Problem, symmetry: str, statement: str, condition: str, found: _Errors, samples: _Samples
) -> Finding:
    # Where the model has no value on either side there is nothing to compare.
    errors = np.nan_to_num(np.abs(found.errors), nan=0.0, posinf=np.inf)
    if not errors.size:
        return Finding(symmetry, statement, condition, True, "", 0.0, {})
    excess = errors / (TOLERANCE * np.nan_to_num(found.sizes, posinf=0.0) + 1e-12)
    sample, part = np.unravel_index(excess.argmax(), excess.shape)
    values = [
        *samples.states[sample],
        *samples.controls[sample, : len(problem.control_names)],
        *samples.parameters[sample],
    ]
    where = dict(zip(variable_names(problem), map(float, values), strict=True))
    return Finding(
        symmetry, statement, condition, bool(excess.max() <= 1), found.parts[part], float(errors[sample, part]), where
    )
