import casadi as ca
import moocore
import numpy as np
import pytest
from examples import A, B, cart, hypervolume_ratio, linear_quadratic, paraboloids
from paper_reference import HIGH, LOW, Reference

from emompc_gym import InputError, Problem, Status, solve_pareto, solve_pareto_many
from emompc_gym.pareto import SolverSettings
from emompc_gym.pareto.algorithm.plan import make_plan
from emompc_gym.race import RaceProblem

both_solvers = pytest.mark.parametrize("solver", ["native", "ipopt"])
EXAMPLE = [0, 1, np.pi / 6, 2.5, 0.05]


@both_solvers
def test_the_reference_value_at_the_papers_example(solver):
    front = solve_pareto(RaceProblem.paper(), EXAMPLE, solver=solver)
    assert front.status == Status.SOLVED
    assert front.controls.shape == (20, 10, 1)
    np.testing.assert_allclose(front.objectives[[0, -1]], [[5.8336, -16.700], [17.43, -20.880]], rtol=1e-4)
    assert (np.diff(front.objectives, axis=0) * [1, -1] > 0).all()


@pytest.mark.slow
def test_native_fronts_match_multi_start_ipopt_over_the_papers_range():
    reference, rng, ratios = Reference(), np.random.default_rng(5), []
    for point in rng.uniform(LOW, HIGH, (12, 5)):
        front, expected = solve_pareto(RaceProblem.paper(), point), reference.front(point, rng)
        assert front.status.feasible == (expected is not None)
        if expected is not None:
            ratios.append(hypervolume_ratio(front.objectives, expected))
            for controls, objectives in zip(front.controls, front.objectives, strict=True):
                recomputed, offset = reference.evaluate(controls, point)
                np.testing.assert_allclose(objectives, recomputed, atol=1e-8)
                assert offset <= 10 + 2e-6
    assert len(ratios) >= 8
    assert min(ratios) > 0.98


@both_solvers
def test_two_paraboloids_give_the_segment_between_their_centres(solver):
    controls = solve_pareto(paraboloids(), [2, 1], solver, targets=9).controls[:, 0]
    assert len(controls) == 11
    np.testing.assert_allclose(controls[:, 0], 2 * controls[:, 1], atol=1e-5)
    np.testing.assert_allclose(controls[[0, 5, -1]], [[0, 0], [1, 0.5], [2, 1]], atol=1e-5)


@pytest.mark.parametrize(("scale", "offset"), [(1e-8, 0), (1e9, 0), (1, 1e5)])
def test_units_do_not_matter(scale, offset):
    def costs(u, p):
        return [scale * ca.sumsqr(u) + offset, ca.sumsqr(u - p)]

    plain = solve_pareto(paraboloids(inequality=lambda u, p: u[1] - 0.4), [2, 1])
    scaled = solve_pareto(
        paraboloids(running_cost=costs, inequality=lambda u, p: min(scale, 1e3) * (u[1] - 0.4)), [2, 1]
    )
    assert scaled.status == Status.SOLVED
    np.testing.assert_allclose(scaled.controls, plain.controls, atol=1e-4)


def riccati_controls(weight, state, horizon=8):
    """The minimiser of (1 - weight) J1 + weight J2."""
    q, r, gains = (1 - weight) * np.eye(2), 0.01 * (1 - weight) + weight, []
    p = q
    for _ in range(horizon):
        gains.insert(0, np.linalg.solve(r + B.T @ p @ B, B.T @ p @ A))
        p = q + A.T @ p @ (A - B @ gains[0])
    controls = []
    for gain in gains:
        controls.append(-gain @ state)
        state = A @ state + B @ controls[-1]
    return np.array(controls)


def test_a_linear_quadratic_problem_matches_the_riccati_solution():
    from scipy.optimize import brentq

    state = np.array([1.0, -0.3])
    front = solve_pareto(linear_quadratic(), state)
    assert len(front) == 20
    np.testing.assert_allclose(front.controls[0], riccati_controls(0, state), atol=1e-4)
    np.testing.assert_allclose(front.controls[-1], 0, atol=1e-4)
    for controls, (_, effort) in zip(front.controls[1:-1], front.objectives[1:-1], strict=True):
        weight = brentq(lambda w, effort=effort: np.sum(riccati_controls(w, state) ** 2) - effort, 0, 1)
        np.testing.assert_allclose(controls, riccati_controls(weight, state), atol=1e-4)


@both_solvers
def test_a_front_may_collapse_to_a_point(solver):
    front = solve_pareto(paraboloids(), [0, 0], solver)
    assert front.status == Status.COLLAPSED
    np.testing.assert_allclose(front.controls, [[[0, 0]]], atol=1e-6)


@both_solvers
def test_an_infeasible_node_keeps_the_least_violating_control(solver):
    front = solve_pareto(cart(), [1.9, 2.0], solver)
    assert front.status == Status.INFEASIBLE
    assert not front.status.feasible
    assert front.violation > 1
    np.testing.assert_allclose(front.controls, -np.ones((1, 6, 1)), atol=1e-4)  # full braking


@both_solvers
def test_a_model_that_gives_nan_has_failed(solver):
    problem = paraboloids(running_cost=lambda u, p: [ca.sqrt(p[0]) * u[0], u[1]])
    assert solve_pareto(problem, [-1, 0], solver).status == Status.FAILED


def test_nan_in_a_part_of_the_bounds_is_avoided():
    problem = paraboloids(running_cost=lambda u, p: [u[0] - ca.log(u[0] - 1) + u[1] ** 2, ca.sumsqr(u - p)])
    front = solve_pareto(problem, [2.5, 1])
    assert front.status == Status.SOLVED
    np.testing.assert_allclose(front.controls[[0, -1], 0], [[2, 0], [2.5, 1]], atol=1e-4)


def test_too_few_iterations_are_reported():
    def rosenbrock(u, p):
        return [(1 - u[0]) ** 2 + 100 * (u[1] - u[0] ** 2) ** 2, ca.sumsqr(u - p)]

    assert solve_pareto(paraboloids(running_cost=rosenbrock), [-2, 1]).status == Status.SOLVED
    assert solve_pareto(paraboloids(running_cost=rosenbrock), [-2, 1], max_iterations=1).status == Status.NOT_CONVERGED


def test_the_centre_of_the_circle_has_a_status_and_a_straight_is_a_limit():
    assert solve_pareto(RaceProblem.paper(), [0, 0, 0, 10, 0.1]).status == Status.UNDEFINED
    straight, nearly = (solve_pareto(RaceProblem(), [0, 0, 0.1, 1, kappa]) for kappa in (0, 1e-9))
    np.testing.assert_allclose(straight.objectives, nearly.objectives, atol=1e-6)


@both_solvers
def test_a_weak_minimum_is_not_taken_for_an_end(solver):
    # Any u[1] minimises the first objective.
    problem = paraboloids(running_cost=lambda u, p: [u[0] ** 2, ca.sumsqr(u - p)])
    np.testing.assert_allclose(solve_pareto(problem, [2, 1], solver).controls[:, 0, 1], 1, atol=5e-2)


def test_tails_with_little_trade_off_are_removed():
    whole, trimmed = (solve_pareto(paraboloids(), [2, 1], epsilon=epsilon) for epsilon in (0, 0.2))
    slopes = -np.divide(*np.diff(trimmed.objectives, axis=0).T)
    assert 5 < len(trimmed) < len(whole) == 20
    assert slopes.min() > 0.2
    assert slopes.max() < 5


@both_solvers
def test_a_disconnected_front_keeps_no_dominated_point(solver):
    u = ca.SX.sym("u")
    problem = Problem(control=u, running_cost=[u, 1 - u + 0.15 * ca.sin(14 * u)], control_bounds=(0, 1))
    front = solve_pareto(problem, solver=solver, starts=7).objectives
    line = np.linspace(0, 1, 200_001)
    exact = moocore.filter_dominated(np.column_stack([line, 1 - line + 0.15 * np.sin(14 * line)]))
    assert len(front) > 10
    assert moocore.is_nondominated(front).all()
    assert hypervolume_ratio(front, exact) > 0.93


@pytest.mark.parametrize("d_e", [0.1, 0.5, 0.9])
def test_targets_lie_on_the_arc_through_the_papers_three_points(d_e):
    targets = make_plan(2, 1, 1, SolverSettings(targets=9, d_e=d_e)).targets
    np.testing.assert_allclose(targets[[0, 5, -1]], [[-d_e, 1], [0, 0], [1, -d_e]], atol=1e-12)


def test_many_points_need_a_problem():
    with pytest.raises(InputError, match="Problem"):
        solve_pareto_many("race", [0, 1])


def test_threads_and_neighbours_change_nothing():
    problem, points = RaceProblem.paper(), np.random.default_rng(0).uniform(LOW, HIGH, (60, 5))
    for point, front in zip(points, solve_pareto_many(problem, points, threads=2), strict=True):
        np.testing.assert_array_equal(front.controls, solve_pareto(problem, point).controls)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"point": [0, 1]}, r"v_y, r, xi, d, kappa\) must have shape \(5,\)"),
        ({"point": [0, 0, np.nan, 0, 0]}, "must be finite"),
        ({"solver": "ipop"}, "did you mean 'ipopt'"),
        ({"target": 5}, "did you mean 'targets'"),
        ({"epsilon": -1}, "epsilon must be between"),
        ({"problem": "race"}, "expected a Problem"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        solve_pareto(**{"problem": RaceProblem(), "point": EXAMPLE} | arguments)


def test_a_comparison_constrains_what_it_says():
    written = paraboloids(inequality=lambda u, p: [u[0] <= 1.5, u[0] > 0.5], equality=lambda u, p: u[1] == 0.25)
    np.testing.assert_allclose(
        solve_pareto(written, [2, 1]).controls[[0, -1], 0], [[0.5, 0.25], [1.5, 0.25]], atol=1e-5
    )
