"""Driving another simulator: the observation for any state, and the action in SI units."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC
from firmware import Compiled, needs_compiler
from plants import heavier
from single_track import SingleTrack, drive

from emompc_gym import InputError, export_c, rollout
from emompc_gym.cruise import EVCruiseEnv, Route
from emompc_gym.hotlap import HotLapEnv, Track
from emompc_gym.race import RaceTrackEnv

STOPS = Route([0, 60, 150], [8, 12, 0], stops=[0, 3, 0])
ENVS = {
    "race": lambda **options: RaceTrackEnv("harbour", **options),
    "hotlap": lambda **options: HotLapEnv("harbour", **options),
    "cruise": lambda **options: EVCruiseEnv(Route([0, 300, 700], [14, 9, 0], [0.03, -0.02, 0]), **options),
}


@pytest.mark.parametrize("name", ENVS)
def test_it_is_the_runs_own_observation_and_changes_nothing(name):
    run, noisy = rollout(env := ENVS[name](), EMOMPC(env, 0.7)), ENVS[name](sensor_noise=1)
    noisy.reset(seed=0)
    before = noisy.get_state()
    for state, seen in list(zip(run.states, run.observations, strict=True))[3:-30:37]:
        np.testing.assert_allclose(noisy.observation(state), seen, rtol=1e-4, atol=2e-4)
    np.testing.assert_equal(noisy.get_state(), before)
    assert pickle.loads(pickle.dumps(noisy)).command(run.actions[0]) == noisy.command(run.actions[0])


@pytest.mark.parametrize(("speed", "pedal"), [(10, 1), (50, 1), (50, 0.3), (30, 0), (30, -0.6)])
def test_the_acceleration_is_what_the_plant_then_does(speed, pedal):
    env = HotLapEnv(Track([[0, 0], [200, 0], [400, 0], [600, 0]], width=10, closed=False), h=0.002)
    state = [10, 0, 0, speed, 0, 0]
    asked = env.command([0, pedal], state)["acceleration"]
    env.reset(options={"state": [*state, 0]})
    assert env.command([0.5, pedal]) == {"steering": 0.25, "acceleration": asked}
    assert (env.step([0, pedal])[0][0] - speed) / env.h == pytest.approx(asked, abs=0.02)


def test_a_problem_observes_another_state_under_its_present_parameters():
    env = heavier(start=[1])
    env.reset(seed=0)
    assert (env.observation([-0.25]).tolist(), env.observation().tolist()) == ([-0.25, 0.5], [1, 0.5])


def test_commands_are_in_si_units():
    model = HotLapEnv("harbour", scale=0.2, vehicle="model")
    assert model.command([2, 1]) == pytest.approx({"steering": 0.4189, "acceleration": 9.51})
    assert model.command([0, -1])["acceleration"] == pytest.approx(-0.98 * 1.0489 * 9.81)  # although it is at rest
    assert RaceTrackEnv().command([-0.5]) == {"steering": -0.25, "acceleration": 0}
    command = EVCruiseEnv().command([0.5], [10, 0.8, 0, 0, 0])
    assert command == pytest.approx({"torque": 1019.3, "acceleration": (1019.3 / 0.305 - 189.5) / 1679.3}, rel=1e-3)


def test_a_point_mass_serves_its_stops_by_the_bridge():
    env = EVCruiseEnv(STOPS)
    agent, v, position, waited, halts = EMOMPC(env, 0.6, preview=True), 0.0, 0.0, 0.0, []
    for _ in range(400):
        state = [v, 0.8, 0, 0, position]
        acceleration = env.command(agent(env.observation(state, waited)), state)["acceleration"]
        v, before = max(0.0, v + 0.1 * acceleration), v
        position += 0.05 * (v + before)
        halts += [position] * (v == 0)
        waited = waited + 0.1 * (v == 0) if abs(position - 60) <= 2 else 0.0
    assert 29 <= np.sum(np.abs(np.array(halts) - 60) < 2) <= 33
    assert position == pytest.approx(150, abs=2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ENVS["hotlap"]().observation([0, 0, 0]), "p1, p2, theta, v_x, v_y, r"),
        (lambda: ENVS["race"]().observation([0, 0, np.nan, 0, 0]), "finite"),
        (lambda: ENVS["cruise"]().observation([0, 0.8, 0, 0, -5]), "position"),
        (lambda: ENVS["hotlap"]().command([0]), "action"),
        (lambda: heavier().command([0]), "has no command"),
        (lambda: HotLapEnv(speed_limit=0), "speed_limit"),
        (lambda: export_c(EMOMPC(env := ENVS["cruise"]()), "nowhere", bridge=env), "on a track"),
        (lambda: export_c("race", "nowhere", bridge=ENVS["race"]()), "goes with an agent"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("limit", [4, 25])
def test_a_speed_limit_holds_for_the_agent_and_for_anyone(limit):
    env = gym.make("emompc_gym/HotLap-v0", track="harbour", speed_limit=limit)
    run = rollout(env, EMOMPC(env, 1))
    assert run.finished
    assert 0.97 * limit < run.states[:, 3].max() < limit
    assert rollout(env, lambda _: [0, 1]).states[:, 3].max() < limit


def test_the_limit_holds_in_the_independent_simulator():
    env = HotLapEnv("harbour", scale=0.2, vehicle="model", speed_limit=8)
    free = HotLapEnv("harbour", scale=0.2, vehicle="model")  # whose commands know no limit
    lap_times, top_speed = drive(free, EMOMPC(env, 0.7, delay=1), laps=1)
    assert len(lap_times) == 1
    assert 7.8 < top_speed < 8.4


def test_the_independent_simulator_understeers_as_its_figures_say():
    car = SingleTrack(0, 0, 0)
    car.step(0, 5, duration=1)
    car.step(0.05, 0, duration=3)
    gradient = (1 / 4.718 - 1 / 5.4562) / (1.0489 * 9.81)
    assert car.state[5] == pytest.approx(5 * 0.05 / (0.3302 + gradient * 25), rel=1e-3)


@needs_compiler
@pytest.mark.parametrize(("name", "single"), [("race", False), ("hotlap", False), ("hotlap", True)])
@pytest.mark.slow
def test_the_c_drives_from_a_pose(tmp_path, name, single):
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    eight = Track(np.column_stack([150 * np.sin(angles), 60 * np.sin(2 * angles)]), width=12)  # it crosses itself
    env = (RaceTrackEnv if name == "race" else HotLapEnv)(eight)
    agent = EMOMPC(env, 0.5, preview=name == "race")
    export_c(agent, tmp_path, bridge=env)
    code, run, tolerance = Compiled(tmp_path, single, "-O0"), rollout(env, agent), 2e-2 if single else 1e-4
    assert run.finished
    for state, seen, action in list(zip(run.states[:, :6], run.observations, run.actions, strict=False))[3:-3]:
        own = code("observe", state, outputs=len(seen))
        np.testing.assert_allclose(own, seen, atol=tolerance, rtol=1e-4)
        np.testing.assert_allclose(code("act", own, 0.5, outputs=len(action)), action, atol=tolerance)
        expected = list(env.command(action, state).values())
        np.testing.assert_allclose(code("command", state, action, outputs=2), expected, atol=tolerance)
    assert not code("observe", np.full(6, np.nan), outputs=len(seen)).any()
    assert code.status == -1
