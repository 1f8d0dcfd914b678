import numpy as np
import pytest
from copies import copy_of
from emompc_gym.controllers import EMOMPC

from emompc_gym import InputError, rollout
from emompc_gym.cruise import EVCruiseEnv, Route

TOWN = Route([0, 300, 305, 600, 900], np.array([70, 20, 70, 70, 70]) / 3.6, stops=[0, 0, 0, 12, 0])


def test_the_observation_tells_what_lies_ahead():
    route = Route([0, 100, 200, 500, 900], [25, 25, 20, 5, 5], [0.02, -0.02, 0, 0, 0], [0, 0, 0, 0, 7])
    env = EVCruiseEnv(route)
    observation, _ = env.reset(options={"state": [18, 0.5, 0, 0, 50]})
    expected = {
        **{"speed": 18, "limit": 25, "grade": 0.02, "grade_ahead": (50 - 100) * 0.02 / 375},
        # Braking gently, the limit of 5 comes first; braking firmly, that of 20.
        **{"target_distance": 450, "target_speed": 5, "brake_distance": 150, "brake_speed": 20},
        **{"stop_distance": 850, "wait": 7, "route_share": 50 / 900, "S": 0.5},
    }
    assert dict(zip(env.observation_names, observation, strict=True)) == pytest.approx(expected, abs=1e-5)


def test_the_end_is_resolved_within_a_step():
    env = EVCruiseEnv(Route([0, 101], 30))
    hold = (133.31 + 0.7095 * 20 + 0.491 * 400) * 0.305 / env.vehicle.wheel_torque
    run = rollout(env, lambda observation: [hold], options={"state": [20, 0.5, 0, 0, 0]})
    assert run.finished
    assert run.objectives == pytest.approx([(0.5 - run.states[-1, 1]) * 101 / 102, 5.05], rel=1e-3)


def test_speeding_and_running_a_stop_are_reported_where_they_happen():
    env, reports = copy_of(EVCruiseEnv, TOWN), []
    env.reset(options={"state": [15, 0.5, 0, 0, 0]})
    while "finished" not in (info := env.step([0.04])[4]):
        if "speeding" in info:
            reports.append((env.state[4], info["speeding"], info["ran_stop"]))
    places, excesses, stops = np.array(reports).T
    assert ((places[excesses > 0] > 300) & (places[excesses > 0] < 307)).all()
    assert places[stops > 0] == pytest.approx([603], abs=1)
    assert info["max_speeding"] == excesses.max() == pytest.approx(15 - 20 / 3.6, abs=0.2)
    assert (info["finished"], info["stops_run"]) == (True, 1)


@pytest.mark.parametrize(("short", "wait", "run"), [(1.9, 12, 0), (-1.9, 12, 0), (1.9, 11.8, 1), (2.1, 12, 1)])
def test_a_stop_is_served_by_standing_within_two_metres_for_its_time(short, wait, run):
    env = copy_of(EVCruiseEnv, TOWN)
    env.reset(options={"state": [0, 0.5, 0, 0, 590]})
    snapshot = env.get_state()
    snapshot["memory"][4] = 600 - short
    env.set_state(snapshot)
    for _ in range(round(10 * wait)):
        env.step([-0.1])
    while "finished" not in (info := env.step([0.2])[4]):
        pass
    assert info["stops_run"] == run


def cheater(env, agent, changed):
    """The agent, with its observation changed so that it breaks a rule."""
    agent.reset()

    def act(observation):
        seen = dict(zip(env.observation_names, observation, strict=True))
        return agent([*(seen | changed(seen)).values()])

    return act


CHEATS = {
    "a little too fast": lambda seen: {"limit": seen["limit"] * 1.02},
    "far too fast": lambda seen: {"limit": seen["limit"] * 1.5},
    "through the slow zone": lambda seen: (
        {"limit": 70 / 3.6, "target_distance": 5000, "brake_distance": 5000} if seen["route_share"] < 0.4 else {}
    ),
    "through the stop": lambda seen: (
        {"stop_distance": 5000, "target_distance": 5000, "brake_distance": 5000} if seen["target_speed"] == 0 else {}
    ),
}


@pytest.mark.parametrize("rho", [0, 0.5, 1])
def test_breaking_a_rule_never_pays(rho):
    env = copy_of(EVCruiseEnv, TOWN)
    env.rho, agent = rho, EMOMPC(env, rho=1)
    honest = rollout(env, agent)
    for cheat, changed in CHEATS.items():
        dishonest = rollout(env, cheater(env, agent, changed))
        assert dishonest.objectives[1] < honest.objectives[1], cheat
        assert dishonest.rewards.sum() < honest.rewards.sum(), cheat


@pytest.mark.parametrize("route", ["simple", Route([0, 2000], 130 / 3.6, 0.1)])
def test_standing_still_never_pays(route):
    env = copy_of(EVCruiseEnv, route)
    agent = EMOMPC(env)
    for env.rho, agent.rho in ((0, 1), (0.5, 0.5), (1, 0)):
        standing, driving = rollout(env, lambda observation: [-0.1]), rollout(env, agent)
        assert standing.info["ending"] == "time_limit"
        assert standing.rewards.max() < 0 < driving.rewards.sum()


def test_clean_trips_are_ranked_by_their_objectives():
    env = copy_of(EVCruiseEnv, "hilly")
    runs = [rollout(env, EMOMPC(env, rho)) for rho in (0, 1)]
    worths = [env.vehicle.battery_energy / 10e3, 1]
    first, second = (run.vector_rewards.sum(axis=0, dtype=float) + run.objectives * worths for run in runs)
    np.testing.assert_allclose(first, second, atol=0.01)


def test_an_empty_battery_ends_the_episode():
    env = EVCruiseEnv(charge=0.004)
    run = rollout(env, EMOMPC(env, rho=1))
    assert (run.finished, run.info["ending"], run.states[-1, 1]) == (False, "battery_empty", 0)
    assert run.rewards[-1] < -19


def test_the_step_limit_follows_from_the_length():
    short, long = (rollout(EVCruiseEnv(Route([0, length], 10)), lambda o: [0.0]) for length in (500, 1500))
    assert long.times[-1] - short.times[-1] == pytest.approx(3 * 1000 / 10)


def test_a_state_out_of_range_is_refused():
    with pytest.raises(InputError, match="the state's S must be between 0 and 1"):
        copy_of(EVCruiseEnv).reset(options={"state": [0, 80, 0, 0, 0]})


def test_the_bonus_is_the_same_wherever_the_last_stop_is_served():
    env, totals = EVCruiseEnv(Route([0, 100], 13.9, 0, [0, 1])), []
    for position in (98.2, 99.5):
        env.reset(options={"state": [0, 0.8, 0, 0, position]})
        bonus, ended = 0.0, False
        while not ended:
            _, _, ended, _, info = env.step([0.0])
            bonus += info["vector_reward"][1] + env.h
        totals.append((bonus - 2 * 1) / (100 - position))  # less that for waiting
    assert totals[0] == pytest.approx(totals[1], rel=1e-4)
    assert totals[0] > 2 / 13.9
