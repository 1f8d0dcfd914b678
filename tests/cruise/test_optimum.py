import functools

import casadi as ca
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, SpeedHeuristic

from emompc_gym import InputError, rollout
from emompc_gym.cruise import EVCruiseEnv, Route, global_front
from emompc_gym.cruise.optimum.programme import corridor

built_in = pytest.mark.parametrize("route", ["paper", "simple", "hilly"])


@functools.cache
def solved(route):
    env = EVCruiseEnv(route)
    return env, global_front(env)


def test_it_agrees_with_ipopt_on_the_whole_trip():
    front = global_front(EVCruiseEnv(Route([0, 800], 20, stops=[0, 5])), prices=[5000])
    s = 400 * (1 - np.cos(np.linspace(0, np.pi, 201)))
    inner = ca.SX.sym("v", 199)
    v, ds = ca.vertcat(0, inner, 0), np.diff(s)
    mean, acceleration = (v[1:] + v[:-1]) / 2, (v[1:] ** 2 - v[:-1] ** 2) / (2 * ds)
    force = 1679.3 * acceleration + 133.31 + 0.7095 * mean + 0.491 * mean**2
    torque, omega = (1.000204 * force + 0.020204 * ca.sqrt(force**2 + 100)) * 0.305 / 8.19, mean * 8.19 / 0.305
    power = torque * omega + 0.066 * torque**2 + omega + 1.3e-6 * (torque * omega) ** 2 + 250
    program = {"x": inner, "f": ca.sum1((power + 5000) * ds / mean) / 1e3, "g": acceleration}
    solver = ca.nlpsol("trip", "ipopt", program, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    floor = np.minimum(16, np.sqrt(0.8 * np.minimum(s, 800 - s)))[1:-1]
    cost = 1e3 * float(solver(x0=floor, lbx=floor, ubx=20, lbg=-1.8, ubg=2)["f"]) + 5 * 5250
    assert solver.stats()["success"]
    assert 3.6e6 * front.energies[0] + 5000 * front.times[0] == pytest.approx(cost, rel=2e-3)


@built_in
@pytest.mark.slow
def test_it_has_converged_and_is_a_front(route):
    env, front = solved(route)
    finer = global_front(env, refinement=2, prices=front.prices[::6])
    costs = [each.energies + each.prices * each.times / 3.6e6 for each in (front, finer)]
    np.testing.assert_allclose(costs[0][::6], costs[1], rtol=1e-3)
    assert np.diff(front.times).max() <= 1e-9
    assert np.diff(front.energies).min() >= -1e-12
    np.testing.assert_allclose(front.energy_at(front.times), front.energies, rtol=1e-9)
    lowest, highest = corridor(env.route, front.positions)
    assert ((lowest - 1e-6 <= front.speeds**2) & (front.speeds**2 <= highest + 1e-6)).all()


@built_in
@pytest.mark.parametrize("trip", [0, 25, -1])
@pytest.mark.slow
def test_its_plan_replays_through_the_environment(route, trip):
    env, front = solved(route)
    run = rollout(env, front.driver(trip))
    assert (run.finished, run.info["stops_run"], run.info["max_speeding"] < 0.01) == (True, 0, True)
    assert run.objectives[1] == pytest.approx(front.times[trip], rel=3e-3)
    assert run.info["energy_kwh"] == pytest.approx(front.energies[trip], rel=0.012)


@built_in
@pytest.mark.slow
def test_emompc_comes_close_and_never_beats_it(route):
    env, front = solved(route)
    agent = EMOMPC(env)
    for preferences, bound in (
        (np.linspace(0, 1, 11), 0.05),
        ([SpeedHeuristic(35)], 0.015),
        (map(SpeedHeuristic, (10, 16, 25)), 0.007),
        (["heuristic"], 0.003),
    ):
        for agent.rho in preferences:
            run = rollout(env, agent)
            assert 0 < run.info["energy_kwh"] / front.energy_at(run.objectives[1]) - 1 < bound


def test_a_weak_car_falls_below_the_corridor_and_an_impossible_hill_is_refused():
    route = Route([0, 500, 2500], 30, [0, 0.08, 0])
    assert global_front(EVCruiseEnv(route, vehicle={"motor_power": 30e3}), prices=[1e4]).speeds[0, -1] < 20
    with pytest.raises(InputError, match="too steep"):
        global_front(EVCruiseEnv(Route([0, 500], 10, 0.3), vehicle={"motor_torque": 60}))


@pytest.mark.slow
def test_it_holds_nothing_that_the_car_cannot_do():
    _, front = solved("paper")
    assert np.isnan(front.energy_at(0.9 * front.times[-1]))
    env = EVCruiseEnv("paper", charge=0.035)
    short = global_front(env)
    assert 0 < len(short.times) < len(front.times)
    assert rollout(env, short.driver(len(short.times) // 2)).finished
    with pytest.raises(InputError, match="more than the battery holds"):
        global_front(EVCruiseEnv("paper", charge=0.01), prices=[0])
