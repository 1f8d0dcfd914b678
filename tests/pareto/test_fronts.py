"""Fronts of other shapes: concave, evenly spaced, of three objectives, under equality constraints."""

import math

import casadi as ca
import moocore
import numpy as np
import pytest
from examples import cart, hypervolume_ratio, paraboloids, three_targets, witting_objectives
from paper_reference import HIGH, LOW

from emompc_gym import InputError, Problem, Status, build_library, solve_pareto, solve_pareto_many
from emompc_gym.pareto.simplex import enclose, lattice
from emompc_gym.race import RaceProblem


def spacings(front):
    return np.linalg.norm(np.diff(front.objectives / np.ptp(front.objectives, axis=0), axis=0), axis=1)


def quarter_circle():
    """The front is the unit circle's arc, concave throughout."""
    return paraboloids(
        running_cost=lambda u, p: [u[0], u[1]], inequality=lambda u, p: p[0] - ca.sumsqr(u), control_bounds=(0, 1.5)
    )


@pytest.mark.parametrize("solver", ["native", "ipopt"])
@pytest.mark.parametrize(("method", "widest"), [("ellipse", 0.23), ("predictor-corrector", 0.1)])
def test_a_concave_front_is_covered_where_weighted_sums_fail(method, widest, solver):
    front = solve_pareto(quarter_circle(), [1, 0], solver, method=method, starts=9)
    np.testing.assert_allclose(np.linalg.norm(front.objectives, axis=1), 1, atol=1e-5)
    np.testing.assert_allclose(front.objectives[[0, -1]], [[0, 1], [1, 0]], atol=1e-4)
    assert spacings(front).max() < widest
    by_weights = {np.argmin(front.objectives @ [1 - w, w]) for w in np.linspace(0, 1, 1000)}
    assert by_weights == {0, len(front) - 1}


@pytest.mark.parametrize(("method", "widest"), [("ellipse", 0.23), ("predictor-corrector", 0.11)])
def test_a_concave_stretch_between_convex_ones_is_covered(method, widest):
    problem = paraboloids(running_cost=lambda u, p: witting_objectives(u, p[0]), control_bounds=(-2, 2))
    front = solve_pareto(problem, [0.7, 0], method=method)
    assert (len(front), front.status) == (20, Status.SOLVED)
    assert spacings(front).max() < widest
    np.testing.assert_allclose(front.controls.sum(axis=2), 0, atol=1e-3)
    by_weights = {np.argmin(front.objectives @ [1 - w, w]) for w in np.linspace(0, 1, 5000)}
    assert len(by_weights) < 18


def test_rho_reaches_the_concave_part_through_a_library():
    library = build_library(quarter_circle(), {"p_0": [1, 1.1], "p_1": 0}, starts=9, progress=False)
    np.testing.assert_allclose(library.control([1, 0], 0.5), [[0.5**0.5] * 2], atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "point"),
    [(paraboloids(), [2, 1]), (cart(), [1, 0.5]), (RaceProblem(), [0, 0.3, 0.1, 1, 0.05])],
    ids=["paraboloids", "cart", "race"],
)
@pytest.mark.parametrize("targets", [6, 18, 60])
def test_the_predictor_corrector_spaces_points_evenly(problem, point, targets):
    even, plain = (solve_pareto(problem, point, method=m, targets=targets) for m in ("predictor-corrector", "ellipse"))
    assert (len(even), even.status) == (targets + 2, Status.SOLVED)
    assert spacings(even).max() / spacings(even).min() < min(1.25, spacings(plain).max() / spacings(plain).min())
    assert hypervolume_ratio(even.objectives, plain.objectives) > 0.97


def test_the_predictor_corrector_crosses_gaps():
    u = ca.SX.sym("u")
    problem = Problem(control=u, running_cost=[u, 1 - u + 0.15 * ca.sin(14 * u)], control_bounds=(0, 1))
    even, plain = (solve_pareto(problem, method=method, starts=7) for method in ("predictor-corrector", "ellipse"))
    assert len(even) > 14
    assert moocore.is_nondominated(even.objectives).all()
    assert hypervolume_ratio(even.objectives, plain.objectives) > 0.99


def test_the_predictor_corrector_over_the_papers_range():
    points = np.random.default_rng(0).uniform(LOW, HIGH, (150, 5))
    even, plain = (solve_pareto_many(RaceProblem.paper(), points, method=m) for m in ("predictor-corrector", "ellipse"))
    pairs = [(a, b) for a, b in zip(even, plain, strict=True) if len(b) > 1]
    assert min(hypervolume_ratio(a.objectives, b.objectives) for a, b in pairs) > 0.98
    assert np.mean([spacings(a).max() < 1.3 * spacings(a).min() for a, _ in pairs]) > 0.9


def test_three_objectives_fill_their_triangle_as_with_ipopt():
    native, ipopt = (solve_pareto(three_targets(), [1, 1.5], solver) for solver in ("native", "ipopt"))
    assert (len(native), native.status) == (21, Status.SOLVED)
    np.testing.assert_allclose(native.controls, ipopt.controls, atol=1e-3)
    shares = np.linalg.solve([[0, 2, 1], [0, 0, 1.5], [1, 1, 1]], np.vstack([native.controls[:, 0].T, np.ones(21)])).T
    assert shares.min() > -1e-4
    # Each point is nearest to the target that it weighs most, and ignores one that it does not weigh.
    weights = lattice(3, 5)
    assert (shares[weights == 0] < 1e-3).all()
    assert (shares[weights >= 0.6] > 0.5).all()
    with pytest.raises(InputError, match="needs two objectives"):
        solve_pareto(three_targets(), [1, 1], method="predictor-corrector")


def test_three_objectives_with_dynamics_and_constraints_match_ipopt():
    position, speed, force = ca.SX.sym("position"), ca.SX.sym("speed"), ca.SX.sym("force")
    problem = cart(
        state=[position, speed],
        control=force,
        dynamics=[speed, force - ca.sin(position)],
        running_cost=[position**2 + 0.01 * force**2, force**2, speed**2 + 0.01 * force**2],
        inequality=-speed - 0.8,
    )
    native, ipopt = (solve_pareto(problem, [1, 0], solver) for solver in ("native", "ipopt"))
    assert native.status == Status.SOLVED
    assert moocore.is_nondominated(native.objectives).all()
    np.testing.assert_allclose(native.objectives, ipopt.objectives, atol=1e-4)


@pytest.mark.parametrize("objectives", [2, 3, 4, 5])
def test_interpolation_on_the_simplex_reproduces_the_weights(objectives):
    points, rng = lattice(objectives, 4), np.random.default_rng(0)
    assert len(points) == math.comb(objectives + 3, 4)
    indices, shares = np.zeros(objectives, np.int64), np.zeros(objectives)
    for weights in [*points, *rng.dirichlet(np.ones(objectives), 100)]:
        enclose(weights, 4, indices, shares)
        assert shares.min() >= 0
        np.testing.assert_allclose(shares @ points[indices], weights, atol=1e-12)
        assert np.abs(points[indices] - weights).max() <= 0.5


def test_an_equality_constraint_matches_ipopt_and_the_known_answer():
    problem = paraboloids(equality=lambda u, p: ca.sumsqr(u - ca.DM([1, -1])) - 1)
    native, ipopt = (solve_pareto(problem, [2, 1], solver, starts=7) for solver in ("native", "ipopt"))
    assert (len(native), native.status) == (20, Status.SOLVED)
    np.testing.assert_allclose(native.controls, ipopt.controls, atol=1e-4)
    nearest = [[1 - 0.5**0.5, -1 + 0.5**0.5], [1 + 0.2**0.5, -1 + 0.8**0.5]]
    np.testing.assert_allclose(native.controls[[0, -1], 0], nearest, atol=1e-5)


def test_path_and_terminal_equalities_match_ipopt():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u", 2)
    problem = Problem(
        state=x,
        control=u,
        dynamics=[x[1], u[0] + 0.5 * u[1] - ca.sin(x[0])],
        running_cost=[ca.sumsqr(x), ca.sumsqr(u)],
        equality=u[1] - 0.3 * x[1] * u[0],
        terminal_equality=x,
        control_bounds=(-2, 2),
        horizon=8,
        h=0.4,
    )
    native, ipopt = (solve_pareto(problem, [1, 0.3], solver) for solver in ("native", "ipopt"))
    assert (len(native), native.status) == (20, Status.SOLVED)
    assert native.violation < 1e-6
    np.testing.assert_allclose(native.objectives, ipopt.objectives, atol=1e-4)


@pytest.mark.parametrize("solver", ["native", "ipopt"])
def test_weighted_sums_give_their_minima_and_rho_selects_them_evenly(solver):
    # (1 - w) |u|² + w |u - p|² is least at w p.
    settings = {"method": "weighted-sum", "weights": [0, 0.7, 0.8, 1]}
    controls = solve_pareto(paraboloids(), [2, 1], solver, **settings).controls[:, 0]
    np.testing.assert_allclose(controls, np.outer(settings["weights"], [2, 1]), atol=1e-5)
    library = build_library(paraboloids(), {"p_0": [1, 2], "p_1": 1}, solver=solver, progress=False, **settings)
    np.testing.assert_allclose(library.control([2, 1], 0.5), [[1.5, 0.75]], atol=1e-5)
    with pytest.raises(InputError, match="go together"):
        solve_pareto(paraboloids(), [2, 1], weights=[0, 1])
