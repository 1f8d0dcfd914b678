import pickle

import numpy as np
import pytest
from copies import copy_of
from emompc_gym.controllers import EMOMPC, CurvatureHeuristic, Switching

from emompc_gym import InputError, rollout
from emompc_gym.race import RaceTrackEnv


@pytest.mark.slow
@pytest.mark.parametrize("schedule", [Switching([0.1, 0.9, 0.4], times=[10, 30.5]), "0.1, 10s:0.9, 30.5 s: .4"])
def test_switching_at_times_restarts_with_each_episode(race, schedule):
    agent = pickle.loads(pickle.dumps(EMOMPC(race, rho=schedule)))
    for _ in range(2):
        rho = rollout(race, agent).rho
        assert rho[[0, 199, 200, 609, 610, -1]].tolist() == [0.1, 0.1, 0.9, 0.9, 0.4, 0.4]


@pytest.mark.slow
@pytest.mark.parametrize("schedule", [Switching([0, 1], positions=[700]), "0,700m:1"])
def test_switching_at_positions_repeats_each_lap(schedule):
    env = copy_of(RaceTrackEnv, laps=2)
    run = rollout(env, EMOMPC(env, rho=schedule))
    switches = run.states[np.flatnonzero(np.diff(run.rho)) + 1, :2]
    assert np.linalg.norm(switches - env.track.position([700, 0, 700]), axis=1).max() < 2.7


@pytest.mark.parametrize("schedule", [CurvatureHeuristic(), "heuristic"])
def test_the_heuristic_follows_the_papers_rule_in_bends_to_either_side(race, schedule):
    run = rollout(race, EMOMPC(race, rho=schedule))
    rho, expected = 0.25, []
    for kappa in run.observations[:-1, 4]:
        rho = min(0.9, rho + 0.05) if abs(kappa) >= 0.005 else max(0.25, rho - 0.05)
        expected.append(rho)
    np.testing.assert_allclose(run.rho, expected)
    assert run.rho[run.observations[:-1, 4] < 0].max() == 0.9


def test_a_function_sees_each_rows_time_and_observation(race):
    agent = EMOMPC(race, rho=lambda time, observation: time + observation[3])
    observations = np.zeros((2, 16))
    observations[1, 3] = 0.5
    agent(observations), agent(observations)
    np.testing.assert_allclose(agent.rho, [0.05, 0.55])
    agent.predict(observations, episode_start=[True, False])
    np.testing.assert_allclose(agent.rho, [0, 0.6])
    agent.rho = lambda time, observation: 2.0
    with pytest.raises(InputError, match="between 0 and 1"):
        agent(observations)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rhos": [0, 1]}, "either times or positions"),
        ({"rhos": [0, 1], "times": [1, 2]}, "need 3 values"),
        ({"rhos": [0, 1, 0], "times": [2, 1]}, "rising"),
        ({"rhos": [0, 2], "positions": [5]}, "between 0 and 1"),
    ],
)
def test_a_faulty_schedule_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Switching(**arguments)
