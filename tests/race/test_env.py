import gymnasium as gym
import numpy as np
import pytest
from copies import copy_of
from emompc_gym.controllers import EMOMPC
from paper_reference import bicycle
from scipy.integrate import solve_ivp

from emompc_gym import InputError, rollout
from emompc_gym.race import RaceTrackEnv, Track, Vehicle

FIELD = Track([[0, 0], [5000, 0]], left=900, right=900)
ANGLES = np.linspace(0, 2 * np.pi, 200, endpoint=False)
RING = Track(100 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]))


def test_the_steady_yaw_gain_is_the_textbooks():
    env = RaceTrackEnv(FIELD, speed=30)
    env.reset()
    for _ in range(200):
        env.step([2e-4])
    understeer = 1275 / 2.45 * (1.45 / 65100 - 1.0 / 54100)
    assert env.state[4] / 1e-4 == pytest.approx(30 / (2.45 + understeer * 30**2), rel=1e-6)
    assert env.state[4] / 1e-4 == pytest.approx(7.101, abs=5e-4)


def test_as_printed_the_car_would_turn_against_its_steering():
    run = solve_ivp(lambda t, x: bicycle(x, 1e-4, swapped=False), (0, 10), np.zeros(5), rtol=1e-9, atol=1e-12)
    assert run.y[4, -1] / 1e-4 == pytest.approx(-71.15, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("speed", "h", "mass"), [(15, 0.05, 1275), (30, 0.05, 1275), (2, 0.05, 1275), (15, 0.3, 1900)])
def test_the_step_agrees_with_a_tight_integration(speed, h, mass):
    env = RaceTrackEnv(FIELD, speed=speed, h=h, vehicle={"mass": mass})
    state = np.array([100, 3, 0.2, 0.5, -0.3])
    env.reset(options={"state": state})
    for action in np.random.default_rng(0).uniform(-0.5, 0.5, 40):
        env.step([action])
        exact = solve_ivp(lambda t, x, u=action / 2: bicycle(x, u, speed, mass), (0, h), state, rtol=1e-11, atol=1e-12)
        state = exact.y[:, -1]
        np.testing.assert_allclose(env.state, state, atol=3e-4)


def test_the_observation_on_a_ring():
    env = copy_of(RaceTrackEnv, RING)
    observation, _ = env.reset(options={"state": [0, 98, np.pi + 0.1 + 4 * np.pi, 0.3, 0.2]})
    np.testing.assert_allclose(observation, [0.3, 0.2, 0.1, 2, 0.01, 3, 7, *[0.01] * 8, 0.25], atol=1e-5)
    assert len(env.observation_names) == len(observation)


def test_a_given_state_is_projected_exactly_from_any_row():
    env = copy_of(RaceTrackEnv, RING)
    for angle in np.linspace(0, 1, 60):
        observation, _ = env.reset(options={"state": [96 * np.cos(angle), 96 * np.sin(angle), angle + np.pi / 2, 0, 0]})
        np.testing.assert_allclose(observation[2:4], [0, 4], atol=2e-6)


def test_time_and_deviation_are_resolved_within_a_step():
    env = RaceTrackEnv(Track([[0, 0], [100, 0]]))
    run = rollout(env, lambda observation: [0.0], options={"state": [0, 2, 0, 0, 0]})
    assert run.finished
    np.testing.assert_allclose(run.objectives, [4 * 100 / 15, 100 / 15], rtol=1e-9)


def test_laps_are_timed_one_by_one():
    env = RaceTrackEnv(RING, laps=3)
    run = rollout(env, EMOMPC(env, rho=0))
    speed, radius = np.hypot(15, run.states[-1, 3]), np.hypot(*run.states[-1, :2])
    assert run.info["lap_times"][1:] == pytest.approx([2 * np.pi * radius / speed] * 2, rel=1e-5)
    assert sum(run.info["lap_times"]) == pytest.approx(run.objectives[1])


def test_the_projection_keeps_its_branch_through_a_crossing():
    env = RaceTrackEnv("crossover")
    run = rollout(env, EMOMPC(env, rho=1))
    assert run.finished
    np.testing.assert_allclose(np.diff(run.observations[:-1, -1]) * env.track.length, 0.75, atol=0.15)

    s = np.arange(0, env.track.length, 0.1)
    passes = s[np.linalg.norm(env.track.position(s), axis=1) < 4]
    for arc in passes[[10, -10]]:
        observation, _ = env.reset(options={"state": [*env.track.position(arc, 3), env.track.heading(arc), 0, 0]})
        assert observation[-1] * env.track.length == pytest.approx(arc, abs=1e-2)


@pytest.mark.parametrize(("track", "ending"), [("parkland", "off_track"), (FIELD, "spun")])
def test_full_lock_ends_the_episode(track, ending):
    run = rollout(RaceTrackEnv(track), lambda observation: [1.0])
    assert (run.finished, run.info["ending"]) == (False, ending)


def test_the_episode_is_truncated_when_the_car_gets_nowhere():
    env = RaceTrackEnv(Track([[0, 0], [99.9, 0]], left=900))
    env.reset(options={"state": [0, 0, 1.5, 0, 0]})
    results = [env.step([0.0])[2:4] for _ in range(400)]
    assert results == [(False, False)] * 399 + [(False, True)]


@pytest.mark.parametrize("track", ["harbour", Track(RING.position(np.arange(0, 628, 4)), left=30, right=30)])
def test_neither_crashing_nor_circling_pays(track):
    env = copy_of(RaceTrackEnv, track)
    agent = EMOMPC(env)
    for env.rho, agent.rho in ((0, 1), (0.5, 0.5), (1, 0)):  # the worst of the finishing laps
        lap = rollout(env, agent)
        assert lap.rewards.min() > 0
        for start in (0, 0.3, 0.9):
            crash = rollout(env, lambda o, start=start: agent(o) if o[-1] < start else [1.0])
            assert not crash.finished
            assert crash.rewards.sum() < lap.rewards[: len(crash.rewards)].sum() - 9


def test_finished_races_are_ranked_by_their_objectives():
    env = RaceTrackEnv("parkland")
    run = rollout(env, EMOMPC(env, rho=0.8))
    expected = 2 * env.track.length / 15 - run.objectives / [5**2, 1]
    np.testing.assert_allclose(run.vector_rewards.sum(axis=0, dtype=float), expected, rtol=1e-6)


def test_starts():
    env = copy_of(RaceTrackEnv, "harbour")
    np.testing.assert_allclose(env.reset()[0][[0, 1, 2, 3, -1]], 0, atol=1e-9)
    starts = [env.reset(seed=seed, options={"random_start": True})[0] for seed in (1, 1, 2)]
    np.testing.assert_array_equal(starts[0], starts[1])
    assert starts[0][-1] != starts[2][-1]
    run = rollout(env, EMOMPC(env, rho=0), seed=2, options={"random_start": True})
    assert run.objectives[1] == pytest.approx(env.track.length / 15, rel=0.01)  # a whole lap from there


def test_an_unstable_car_stays_finite():
    env = RaceTrackEnv(FIELD, speed=60, vehicle=Vehicle(rear_stiffness=10_000))
    env.reset()
    assert all(env.step([0.1])[0] in env.observation_space for _ in range(5000))
    assert np.isfinite(env.state).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"track": "harbor"}, "did you mean 'harbour'"),
        ({"track": "no/such.csv"}, "unknown track 'no/such.csv'"),
        ({"track": 5}, "a name, a path or a Track"),
        ({"speed": 0}, "speed must be positive"),
        ({"speed": 0.001}, "too fast to integrate"),
        ({"h": np.nan}, "h must be a finite number"),
        ({"laps": 0}, "laps must be between"),
        ({"laps": 2, "track": FIELD}, "is open"),
        ({"rho": 1.5}, "rho must be between 0 and 1"),
        ({"preset": "papers"}, "did you mean 'paper'"),
        ({"vehicle": {"mass": -1}}, "mass must be positive"),
        ({"vehicle": {"weight": 1}}, "unknown vehicle field"),
    ],
)
def test_bad_settings_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        gym.make("emompc_gym/RaceTrack-v0", **arguments)


def test_the_observation_is_that_of_the_true_foot_at_every_step():
    env, rng = RaceTrackEnv(["harbour", "crossover"], random_start=True), np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(3000):
        observation, _, terminated, _, _ = env.step(rng.uniform(-0.4, 0.4, 1))
        track, (*position, heading, _, _) = env.track, env.state
        s = float(observation[15]) * track.length
        np.testing.assert_allclose(track.position(s, observation[3]), position, atol=3e-3)
        assert np.sin(heading - track.heading(s)) == pytest.approx(np.sin(observation[2]), abs=1e-4)
        assert observation[4] == pytest.approx(track.curvature(s), abs=1e-5)
        if terminated:
            env.reset()
