"""Forecasts and soft constraints, from the problem to the environment."""

import copy
import itertools
import json
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC
from examples import hypervolume_ratio
from gymnasium.utils.env_checker import check_env
from scipy.integrate import solve_ivp

from emompc_gym import (
    InputError,
    Library,
    LibraryError,
    Problem,
    ProblemEnv,
    Recipe,
    Status,
    build_library,
    check_symmetry,
    rollout,
    solve_pareto,
)
from emompc_gym.problem import Reflection, Symmetry, Translation, transcription

air, wall, heat, price, outdoor = (ca.SX.sym(name) for name in ("air", "wall", "heat", "price", "outdoor"))
x, v, u, aim, gain = (ca.SX.sym(name) for name in ("x", "v", "u", "aim", "gain"))
TIMES = [0, 1, 2.5, 4, 8]
PRICES, WEATHER = [1, 3, 0.5, 2, 1], [5, 0, -8, -12, 2]


def house(horizon=12, soft_price=5.0, **changes):
    """A heat pump, in discrete time: the bill against the discomfort, and at least 19 degrees if that can be had."""
    efficiency = 3 + 0.1 * outdoor
    statement = {
        "state": [air, wall],
        "control": heat,
        "forecast": [price, outdoor],
        "forecast_times": TIMES,
        "next_state": [
            air + 0.2 * (wall - air) + 0.3 * efficiency * heat,
            wall + 0.1 * (air + 0.3 * outdoor - 1.3 * wall),
        ],
        "running_cost": [price * heat + 0.05 * heat**2, (air - 21) ** 2 + 0.01 * heat**2],
        "terminal_cost": [-0.1 * price * air, 0],
        "soft_inequality": air >= 19,
        "soft_price": soft_price,
        "control_bounds": (0, 2),
        "horizon": horizon,
        "h": 8 / horizon,
    }
    return Problem(**statement | changes)


def house_optimum(start, weights, horizon, soft_price):
    """With slack variables, and the forecasts as numbers."""
    opti, times = ca.Opti(), np.arange(horizon + 1) * 8 / horizon
    power, slack, (inside, walls), cost = opti.variable(horizon), opti.variable(horizon), start, 0
    prices, cold = np.interp(times, TIMES, PRICES), np.interp(times, TIMES, WEATHER)
    for k in range(horizon):
        opti.subject_to(inside + slack[k] >= 19)
        cost += weights[0] * (prices[k] * power[k] + 0.05 * power[k] ** 2) + soft_price * slack[k] ** 2
        cost += weights[1] * ((inside - 21) ** 2 + 0.01 * power[k] ** 2)
        inside, walls = (
            inside + 0.2 * (walls - inside) + 0.3 * (3 + 0.1 * cold[k]) * power[k],
            walls + 0.1 * (inside + 0.3 * cold[k] - 1.3 * walls),
        )
    opti.subject_to(opti.bounded(0, power, 2))
    opti.minimize(cost - weights[0] * 0.1 * prices[-1] * inside)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0})
    return opti.solve().value(opti.f)


def follower(**changes):
    statement = {
        "state": [x, v],
        "control": u,
        "forecast": aim,
        "forecast_times": [0, 0.6],
        "dynamics": [v, u - v],
        "running_cost": [(x - aim) ** 2 + 0.01 * u**2, u**2],
        "control_bounds": (-3, 3),
        "horizon": 4,
        "h": 0.2,
    }
    return Problem(**statement | changes)


WARM, TOO_COLD = (20, 18), (16, 14)


@pytest.mark.parametrize(
    ("horizon", "soft_price", "start"),
    [*itertools.product([12], [5, 1e4], [WARM, TOO_COLD]), (48, 5, WARM), (48, 1e4, TOO_COLD)],
    ids=str,
)
@pytest.mark.slow
def test_both_solvers_agree_with_slack_variables(horizon, soft_price, start):
    problem, point = house(horizon, soft_price), [*start, *PRICES, *WEATHER]
    best = [house_optimum(start, [1 - w, w], horizon, soft_price) for w in (0, 0.3, 1)]
    for solver in ("native", "ipopt"):
        front = solve_pareto(problem, point, solver, method="weighted-sum", weights=[0, 0.3, 1])
        assert front.status <= Status.COLLAPSED
        np.testing.assert_allclose(
            (front.objectives @ [[1, 0.7, 0], [0, 0.3, 1]]).min(axis=0), best, rtol=1e-7 if solver == "native" else 3e-5
        )


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [12, 48])
def test_whole_fronts_agree_and_gains_match_finite_differences(horizon):
    problem, point = house(horizon), np.array([20, 18, *PRICES, *WEATHER], float)
    ours, theirs = (solve_pareto(problem, point, solver) for solver in ("native", "ipopt"))
    assert hypervolume_ratio(ours.objectives, theirs.objectives) == pytest.approx(1, abs=1e-3)

    def at(nudge, **options):
        return solve_pareto(problem, point + nudge, method="weighted-sum", weights=[0.5, 0.5], **options)

    slopes = [(at(dx).controls - at(-dx).controls)[0, 0, 0] / 2e-4 for dx in 1e-4 * np.eye(len(point))[:2]]
    assert np.abs(slopes).min() > 0.01
    np.testing.assert_allclose(at(0, gains=True).gains[0, 0, 0], slopes, rtol=1e-3)


def test_a_soft_constraint_gives_a_solution_where_a_hard_one_has_none():
    point, hard = [16, 14, *PRICES, *WEATHER], house(soft_inequality=None, soft_price=None, inequality=air >= 19)
    assert solve_pareto(hard, point).status == Status.INFEASIBLE
    assert solve_pareto(house(), point).status.feasible


def test_each_objective_pays_its_own_price():
    soft = {"soft_inequality": [x <= 1, v - 1], "soft_price": [[2, 0], [5, 7]]}
    problem = follower(terminal_soft_inequality=x >= 4, terminal_soft_price=3, **soft)
    assert problem.functions["running_cost"]([3, 2], 0, [3, 0]).elements() == [2 * 4 + 5, 7]
    assert problem.functions["terminal_cost"]([3, 2], [0, 0]).elements() == [3, 3]


def test_in_continuous_time_the_forecast_is_linear_between_its_times_and_then_holds():
    problem = follower(
        dynamics=[v, u + aim * x], forecast_times=[0.2, 0.6], substeps=20, inequality=x - aim, terminal_cost=[aim, 0]
    )
    controls, knots = [1, -1, 0.5, 2], [2, -3]

    def rates(t, y):
        wanted, push = np.interp(t, [0.2, 0.6], knots), controls[min(3, int(t / 0.2))]
        return [y[1], push + wanted * y[0], (y[0] - wanted) ** 2 + 0.01 * push**2]

    exact = solve_ivp(rates, (0, 0.8), [1, 0, 0], t_eval=[0.2, 0.4, 0.6, 0.8], rtol=1e-10, max_step=1e-3).y
    objectives, limits, _ = transcription.horizon(problem)([1, 0], controls, knots)
    assert float(objectives[0]) == pytest.approx(exact[2, -1] - 3, rel=1e-3)
    np.testing.assert_allclose(limits.elements(), exact[0] - [2, -0.5, -3, -3], atol=1e-4)


def test_by_default_there_is_a_value_for_each_step_after_the_parameters():
    problem = follower(forecast_times=None, parameters=gain, dynamics=[v, gain * u])
    assert problem.coordinates == ("x", "v", "gain", "aim[0]", "aim[1]", "aim[2]", "aim[3]")
    assert problem.forecast.times == pytest.approx([0, 0.2, 0.4, 0.6])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"forecast_times": [0, 1, 1]}, "rising times"),
        ({"forecast_times": [-1, 0]}, "none negative"),
        ({"forecast": None, "parameters": aim}, "forecast_times needs forecast"),
        ({"parameters": aim}, "used twice: aim"),
        ({"soft_inequality": x}, "soft_inequality and soft_price go together"),
        ({"soft_inequality": x, "soft_price": [1, 2]}, "one for each of the 1 inequalities"),
        ({"soft_inequality": x, "soft_price": -1}, "not negative"),
        ({"terminal_soft_inequality": u, "terminal_soft_price": 1}, "state and parameters only"),
    ],
)
def test_a_faulty_statement_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        follower(**changes)


class Cubing(Symmetry):
    variables = ("aim",)

    def act(self, element, point):
        return {"aim": point["aim"] ** 3}

    def frame(self, point):
        return ca.SX(0)

    def sample(self, rng):
        return np.zeros(1)


def test_the_checker_knows_which_groups_must_move_the_forecast():
    assert check_symmetry(follower(symmetries=[Translation(x, aim), Reflection(v, x, u, aim)]))
    assert check_symmetry(follower(), Translation(x, aim), region={"aim": (-5, 5)})
    assert not check_symmetry(follower(), Translation(x))
    blind = follower(running_cost=[x**2, u**2], terminal_cost=[0, 0], dynamics=[v, u])
    assert not check_symmetry(blind, Cubing()).theorem


GRID = {"x": np.linspace(-2, 2, 5), "v": np.linspace(-2, 2, 5), "aim": np.linspace(-2, 2, 5)}


def symmetric():
    return follower(symmetries=[Translation(aim, x), Reflection(v, x, u, aim)], control_bounds=(-300, 300))


def test_a_library_holds_forecasts_that_the_symmetries_have_reduced(tmp_path):
    problem = symmetric()
    assert problem.coordinates == ("x", "v", "aim[1]")
    options = {"method": "weighted-sum", "weights": [0.1, 0.5]}  # its control is linear, so the grid is exact
    build_library(problem, GRID, out=tmp_path / "follower.npz", progress=False, **options)
    env = ProblemEnv(
        problem, GRID, start=[7, -0.5], forecast={"aim": 7.5 + np.sin(0.2 * np.arange(30))}, max_steps=40, **options
    )
    online = rollout(env, NMPC(env, 0))
    for library in (tmp_path / "follower.npz", Path(__file__).parents[1] / "data" / "library-v3.npz"):
        np.testing.assert_allclose(rollout(env, EMOMPC(env, 0, library=library)).states, online.states, atol=1e-4)
        assert json.loads(np.load(library)["header"].tobytes())["format"] == 3
    direct = solve_pareto(follower(control_bounds=(-300, 300)), online.observations[9], **options)
    assert 300 * online.actions[9] == pytest.approx(direct.controls[0, 0], abs=1e-4)

    loaded = Library.load(tmp_path / "follower.npz")
    (tmp_path / "recipe.toml").write_text(loaded.recipe.to_toml())
    assert Recipe.load(tmp_path / "recipe.toml", problem).as_dict() == loaded.recipe.as_dict()
    later = ProblemEnv(
        follower(forecast_times=[0, 0.4], symmetries=problem.symmetries, control_bounds=(-300, 300)), GRID
    )
    with pytest.raises(LibraryError, match="forecast_times"):
        EMOMPC(later, library=loaded)


def test_the_environment_shows_a_window_of_its_series_and_moves_by_them():
    series = {"price": [1.0, 2, 4], "outdoor": np.arange(40.0)}
    env = ProblemEnv(house(8), {"air": [15, 25], "wall": [15, 25]}, start=[20, 18], forecast=series)
    np.testing.assert_array_equal(env.reset()[0], [20, 18, 1, 2, 4, 4, 4, *TIMES])
    env.step([-1])
    seen, *_, info = env.step([0])
    np.testing.assert_allclose(
        seen,
        [19.6 + 0.2 * (17.66 - 19.6) + 0.3 * 3.1, 17.66 + 0.1 * (19.9 - 1.3 * 17.66), *[4] * 5, *np.add(TIMES, 2)],
        rtol=1e-6,
    )
    assert info["vector_reward"][0] == pytest.approx(-2.05)
    assert env.parameters.size == 0


def test_the_plant_goes_as_the_problem_predicts():
    problem = follower(dynamics=[v, u + aim], forecast_times=None)
    env = ProblemEnv(problem, start=[1, 0], forecast={"aim": [0, 2, -1, 3]}, max_steps=4)
    run = rollout(env, lambda observation: [0.5])
    objectives, _, path = transcription.horizon(problem)([1, 0], [1.5] * 4, [0, 2, -1, 3])
    np.testing.assert_allclose(run.objectives, objectives.elements(), rtol=1e-12)
    np.testing.assert_allclose(run.states.ravel(), path.elements(), atol=1e-12)


def test_a_series_can_be_replaced_at_any_step_and_snapshots_keep_it():
    env = ProblemEnv(follower(), start=[0, 0], forecast={"aim": np.arange(20.0)})
    env.reset()
    env.step([0])
    before, twin = env.get_state(), copy.deepcopy(env)
    assert env.forecast["aim"][0] == 1
    env.forecast = {"aim": [5, 6, 7, 8, 9]}
    assert (env.observation()[2:].tolist(), env.step([0])[0][2:].tolist()) == ([5, 8], [6, 9])
    assert env.reset()[0][2:].tolist() == [5, 8]
    assert env.reset(options={"forecast": {"aim": [-1]}})[0][2:].tolist() == [-1, -1]
    assert env.set_state(before)[2:].tolist() == [1, 4]
    assert env.step([0])[0].tolist() == twin.step([0])[0].tolist() == [0, 0, 2, 5]
    assert env.reset()[0][2:].tolist() == [0, 3]


def test_episodes_draw_from_a_list_of_series_or_from_the_ranges():
    env = ProblemEnv(follower(), forecast={"aim": [[1, 1], [2, 2, 2]]})
    assert {float(env.reset(seed=seed)[0][2]) for seed in range(12)} == {1, 2}
    check_env(env, skip_render_check=True)
    env = ProblemEnv(follower(), {"x": [-1, 1], "v": [-1, 1], "aim": [10, 20]})
    first = env.reset(seed=0)[0]
    assert 12.5 <= first[2] <= 17.5
    assert [env.step([0])[0] for _ in range(5)][-1][2:] == pytest.approx([first[3]] * 2)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"price": [1]}, "no series for outdoor"),
        ({"price": [1], "outdor": [1]}, "did you mean 'outdoor'"),
        ({"price": [], "outdoor": [1]}, "one or more numbers"),
        ({"price": [np.nan], "outdoor": [1]}, "must be finite"),
        ({"price": [[1], [1], [1]], "outdoor": [1]}, "flatten it"),
        ({"price": np.ones((2, 4)), "outdoor": np.ones((3, 4))}, "equally long"),
        ([1, 2], "must map each"),
    ],
)
def test_faulty_series_are_refused(series, message):
    with pytest.raises(InputError, match=message):
        ProblemEnv(house(), forecast=series)


@pytest.mark.slow
def test_nmpc_heats_ahead_of_a_dear_hour_with_a_value_for_each_of_48_steps():
    problem, prices = house(48, forecast_times=None), np.where(np.arange(60) // 10 == 2, 6.0, 1.0)
    env = ProblemEnv(problem, start=[20, 19], forecast={"price": prices, "outdoor": [10]}, max_steps=40)
    run = rollout(env, agent := NMPC(env, 0))
    assert dict(agent.statuses) == {Status.SOLVED: 40}
    assert run.actions[19, 0] > 0.5
    assert run.actions[20, 0] == -1
    coarse = rollout(env, NMPC(env, 0, problem=house(24, h=problem.h, forecast_times=[0, 4])))
    assert run.objectives[0] < 0.9 * coarse.objectives[0]
    with pytest.raises(InputError, match="start lies far outside the ranges"):
        EMOMPC(env, progress=False)
