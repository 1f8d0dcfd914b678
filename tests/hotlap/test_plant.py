"""The hot-lap car against closed forms."""

import copy
import math
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hot_laps import FIELD, MODEL, ROAD, STILL_AIR, G, drive, make
from scipy.integrate import quad
from scipy.optimize import brentq, fsolve

from emompc_gym import InputError
from emompc_gym.hotlap import Track, Vehicle
from emompc_gym.hotlap.vehicle import CARS


def holding(speed, steering):
    return lambda state: [steering / 0.5, 2 * (speed - state[3])]


def test_at_small_slip_it_is_the_papers_car():
    ours = drive(make(vehicle=STILL_AIR), 15, holding(15, 0.004), 3)
    race = gym.make("emompc_gym/RaceTrack-v0", track=FIELD).unwrapped
    race.reset()
    theirs = np.array([(race.step([0.004 / 0.5]), race.state)[1] for _ in range(60)])
    assert (np.abs(ours[1:, [0, 1, 2, 4, 5]] - theirs).max(axis=0) < 0.005 * np.abs(theirs).max(axis=0)).all()


def test_gentle_cornering_follows_the_understeer_gradient():
    car, speed, steering = STILL_AIR, 25, 0.004
    gradient = car.mass / 2.45 * (car.rear_length / car.front_stiffness - car.front_length / car.rear_stiffness)
    r = drive(make(vehicle=car), speed, holding(speed, steering), 5)[-1, 5]
    assert r == pytest.approx(speed * steering / (2.45 + gradient * speed**2), rel=0.003)


def test_hard_cornering_and_its_wear_follow_the_tyre_curve():
    steering, pedal = 0.16, 0.12
    *_, v_x, v_y, r, power = drive(make(), 15, [steering / 0.5, pedal], 150)[-1]

    def balance(x):
        """In trigonometric form, as tyre models are published."""
        u, v, yaw = x
        load, share = 1275 * G + 0.3 * u**2, pedal * min(0.98, 200e3 / u / (1.1 * (1275 * G + 0.3 * u**2)))
        front = load * (1.45 - 0.45 * 1.1 * share) / 2.45
        angles = np.array([steering - math.atan((v + yaw) / u), -math.atan((v - 1.45 * yaw) / u)])
        b = np.array([65100 / 1.45, 54100 / 1.0]) * 2.45 / (1275 * G * 1.1 * 1.4)
        grips = 1.1 * np.array([front, load - front])
        side = grips * math.sqrt(1 - share**2) * np.sin(1.4 * np.arctan(b * np.tan(angles)))
        ahead, left = np.array([[np.cos(steering), -np.sin(steering)], [np.sin(steering), np.cos(steering)]]) @ [
            share * grips[0],
            side[0],
        ]
        sliding = side @ (np.sin(angles) * np.hypot(u, [v + yaw, v - 1.45 * yaw])) + (1.1 * share) ** 2 * load * u / 20
        forward = ahead + share * grips[1] - 0.45 * u**2 - 180 + 1275 * v * yaw
        return [forward, left + side[1] - 1275 * u * yaw, left - 1.45 * side[1]], sliding

    steady = fsolve(lambda x: balance(x)[0], [13, -0.5, 0.6])
    assert steady[0] * steady[2] > 0.65 * G
    assert [v_x, v_y, r] == pytest.approx(steady, rel=0.01)
    assert power == pytest.approx(balance(steady)[1], rel=0.003)


@pytest.mark.parametrize(("car", "speed", "grip"), [(ROAD, 60, 1), (ROAD, 30, 0.8), (MODEL, 15, 1)])
def test_the_braking_distance(car, speed, grip):
    states = drive(make(vehicle=car, mismatch={"grip": grip}), speed, [0, -1], 8)
    friction = 0.98 * grip * car.friction
    steady, airy = friction * car.mass * G + car.rolling, friction * car.downforce + car.drag
    assert states[-1, 0] == pytest.approx(quad(lambda v: car.mass * v / (steady + airy * v**2), 0, speed)[0], rel=0.002)
    assert 0 <= states[:, 3].min() < 1e-6  # it stays at rest, and never reverses


def test_the_top_speeds_and_the_launches():
    road, model = (drive(make(vehicle=name), 0, [0, 1], seconds) for name, seconds in (("road", 120), ("model", 5)))
    assert road[-1, 3] == pytest.approx(brentq(lambda v: 0.45 * v**3 + 180 * v - 200e3, 1, 100), rel=1e-4)
    assert road[20, 3] == pytest.approx(0.98 * 1.1 * G - 180 / 1275, rel=0.005)
    assert model[[50, -1], 3] == pytest.approx([9.51, 20], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("vehicle", ["road", "model"])
def test_spins_and_stops_stay_finite_and_within_the_grip(vehicle):
    envs = gym.make_vec("emompc_gym/HotLap-v0", 64, track=FIELD, vehicle=vehicle, autoreset_mode="next_step")
    rng, car = np.random.default_rng(0), CARS[vehicle]
    starts = np.zeros((64, 7))
    starts[:, 0], starts[:, 3:6] = 100, rng.uniform(-1, 1, (64, 3)) * [20, 10, 3]
    envs.reset(seed=0, options={"state": starts})
    for actions in rng.choice([-1, 0, 1], (30, 64, 2)).repeat(20, axis=0):
        observations, rewards, *_ = envs.step(actions.astype(np.float32))
        assert np.isfinite(observations).all()
        assert np.isfinite(rewards).all()
        assert envs.state[:, 6].min() >= 0
    env = make(vehicle=vehicle)
    spin = drive(env, 0.5 * car.top_speed, lambda state: [1, -0.8 * (state[2] < 3)], 12)
    velocity = (spin[:, 3] + 1j * spin[:, 4]) * np.exp(1j * spin[:, 2])
    most = car.friction * G + ((car.friction * car.downforce + car.drag) * spin[0, 3] ** 2 + car.rolling) / car.mass
    assert 0.8 * most < np.abs(np.diff(velocity)).max() / env.h < 1.01 * most
    assert spin[:, 3].min() < 0.01


def test_it_starts_at_rest_and_leaves_the_track_with_its_side():
    env = make(track=Track([[0, 0], [300, 0]], 4, 4))
    observation, _ = env.reset(seed=0)
    assert env.state.tolist() == [0] * 7
    while not (step := env.step([0.02, 0.1]))[2]:
        observation = step[0]
    assert step[4]["ending"] == "off_track"
    assert observation[4] < 4 - 0.9 < step[0][4]


def test_the_objectives_are_the_sliding_energy_and_the_time():
    env = make(vehicle=replace(STILL_AIR, max_drive=2.0))
    env.reset()
    while not (step := env.step([0, 1]))[2]:
        pass
    slip = 2 / G / 20
    assert step[4]["objectives"] == pytest.approx([1275 * 2 * slip * 300, math.sqrt(300)], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vehicle": "modle"}, "model"),
        ({"vehicle": {"base": "model", "masss": 3}}, "mass"),
        ({"vehicle": {"height": 2}}, "would lift"),
        ({"vehicle": {"power": 200}}, "only 1.1 m/s"),
        ({"vehicle": {"max_drive": -1}}, "max_drive"),
        ({"h": 10}, "lower it to"),
        ({"track": "parkland", "width": 1.5}, "1.8 m wide"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        make(**options)


def test_a_car_can_be_derived_from_either():
    assert make(vehicle={"mass": 1400}).vehicle == Vehicle(mass=1400)
    assert make(vehicle={"base": "model", "mass": 4}).vehicle == replace(MODEL, mass=4)


@pytest.mark.slow
def test_a_batch_equals_single_environments():
    options = {"track": "harbour", "random_start": True, "gusts": 2, "sensor_noise": 1, "mismatch": {"grip": (0.8, 1)}}
    ours = gym.make_vec("emompc_gym/HotLap-v0", 9, **options)
    single = gym.make("emompc_gym/HotLap-v0", **options)
    theirs = gym.vector.SyncVectorEnv([lambda: copy.deepcopy(single)] * 9)
    np.testing.assert_array_equal(ours.reset(seed=3)[0], theirs.reset(seed=3)[0])
    crashes = 0
    for actions in np.random.default_rng(0).uniform([-1, 0], 1, (200, 9, 2)).astype(np.float32):
        found, expected = ours.step(actions), theirs.step(actions)
        np.testing.assert_array_equal(np.column_stack(found[:4]), np.column_stack(expected[:4]))
        crashes += found[2].sum()
    assert crashes > 3
