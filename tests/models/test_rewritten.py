"""Other units, far bounds, redundant constraints and another order of states change nothing."""

import importlib

import casadi as ca
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC
from rewriting import Rewritten, distance
from scipy.linalg import expm

from emompc_gym import LibraryWarning, ModelWarning, Problem, ProblemEnv, rollout, solve_pareto
from emompc_gym.examples import quadrotor

X, U, GOAL = (ca.SX.sym(name) for name in ("x", "u", "goal"))
GALLERY = ["car_following", "heat_pump", "pendulum", "planar_quadrotor", "quadrotor", "reactor", "suspension"]


@pytest.mark.slow
@pytest.mark.parametrize("name", GALLERY)
def test_the_gallerys_fronts_stay_the_same(name):
    env = importlib.import_module(f"emompc_gym.examples.{name}").make()
    problem, rng = env.problem, np.random.default_rng(GALLERY.index(name))
    seen = env.reset(seed=1)[0].astype(float)
    point = {"pendulum": [0.3, -0.5], "car_following": [20, 8, 0, 8, *seen[4:] * 0 + 6]}.get(name, seen)
    size = len(problem.state_names) - problem.remembered
    room = 1e3 * (1 + np.abs(point[:size]))
    plain = Rewritten(problem, rng, units=False, order=False)
    right = solve_pareto(plain.new, plain.point(point), starts=12).objectives
    assert len(right) > 5
    for _ in range(2):
        other = Rewritten(problem, rng, redundant=(-room, room), wide=1e6)
        assert distance(right, other.front(solve_pareto(other.new, other.point(point), starts=12))) < 0.01


@pytest.mark.slow
def test_a_minimum_near_a_far_bound_is_not_taken_for_the_front():
    env = quadrotor.make()
    near, far = (env.problem.replace(control_bounds=(0, bound)) for bound in (100, 5e12))
    for seed in range(3):
        point = env.reset(seed=seed)[0]
        assert distance(solve_pareto(near, point).objectives, solve_pareto(far, point).objectives) < 0.01


def test_fronts_that_differ_are_told_apart():
    front = np.array([[0, 1], [0.3, 0.3], [1, 0]])
    assert distance(front, np.insert(front, 1, [0.15, 0.65], axis=0)) < 0.003
    assert distance(front, front[[0, 2]]) == pytest.approx(0.2, abs=0.01)
    assert distance(front, front[:2]) == pytest.approx(0.3, abs=0.01)


def lag(bounds, unit=1.0, **changes):
    """At rho = 1 it comes to rest near x = 2, with u near 1."""
    error = (X / unit - 2) ** 2
    arguments = {
        "next_state": 0.9 * X + 0.2 * U,
        "running_cost": [(U / unit) ** 2 + error, error + 0.01 * (U / unit) ** 2],
    }
    return Problem(state=X, control=U, control_bounds=bounds, horizon=5, **arguments | changes)


def end_of(controller, problem, grid, unit=1.0, **options):
    env = ProblemEnv(problem, {"x": grid}, start=[0], max_steps=30, **options)
    agent = controller(env, 1.0, **({"progress": False} if controller is EMOMPC else {}))
    return rollout(env, agent).states[-1, 0] / unit


@pytest.fixture(scope="module")
def right():
    """From the least squares that the second objective is."""
    powers = np.tril(0.9 ** np.subtract.outer(np.arange(5), np.arange(5) + 1.0), -1)
    gain = np.linalg.pinv(np.vstack([0.2 * powers, 0.1 * np.eye(5)]))[0, :5]
    x = 0.0
    for _ in range(30):
        x = 0.9 * x + 0.2 * gain @ (2 - x * 0.9 ** np.arange(5))
    return x


@pytest.mark.parametrize(
    ("bounds", "unit"),
    [
        ((-1e6, 1e6), 1),
        ((0, 1e6), 1),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [((-1e20, 1e20), 1), ((-30, 1e9), 1), ((-1e12, 1e12), 1e5), ((-1e3, 1e3), 1e-5)]
        ),
    ],
)
@pytest.mark.parametrize("kind", [NMPC, EMOMPC])
@pytest.mark.usefixtures("no_libraries")
def test_bounds_that_are_never_reached_change_nothing(kind, bounds, unit, right):
    grid = unit * np.linspace(0, 2.5, 26)
    assert end_of(kind, lag(bounds, unit), grid, unit) == pytest.approx(right, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"tolerance": 0.005}, {"kind": "fitted"}], ids=["adaptive", "fitted"])
@pytest.mark.usefixtures("no_libraries")
@pytest.mark.filterwarnings("ignore:.*missed its check")  # with so few nodes
def test_a_librarys_accuracy_is_a_share_of_what_is_used(options, right):
    for _ in ("built", "from the cache"):
        assert end_of(EMOMPC, lag((-1e6, 1e6)), {"from": 0, "to": 3}, **options) == pytest.approx(right, abs=0.02)


@pytest.mark.slow
def test_a_start_far_beyond_the_ranges_gets_all_the_control_that_it_needs():
    problem = lag((-1e6, 1e6), running_cost=[U**2 + X**2, X**2 + 0.01 * U**2])
    env = ProblemEnv(problem, max_steps=3)
    near, far = (rollout(env, NMPC(env, 1), options={"state": [size]}).states / size for size in (1, 1e4))
    np.testing.assert_allclose(far, near, atol=1e-3)


def test_bounds_between_which_no_action_can_be_scaled_are_reported():
    with pytest.warns(ModelWarning, match="control_bounds of u") as said:
        ProblemEnv(lag((0, 1e20)), {"x": [0, 3]})
    assert said[0].filename == __file__


@pytest.mark.parametrize("unit", [1, 1e5])
def test_a_hydraulic_cylinder_moves_alike_in_pa_and_in_bar(unit):
    state, flow = ca.SX.sym("state", 4), 1.4e9 / 5e-4
    rates = np.array(
        [[0, 1, 0, 0, 0], [-200, -10, 4e-5, -4e-5, 0], [0, -2e-3 * flow, -1e-11 * flow, 1e-11 * flow, 1e-4 * flow]]
    )
    rates, units = np.vstack([rates, -rates[2], np.zeros(5)]), np.array([1, 1, unit, unit])
    problem = Problem(
        state=state,
        control=U,
        dynamics=ca.DM(rates[:4]) @ ca.vertcat(state * units, U) / units,
        running_cost=[state[0] ** 2, U**2],
        control_bounds=(-1, 1),
        h=0.1,
        substeps=8,
        integrator="implicit",
    )
    start = np.array([0.1, 0, 6e6, 5e6])
    ranges = {"state": {"from": np.array([-0.3, -0.2, 1e6, 1e6]) / units, "to": np.array([0.3, 0.2, 1e7, 1e7]) / units}}
    run = rollout(ProblemEnv(problem, ranges, start=start / units, max_steps=10), lambda _: [0.25])
    assert run.states[-1, 0] - 0.1 == pytest.approx((expm(rates) @ [*start, 0.25])[0] - 0.1, rel=2e-3)


@pytest.mark.usefixtures("no_libraries")
@pytest.mark.filterwarnings("ignore:.*missed its check")  # with so few nodes
def test_a_pinned_parameter_with_another_value_is_reported():
    error = (X - GOAL) ** 2
    problem = lag((-1, 1), parameters=GOAL, running_cost=[U**2 + error, error + 0.01 * U**2])
    env = ProblemEnv(problem, {"x": [-2, 0, 2], "goal": 1}, start=[0], max_steps=5)
    agent = EMOMPC(env, 1, progress=False)
    rollout(env, agent)
    assert not agent.clamped
    env.parameters = {"goal": -1}
    with pytest.warns(LibraryWarning, match="pins goal at 1"):
        rollout(env, agent)
    assert agent.clamped_by_axis == {"x": 0, "goal": 5}
