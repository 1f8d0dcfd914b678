import casadi as ca
import numpy as np
import pytest
from examples import paraboloids, puck

from emompc_gym import InputError, Problem, Recipe, Status, build_library, check_symmetry, solve_pareto
from emompc_gym.problem import SE2, ContinuousMatrixGroup, MatrixGroup, Reflection, Rotation, Translation
from emompc_gym.race import RaceProblem

QUARTER_TURN, MIRROR = [[0, -1], [1, 0]], [[1, 0], [0, -1]]
THIRD_TURN = [[-0.5, -(0.75**0.5)], [0.75**0.5, -0.5]]


def unicycle(symmetric):
    """Drives to a goal pose."""
    p, heading, goal, aim, u = (ca.SX.sym(*spec) for spec in (("p", 2), ("heading",), ("goal", 2), ("aim",), ("u", 2)))
    symmetries = [SE2([goal, p], angles=[aim, heading]), Translation(heading, period=2 * np.pi)]
    return Problem(
        state=[p, heading],
        control=u,
        parameters=[goal, aim],
        dynamics=[u[0] * ca.cos(heading), u[0] * ca.sin(heading), u[1]],
        running_cost=[ca.sumsqr(p - goal) - 0.2 * ca.cos(heading - aim) + 0.5 * ca.sumsqr(u), ca.sumsqr(u)],
        control_bounds=(-1, 1),
        horizon=3,
        h=0.2,
        symmetries=symmetries if symmetric else [],
    )


def tracker(symmetric):
    """In space, with a moving goal: translations, then SO(3)."""
    p, v, goal, u = (ca.SX.sym(name, 3) for name in ("p", "v", "goal", "u"))
    symmetries = [*(Translation(goal[i], p[i]) for i in range(3)), Rotation(p, v, goal, u)]
    return Problem(
        state=[p, v],
        control=u,
        parameters=goal,
        dynamics=[v, u],
        running_cost=[ca.sumsqr(p - goal) + 0.2 * ca.sumsqr(u), ca.sumsqr(u)],
        inequality=ca.sumsqr(u) - 1,
        control_bounds=(-1, 1),
        horizon=2,
        h=0.5,
        symmetries=symmetries if symmetric else [],
    )


def scaled(symmetric):
    """Scaling the state scales both costs, by different factors: the theorem's α."""
    x, u, g = ca.SX.sym("x", 2), ca.SX.sym("u"), ca.SX.sym("g")
    group = ContinuousMatrixGroup(x, element=g, matrix=ca.exp(g) * ca.SX.eye(2), frame=-ca.log(x[0]), fixes={"x_0": 1})
    return Problem(
        state=x,
        control=u,
        dynamics=[-0.1 * x[0], u * x[0] - x[1]],
        running_cost=[x[1] ** 2 + 0.1 * (u * x[0]) ** 2, u**2 * x[0] + 3],
        control_bounds=(-1, 1),
        horizon=3,
        h=0.3,
        symmetries=[group] if symmetric else [],
    )


def puck_with(symmetries):
    return lambda symmetric: puck(symmetries) if symmetric else puck()


CASES = {
    "rotation": (puck_with(lambda p, v, u: [Rotation(u, p, v)]), 3),
    "rotation and reflection": (puck_with(lambda p, v, u: [Rotation(p, v, u), Reflection(v[1], p[1], u[1])]), 3),
    "two reflections": (puck_with(lambda p, v, u: [Reflection(p[i], v[i], u[i]) for i in (0, 1)]), 4),
    "square": (puck_with(lambda p, v, u: [MatrixGroup([QUARTER_TURN, MIRROR], p, v, u)]), 4),
    "triangle": (puck_with(lambda p, v, u: [MatrixGroup(THIRD_TURN, p, v, u)]), 4),
    "rigid motion": (unicycle, 3),
    "space": (tracker, 3),
    "scaling": (scaled, 1),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_a_representatives_pareto_set_maps_back_to_the_true_one(case):
    make, coordinates = CASES[case]
    reduced, whole, rng = make(True), make(False), np.random.default_rng(1)
    assert len(reduced.coordinates) == coordinates
    assert check_symmetry(reduced).theorem
    for _ in range(5):
        point = rng.uniform(-1, 1, len(whole.coordinates))
        point[0] = abs(point[0]) if case == "scaling" else point[0]
        point[2:3] *= 9 if case == "rigid motion" else 1
        state, parameters = np.split(point, [len(whole.state_names)])
        representative = reduced.functions["reduce"](state, parameters)
        assert (reduced.functions["walls"](representative).full() >= 0).all()
        found = solve_pareto(reduced, representative.full().ravel(), targets=3).controls
        restored = [[reduced.functions["restore"](state, parameters, u).elements() for u in plan] for plan in found]
        np.testing.assert_allclose(restored, solve_pareto(whole, point, targets=3).controls, atol=2e-4)


AXIS = [-1, -0.5, 0, 0.5, 1]
WHOLE_GRID = {"p_0": AXIS, "p_1": AXIS, "v_0": [-0.5, 0, 0.5], "v_1": [-0.5, 0, 0.5]}


@pytest.fixture(scope="module")
def without_symmetry():
    return build_library(puck(), WHOLE_GRID, targets=5, progress=False)


def controls_of(library, states):
    from emompc_gym.controllers import EMOMPC

    from emompc_gym import ProblemEnv

    return EMOMPC(ProblemEnv(library.problem), rho=0.4, library=library)(states)


@pytest.mark.parametrize(("case", "solved"), [("two reflections", 81), ("square", 72)])
@pytest.mark.slow
def test_a_folded_library_gives_the_controls_of_a_whole_one(without_symmetry, case, solved):
    library = build_library(CASES[case][0](True), WHOLE_GRID, targets=5, progress=False)
    assert np.count_nonzero(library.statuses != Status.UNUSED) == solved
    states = 1.2 * without_symmetry.grid.sample(300)
    np.testing.assert_allclose(controls_of(library, states), controls_of(without_symmetry, states), atol=2e-4)


@pytest.mark.slow
def test_a_rotated_library_gives_the_controls_of_a_whole_one(without_symmetry):
    grid = {"p_0": np.linspace(0, 1.5, 13), "v_0": np.linspace(-0.75, 0.75, 13), "v_1": np.linspace(0, 0.75, 7)}
    library = build_library(CASES["rotation and reflection"][0](True), grid, targets=5, progress=False)
    nodes = without_symmetry.grid.points(np.arange(without_symmetry.grid.size))
    errors = np.abs(controls_of(library, nodes) - controls_of(without_symmetry, nodes)).max(axis=1)
    on_both_grids = nodes[:, 0] * nodes[:, 1] == 0
    assert errors[on_both_grids & (np.abs(nodes[:, :2]).sum(axis=1) > 0)].max() < 2e-4
    assert errors.max() < 0.02  # the interpolation's


@pytest.mark.parametrize("name", ["race", "race-paper"])
def test_the_race_problem_declares_true_symmetries(name):
    recipe = Recipe.load(name)
    assert check_symmetry(recipe.problem, region=recipe.grid).theorem


def test_the_race_problem_reduces_a_car_on_a_circle_to_its_offset_and_heading():
    # The circle of radius 50 about (0, 50); the car is a quarter turn on, 2 m outside.
    reduced = RaceProblem().functions["reduce"]([52, 50, np.pi / 2 + 0.1, 0.3, 0.2], [0, 0, 0, 0.02])
    np.testing.assert_allclose(reduced.elements(), [-0.3, -0.2, -0.1, 2, -0.02])


def rotation(p, v, u):
    return [Rotation(p, v, u)]


FALSE = {
    "equivariant dynamics": ({"dynamics": lambda p, v, u: [v, u - ca.DM([0, 0.01])]}, "v_"),
    "costs equal up to a positive affine map": ({"terminal_cost": lambda p, v, u: [0, 1e-3 * v[0] ** 2]}, "J2"),
    "invariant constraints": ({"terminal_inequality": lambda p, v, u: p[0] - 50}, "terminal inequality"),
    "invariant control bounds": ({"inequality": lambda p, v, u: ca.sumsqr(u) - 1.2}, "u_"),
}


@pytest.mark.parametrize("condition", FALSE)
def test_a_false_symmetry_is_caught_with_its_condition(condition):
    problem = puck(rotation, **FALSE[condition][0])
    report = check_symmetry(problem)
    (failure,) = (finding for finding in report.failures if finding.statement != "corollary")
    assert not report
    assert failure.condition == condition
    assert FALSE[condition][1] in failure.part
    assert list(failure.where) == ["p_0", "p_1", "v_0", "v_1", "u_0", "u_1"]
    assert f"{condition}: fails" in str(report)
    with pytest.raises(InputError, match=f"symmetry is false.*{condition}"):
        build_library(problem, {"p_0": [0, 1], "v_0": [-1, 1], "v_1": [-1, 1]})


def test_the_report_says_by_how_much():
    problem = puck(dynamics=lambda p, v, u: [v, u - ca.DM([0, 0.25])])
    failure = check_symmetry(problem, Reflection("p_1", "v_1", "u_1")).failures[0]
    assert (failure.part, failure.error) == ("v_1", pytest.approx(0.5))
    assert check_symmetry(problem, [Reflection("p_0", "v_0", "u_0")])


def test_a_negative_factor_reverses_the_order_and_is_no_symmetry():
    problem = paraboloids(running_cost=lambda u, p: [p[0] * u[0], p[0] * u[1]])
    assert "affine" in check_symmetry(problem, Reflection("p_0")).failures[0].condition


def test_the_corollary_serves_where_the_dynamics_are_not_equivariant():
    x, gauge, u = ca.SX.sym("x"), ca.SX.sym("gauge"), ca.SX.sym("u")
    problem = Problem(
        state=[x, gauge],
        control=u,
        dynamics=[u, ca.sin(gauge) + x],
        running_cost=[x**2, u**2],
        control_bounds=(-1, 1),
        horizon=3,
        symmetries=[Translation(gauge)],
    )
    report = check_symmetry(problem)
    assert (report.theorem, report.corollary, report.holds) == (False, True, True)
    assert build_library(problem, {"x": [0, 1]}, progress=False).grid.size == 2


def test_symmetries_in_an_order_that_undoes_one_are_caught():
    problem = puck(lambda p, v, u: [Reflection(v[1], p[1], u[1]), Rotation(p, v, u)])
    assert "reorder" in check_symmetry(problem).failures[0].part


@pytest.mark.parametrize(
    ("symmetries", "message"),
    [
        (lambda p, v, u: [Reflection("p0")], "did you mean 'p_0'"),
        (lambda p, v, u: [Reflection(u)], "moves no state or parameter"),
        (lambda p, v, u: [Rotation(p, v[0])], "vectors of one length"),
        (lambda p, v, u: [Rotation(p, p)], "each only once"),
        (lambda p, v, u: [Rotation([p[0], u[0]])], "mixes controls"),
        (lambda p, v, u: [SE2(p)], "list of points"),
        (lambda p, v, u: [MatrixGroup([[-0.5, -0.866], [0.866, -0.5]], p)], "full precision"),
        (lambda p, v, u: [MatrixGroup(np.eye(3)[::-1], p)], "each vector needs 3"),
        (lambda p, v, u: ["rotation"], "must be Symmetry objects"),
    ],
)
def test_a_faulty_declaration_is_refused(symmetries, message):
    with pytest.raises(InputError, match=message):
        puck(symmetries)


def test_the_region_may_be_given_as_ranges_like_a_grid():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    lopsided = x**2 + ca.fmax(x - 5, 0)
    problem = Problem(state=x, control=u, dynamics=u, running_cost=[lopsided, u**2], control_bounds=(-1, 1))
    assert check_symmetry(problem, Reflection(x, u), region={"x": {"from": 0, "to": 1}})
    assert not check_symmetry(problem, Reflection(x, u), region={"x": {"from": 0, "to": 9, "nodes": 3}})
