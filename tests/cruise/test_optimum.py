import functools

import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, SpeedHeuristic
from trips import best_cost, capped

from emompc_gym import InputError, compare, rollout
from emompc_gym.cruise import EVCruiseEnv, MOEVCruiseEnv, Route, global_front
from emompc_gym.cruise.corridor import Corridor

built_in = pytest.mark.parametrize("route", ["paper", "simple", "hilly"])


@functools.cache
def solved(route, corridor=False):
    env = EVCruiseEnv(route)
    return env, global_front(env, corridor=corridor)


@pytest.mark.parametrize(("price", "corridor"), [(500, False), (5000, False), (40_000, False), (5000, True)])
def test_it_agrees_with_ipopt_on_the_whole_trip(price, corridor):
    route = Route([0, 800], 20, stops=[0, 5])
    front = global_front(EVCruiseEnv(route), prices=[price], corridor=corridor)
    s = 400 * (1 - np.cos(np.linspace(0, np.pi, 201)))
    floors = np.minimum(16, np.sqrt(0.8 * np.minimum(s, 800 - s)))
    cost = best_cost(route, s, floors, price, *((floors, (-1.8, 2)) if corridor else ()))
    assert 3.6e6 * front.energies[0] + price * front.times[0] == pytest.approx(cost, rel=3e-3)


def test_driving_slowly_does_not_beat_it():
    env, front = solved("simple")
    run = rollout(env, capped(EMOMPC(env, 0.7), 10))
    assert 1 < run.info["energy_kwh"] / front.energy_at(run.objectives[1]) < 1.05
    assert run.info["energy_kwh"] < 0.9 * solved("simple", True)[1].energy_at(run.objectives[1])


@built_in
@pytest.mark.slow
def test_it_has_converged_and_is_a_front(route):
    env, front = solved(route, corridor := route != "simple")
    finer = global_front(env, refinement=2, prices=front.prices[::6], corridor=corridor)
    costs = [each.energies + each.prices * each.times / 3.6e6 for each in (front, finer)]
    np.testing.assert_allclose(costs[0][::6], costs[1], rtol=2e-3)
    assert np.diff(front.times).max() <= 1e-9
    assert np.diff(front.energies).min() >= -1e-12
    np.testing.assert_allclose(front.energy_at(front.times), front.energies, rtol=1e-9)
    lowest, highest = (Corridor() if corridor else Corridor(0, 4.2, 4.2)).squares(env.route, front.positions)
    assert ((lowest - 1e-6 <= front.speeds**2) & (front.speeds**2 <= highest + 1e-6)).all()


@built_in
@pytest.mark.parametrize("trip", [0, 25, -1])
@pytest.mark.parametrize("corridor", [False, True])
@pytest.mark.slow
def test_its_plan_replays_through_the_environment(route, trip, corridor):
    env, front = solved(route, corridor)
    run = rollout(env, front.driver(trip))
    assert (run.finished, run.info["stops_run"], run.info["max_speeding"] < 0.01) == (True, 0, True)
    brakes_fully = trip == -1 and not corridor  # but the safety filter keeps some braking in reserve
    assert run.objectives[1] == pytest.approx(front.times[trip], rel=6e-3 if brakes_fully else 3e-3)
    assert run.info["energy_kwh"] == pytest.approx(front.energies[trip], rel=0.05 if brakes_fully else 0.012)


@built_in
@pytest.mark.slow
def test_emompc_comes_close_and_never_beats_it(route):
    env, front = solved(route, True)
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
    assert (
        global_front(EVCruiseEnv(route, vehicle={"motor_power": 30e3}), prices=[1e4], corridor=True).speeds[0, -1] < 20
    )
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


@pytest.mark.slow
def test_no_return_beats_the_pareto_front():
    env = MOEVCruiseEnv(Route([0, 500], 14, stops=[0, 3]))
    front, weights = np.array(env.pareto_front(gamma=1)), np.linspace([1, 0], [0, 1], 11)
    returns = np.array([rollout(env, EMOMPC(env, rho, preview=True)).rewards.sum(axis=0) for rho in weights[:, 1]])
    lead = (weights @ front.T).max(axis=1) - (weights @ returns.T).max(axis=1)
    assert lead.min() > -0.1  # s, of which a sample is the resolution
    assert lead.max() < 0.05 * np.ptp(front[:, 1])
    result = compare(env, ["emompc-preview", "emompc"], optimum=True, progress=False)
    assert 0 < result.measures("emompc-preview")["igd"] < result.measures("emompc")["igd"]
