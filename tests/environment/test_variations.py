"""The seeded options, each against what it says it does."""

import gymnasium as gym
import numpy as np
import pytest
from copies import copy_of
from gymnasium.utils.env_checker import check_env

from emompc_gym import InputError, rollout
from emompc_gym.cruise import EVCruiseEnv, Route
from emompc_gym.cruise import Vehicle as Car
from emompc_gym.race import RaceTrackEnv, Track, Vehicle

STRAIGHT = Track([[0, 0], [5000, 0]], 400, 400)
ROAD = Route([0, 5000], [60, 60])
WAVE = 0.05 + 0.05 * np.sin(np.arange(40) / 3)[:, np.newaxis]
plants = pytest.mark.parametrize("plant", [RaceTrackEnv, EVCruiseEnv])


def states(env, actions=WAVE, seed=0, **options):
    env.reset(seed=seed, options=options)
    return np.array([env.step(action) and env.state for action in actions])


@plants
def test_a_delay_shifts_the_actions(plant):
    np.testing.assert_array_equal(
        states(plant(action_delay=3)), states(copy_of(plant), np.vstack([[[0]] * 3, WAVE[:-3]]))
    )


def test_a_mismatch_is_another_vehicle_behind_the_same_model():
    usual, heavy = Vehicle(), RaceTrackEnv(mismatch={"mass": 1.3, "tyres": 0.9})
    factors = {"mass": 1.3, "yaw_inertia": 1.3, "front_stiffness": 0.9, "rear_stiffness": 0.9}
    other = RaceTrackEnv(vehicle={name: factor * getattr(usual, name) for name, factor in factors.items()})
    np.testing.assert_allclose(states(heavy), states(other), atol=1e-5)
    assert heavy.problem.values == copy_of(RaceTrackEnv).problem.values

    car, worn = Car(), EVCruiseEnv(mismatch={"mass": 1.2, "tyres": 1.5, "battery": 0.5})
    other = {"mass": 1.2 * car.mass, "road_load": np.multiply(car.road_load, [1.8, 1.8, 1]), "cells_in_parallel": 1}
    np.testing.assert_allclose(states(worn), states(EVCruiseEnv(vehicle=other)), rtol=1e-10)


def test_a_head_wind_adds_to_the_air_speed():
    car, start = Car(), [20, 0.8, 0, 0, 0]
    speeds = [states(EVCruiseEnv(ROAD, h=0.001, wind=wind), [[0]], state=start)[0, 0] for wind in (0, 10, -30)]
    drag = (speeds[0] - np.array(speeds[1:])) / 0.001 * (car.mass + car.rotating_mass)
    np.testing.assert_allclose(drag, car.road_load[2] * np.array([30**2 - 20**2, -(10**2) - 20**2]), rtol=1e-3)


def test_a_side_wind_is_balanced_by_the_tyres():
    car, (_, _, _, v_y, r) = Vehicle(), states(RaceTrackEnv(STRAIGHT, wind=10), [[0]] * 60)[-1]
    front = -car.front_stiffness * (v_y + car.front_length * r) / 15
    rear = -car.rear_stiffness * (v_y - car.rear_length * r) / 15
    push = 3.04 * np.hypot(15, 10) * 10
    assert front + rear + push == pytest.approx(car.mass * 15 * r, rel=1e-3)
    assert car.rear_length * rear - car.front_length * front == pytest.approx(0.3 * car.front_length * push, rel=1e-3)


@pytest.mark.slow
def test_gusts_have_their_spread_and_their_memory():
    envs, car = gym.make_vec("emompc_gym/EVCruise-v0", 2000, route=ROAD, h=0.5, gusts=3, wind=2), Car()
    envs.reset(seed=0, options={"state": [25, 0.8, 0, 0, 0]})
    speeds = np.array([envs.state[:, 0], *(envs.step(np.zeros((2000, 1)))[0][:, 0] for _ in range(7))])
    mean, force = (speeds[1:] + speeds[:-1]) / 2, -np.diff(speeds, axis=0) / 0.5 * (car.mass + car.rotating_mass)
    wind = np.sqrt((force - car.road_load[0] - car.road_load[1] * mean) / car.road_load[2]) - mean
    np.testing.assert_allclose([wind.mean(axis=1), wind.std(axis=1)], [[2] * 7, [3] * 7], atol=0.2)
    assert np.corrcoef(wind[0], wind[6])[0, 1] == pytest.approx(np.exp(-1), abs=0.06)


def test_noise_is_white_the_same_for_every_agent_and_leaves_the_plant_alone():
    clean, noisy = RaceTrackEnv(STRAIGHT), RaceTrackEnv(STRAIGHT, sensor_noise={"d": 0.2, "xi": 0.01})
    errors = []
    for action in (0, 1e-4):
        runs = [rollout(env, lambda _, action=action: [action], seed=3) for env in (clean, noisy)]
        np.testing.assert_array_equal(runs[0].states, runs[1].states)
        errors.append((runs[1].observations - runs[0].observations)[:3000])
    np.testing.assert_allclose(*errors, atol=1e-4)
    np.testing.assert_allclose(errors[0].std(axis=0), [0, 0, 0.01, 0.2, *[0] * 12], rtol=0.05)
    together = np.corrcoef([errors[0][1:, 2], errors[0][1:, 3], errors[0][:-1, 3]])
    np.testing.assert_allclose(together, np.eye(3), atol=0.06)


def test_rho_and_the_course_are_redrawn_for_each_episode():
    env = EVCruiseEnv(["simple", "hilly", "paper"], random_rho=True, observe_rho=True)
    env.reset(seed=0)
    rhos, names = zip(*((env.reset()[0][-1], env.route.name) for _ in range(900)), strict=True)
    np.testing.assert_allclose(np.sort(rhos), np.linspace(0, 1, 900), atol=0.06)
    assert [names.count(name) for name in set(names)] == pytest.approx([300] * 3, abs=50)
    observation, reward, _, _, info = env.step([0.5])
    assert reward == pytest.approx(info["vector_reward"] @ [1 - observation[-1], observation[-1]], rel=1e-5)
    env.reset(options={"course": 1})
    assert env.route.name == "hilly"
    assert {route.name for route in EVCruiseEnv(random_course=True).courses} == {
        f"random-{1000 + i}" for i in range(100)
    }


@pytest.mark.parametrize(("name", "courses"), [("RaceTrack", {"track": ["harbour", "speedway"]}), ("EVCruise", {})])
@pytest.mark.slow
def test_gymnasiums_checker_passes_with_every_option(name, courses):
    flags = dict.fromkeys(("random_start", "random_course", "random_rho", "observe_rho"), True)
    options = {"sensor_noise": 1, "action_delay": 2, "wind": (-5, 5), "gusts": 2, "mismatch": {"mass": (0.8, 1.2)}}
    check_env(gym.make(f"emompc_gym/{name}-v0", **courses, **flags, **options).unwrapped)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sensor_nose": 1}, "did you mean 'sensor_noise'"),
        ({"sensor_noise": -1}, "at least 0"),
        ({"sensor_noise": {"speed": 1}}, "unknown observation"),
        ({"action_delay": 0.1}, "in steps"),
        ({"wind": (5, -5)}, "lowest, highest"),
        ({"mismatch": {"battery": 0.9}}, "mass, tyres"),
        ({"mismatch": {"mass": 1500}}, "factor on mass"),
        ({"random_rho": "no"}, "True or False"),
        ({"track": []}, "empty"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        RaceTrackEnv(**options)


def test_gusts_do_not_grow_after_the_end():
    env = RaceTrackEnv(gusts=3)
    env.reset(seed=0)
    for _ in range(400):
        ended = env.step([1.0])[2]
    assert ended
    assert abs(env.value("wind")) < 12


def test_a_snapshot_is_refused_by_another_car_and_by_a_route_that_differs_in_one_place():
    limits = np.tile([20.0, 15.0], 100)
    routes = [Route(100 * np.arange(200), limits + 5 * (np.arange(200) == row)) for row in (-1, 1)]
    for source, other in [(copy_of(RaceTrackEnv), RaceTrackEnv(vehicle={"mass": 1400})), map(EVCruiseEnv, routes)]:
        with pytest.raises(InputError, match="another course or other settings"):
            other.set_state(source.get_state())
