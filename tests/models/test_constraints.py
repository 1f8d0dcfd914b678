"""Constraints and bounds in the forms in which CasADi's users write them."""

import casadi as ca
import numpy as np
import pytest
from emompc_gym.controllers import NMPC

from emompc_gym import InputError, ModelWarning, Problem, ProblemEnv, rollout, solve_pareto

X, U = ca.SX.sym("x"), ca.SX.sym("u")


def nearest(target, symbol=ca.SX, **constraints):
    """The point that the constraints allow and that is nearest to the target."""
    u = symbol.sym("u")
    given = {key: make(u) for key, make in constraints.items()}
    problem = Problem(control=u, running_cost=[(u - target) ** 2, u**2], control_bounds=(-9, 9), **given)
    front = solve_pareto(problem)
    return front.controls[front.objectives[:, 0].argmin()].item()


@pytest.mark.parametrize(
    ("symbol", "form"),
    [
        (ca.MX, lambda u: ca.Opti().bounded(-1, u, 2)),
        (ca.SX, lambda u: (ca.DM(-1) <= u) <= 2),
        (ca.SX, lambda u: ca.logic_and(u >= -1, u <= 2)),
        (ca.SX, lambda u: ca.logic_not(ca.fabs(u - 0.5) > 1.5)),
        (ca.SX, lambda u: [u <= 2, u >= -1, u <= np.inf, u >= -np.inf]),
        (ca.MX, lambda u: ca.Opti().bounded(ca.DM([-np.inf, -1]), ca.vertcat(u, u), ca.DM([2, np.inf]))),
    ],
)
def test_both_sides_hold(symbol, form):
    assert [nearest(target, symbol, inequality=form) for target in (-5, 5)] == pytest.approx([-1, 2], abs=1e-5)


def test_either_of_two_may_hold():
    assert nearest(2.8, inequality=lambda u: ca.logic_or(u <= 1, u >= 3)) == pytest.approx(3, abs=1e-5)


def test_the_sides_have_names():
    problem = Problem(control=U, running_cost=[U, -U], control_bounds=(-9, 9), inequality={"lane": (U >= -1) <= 2})
    assert [each.name for each in problem.constraints] == ["lane (lower)", "lane (upper)"]


@pytest.mark.parametrize(
    ("argument", "form", "message"),
    [
        ("inequality", lambda u: 2 * (u <= 1), "a comparison counts as 0 or 1"),
        ("inequality", lambda u: (u <= 1) + (u >= -1) <= 1.5, "a comparison counts as 0 or 1"),
        ("inequality", lambda u: u == 1, "inequality takes a <= b"),
        ("equality", lambda u: u <= 1, "equality takes a == b"),
        ("inequality", lambda u: u >= np.inf, "infinity"),
    ],
)
def test_a_truth_value_is_no_constraint(argument, form, message):
    with pytest.raises(InputError, match=message):
        nearest(0, **{argument: form})


def test_a_side_that_casadi_has_dropped_is_reported():
    with pytest.warns(ModelWarning, match="always true") as said:
        nearest(0, inequality=lambda u: u**2 >= 0)
    assert said[0].filename == __file__


@pytest.mark.parametrize("form", [ca.DM, ca.SX, lambda side: np.reshape(side, (-1, 1)), lambda side: ca.DM(side).T])
def test_bounds_may_be_columns_or_rows(form):
    u = ca.SX.sym("u", 2)
    sides = form([-1, -2]), form([3, 4])
    problem = Problem(
        state=X, control=u, dynamics=u[0], running_cost=[u[1] ** 2, X**2], control_bounds=sides, rate_bounds=sides
    )
    assert problem.control_bounds.tolist() == problem.rate_bounds.tolist() == [[-1, -2], [3, 4]]


def test_ranges_and_starts_may_be_columns():
    x = ca.SX.sym("x", 2)
    problem = Problem(state=x, control=U, next_state=[x[1], U], running_cost=[U**2, x[0] ** 2], control_bounds=(-1, 1))
    env = ProblemEnv(problem, {"x": {"from": ca.DM([-1, -2]), "to": np.array([[3], [4]])}}, start=ca.DM([1, 2]))
    assert env.plant.task.recipe.grid.bounds.tolist() == [[-1, -2], [3, 4]]
    assert env.reset(seed=0)[0].tolist() == [1, 2]


def quaternion_body(discrete=False, **constraints):
    q, rate = ca.SX.sym("q", 4), ca.SX.sym("rate", 3)
    turning = ca.vertcat(-ca.dot(q[1:], rate), q[0] * rate + ca.cross(q[1:], rate)) / 2
    moves = {"next_state": (q + 0.2 * turning) / ca.norm_2(q + 0.2 * turning)} if discrete else {"dynamics": turning}
    effort, error = ca.sumsqr(rate), ca.sumsqr(q[1:])
    return Problem(
        state=q,
        control=rate,
        running_cost=[effort + 0.1 * error, error + 0.01 * effort],
        control_bounds=(-1, 1),
        horizon=5,
        h=0.2,
        **moves,
        **{key: form(q) for key, form in constraints.items()},
    )


@pytest.mark.parametrize(
    ("discrete", "constraints"),
    [
        (False, {"equality": lambda q: ca.sumsqr(q) == 1}),
        pytest.param(False, {"terminal_equality": lambda q: ca.norm_2(q) - 1}, marks=pytest.mark.slow),
        pytest.param(True, {"equality": lambda q: ca.sumsqr(q) == 1}, marks=pytest.mark.slow),
    ],
)
def test_an_equality_that_the_dynamics_keep_changes_nothing(discrete, constraints):
    fronts = [solve_pareto(quaternion_body(discrete, **each), [0.5, 0.5, -0.5, 0.5]) for each in (constraints, {})]
    np.testing.assert_allclose(fronts[0].objectives, fronts[1].objectives, rtol=1e-4)


def test_random_starts_keep_such_an_equality_and_others_are_reported():
    problem = quaternion_body(equality=lambda q: ca.sumsqr(q) == 1)
    env = ProblemEnv(problem, max_steps=3)
    assert [np.linalg.norm(env.reset(seed=seed)[0]) for seed in range(3)] == pytest.approx([1, 1, 1])
    run = rollout(env, lambda _: np.zeros(3), options={"state": [2, 0, 0, 0]})
    assert run.info["violation"] == pytest.approx(3)


def test_an_equality_that_a_control_must_keep_is_kept():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u", 2)
    error = (x[0] - 1) ** 2 + x[1] ** 2
    problem = Problem(
        state=x,
        control=u,
        dynamics=u,
        equality=x[0] == x[1],
        running_cost=[ca.sumsqr(u) + error, error + 0.01 * ca.sumsqr(u)],
        control_bounds=(-1, 1),
        horizon=4,
        h=0.3,
    )
    env = ProblemEnv(problem, start=[0, 0], max_steps=20)
    np.testing.assert_allclose(rollout(env, NMPC(env, 1)).states[-1], [0.5, 0.5], atol=1e-3)


@pytest.mark.parametrize(
    "argument",
    ["dynamics", "next_state", "terminal_cost", "inequality", "terminal_equality", "soft_inequality", "domain"],
)
@pytest.mark.parametrize("fault", [lambda x: x, "x", ca.SX.sym("stranger")], ids=["function", "text", "symbol"])
def test_an_error_names_the_argument_that_was_given(argument, fault):
    moves = {} if argument in ("dynamics", "next_state") else {"dynamics": U}
    given = {argument: [fault] * 2 if argument == "terminal_cost" else fault}
    given |= {"soft_price": 1} if argument == "soft_inequality" else {}
    with pytest.raises(InputError, match=f"^{argument} "):
        Problem(state=X, control=U, running_cost=[X**2, U**2], control_bounds=(-1, 1), **moves, **given)
