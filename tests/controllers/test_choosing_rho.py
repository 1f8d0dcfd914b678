import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, RhoAction, ScheduleOptimiser, SpeedHeuristic, Switching
from gymnasium.utils.env_checker import check_env

from emompc_gym import InputError, compare, rollout
from emompc_gym.cruise import Route, global_front


def objectives(env, rho):
    run = rollout(env, EMOMPC(env, rho))
    assert run.finished
    return env.unwrapped.plant.score(run).objectives


@pytest.fixture(scope="module")
def cruise():
    env = gym.make("emompc_gym/EVCruise-v0", route="simple")
    return env, ScheduleOptimiser(env)


@pytest.mark.slow
def test_a_schedule_gives_what_it_promises_and_keeps_its_limit(cruise):
    env, optimiser = cruise
    schedule = optimiser.best(time=105)
    np.testing.assert_allclose(objectives(env, pickle.loads(pickle.dumps(schedule))), schedule.objectives, rtol=1e-12)
    assert 104.5 < schedule.objectives[1] <= 105 + 1e-9
    assert optimiser.best(energy_kwh=schedule.objectives[0] * 1.002).objectives[1] == pytest.approx(105, abs=0.5)
    with pytest.raises(InputError, match=r"no schedule keeps time <= 60; the least .* is 95\."):
        optimiser.best(time=60)
    with pytest.raises(InputError, match="unknown limit 'deviation'"):
        optimiser.best(deviation=1)


@pytest.mark.slow
def test_cruise_schedules_are_near_the_global_optimum_and_beat_the_rest(cruise):
    env, optimiser = cruise
    front, optimum = np.array([schedule.objectives for schedule in optimiser.front()]), global_front(env, corridor=True)
    unhurried = front[front[:, 1] > 1.005 * front[-1, 1]]
    assert len(unhurried) > 5
    for energy, time in unhurried:
        assert 0.995 < energy / optimum.energy_at(time) < 1.015
    energy, time = objectives(env, 0.6)
    assert optimiser.best(time=time).objectives[0] < 0.98 * energy
    energy, time = objectives(env, SpeedHeuristic())
    assert optimiser.best(time=time).objectives[0] <= energy


@pytest.mark.slow
def test_it_is_as_good_as_trying_every_schedule_of_three_parts():
    env = gym.make("emompc_gym/EVCruise-v0", route=Route([0, 150, 450, 600], [8, 22, 14, 0]), h=0.2)
    every = itertools.product([0, 0.35, 0.7, 1], repeat=3)
    tried = np.array([objectives(env, Switching(rhos, positions=[150, 400])) for rhos in every])
    optimiser = ScheduleOptimiser(env)
    for limit in np.quantile(tried[:, 1], [0.2, 0.5, 0.8]):
        assert optimiser.best(time=limit).objectives[0] <= tried[tried[:, 1] <= limit, 0].min()


@pytest.mark.slow
def test_downhill_the_limit_on_energy_may_be_negative():
    optimiser = ScheduleOptimiser(gym.make("emompc_gym/EVCruise-v0", route=Route([0, 200], 14, -0.1)))
    for energy, time in (schedule.objectives for schedule in optimiser.front()[::4]):
        assert energy < 0
        assert optimiser.best(energy_kwh=energy).objectives[1] <= time


@pytest.mark.slow
def test_a_race_schedule_is_faster_at_the_same_deviation():
    env = gym.make("emompc_gym/RaceTrack-v0", track="harbour")
    deviation, time = objectives(env, 0.5)
    schedule = ScheduleOptimiser(gym.make("emompc_gym/RaceTrack-v0", track="harbour", gusts=9)).best(
        deviation=deviation
    )
    reached = objectives(env, schedule)
    np.testing.assert_allclose(reached, schedule.objectives, rtol=1e-12)  # so the gusts played no part
    assert reached[0] <= deviation
    assert reached[1] < time - 0.1


@pytest.mark.filterwarnings("ignore:.*(normalized space|different from the unwrapped)")
def test_the_wrapper_is_emompc_at_the_rho_that_it_is_given(race):
    plain = rollout(race, EMOMPC(race, Switching([0.25, 1.0], times=[10])))
    env, rewards, over = RhoAction(gym.make("emompc_gym/RaceTrack-v0"), hold=8), [], False
    env.reset()
    while not over:
        _, reward, over, _, info = env.step([0.25 if len(rewards) < 25 else 7.0])
        rewards.append(reward)
    np.testing.assert_array_equal(info["objectives"], plain.objectives)
    assert (len(rewards), sum(rewards)) == (-(-len(plain.rewards) // 8), pytest.approx(plain.rewards.sum()))
    with pytest.raises(InputError, match="action"):
        env.step([np.nan])
    with pytest.raises(InputError, match="changes this environment's action"):
        RhoAction(env)
    assert rollout(env, lambda obs: [0.5]).times[1] == pytest.approx(0.4)
    assert rollout(race, env.controller(lambda obs: [0.5])).finished
    check_env(env, skip_render_check=True)


@pytest.mark.slow
def test_both_enter_compare():
    wrapped = RhoAction(gym.make("emompc_gym/RaceTrack-v0"), hold=4)
    agents = {
        "passed on": wrapped.controller(lambda obs, rho: [rho]),
        "in bends": wrapped.controller(lambda obs: [float(abs(obs[4]) > 0.01)]),
        **{name: name for name in ("emompc", "optimised")},
    }
    result = compare("race", agents, courses="harbour", progress=False)
    np.testing.assert_allclose(result.front("passed on"), result.front("emompc"))
    assert len(result.front("in bends")) == 1
    assert result.hypervolume("optimised") > 1.1 * result.hypervolume("emompc")
