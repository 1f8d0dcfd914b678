import functools

import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC

from emompc_gym import rollout
from emompc_gym.race import RaceTrackEnv, Track

CIRCUITS = ["Budapest", "IMS", "Monza", "Norisring", "Oschersleben", "Shanghai", "Spa", "Suzuka"]


def check_dial(track):
    env = RaceTrackEnv(track)
    agent, runs = EMOMPC(env), []
    for agent.rho in np.linspace(0, 1, 11):
        runs.append(rollout(env, agent))
    draws = np.random.default_rng(0).uniform(size=2000)
    agent.rho = lambda time, observation: draws[int(time)]
    for run in [*runs, rollout(env, agent)]:
        assert run.finished
        assert run.observations[:, 5:7].min() > 0.5
    for run in runs:
        assert np.diff(0.5 * run.actions[:, 0]).std() < 0.03  # rad; the paper's setting has 0.2 to 0.4

    objectives = np.array([run.objectives for run in runs])
    steps = np.diff(objectives, axis=0) / np.ptp(objectives, axis=0) * [1, -1]
    assert steps.max() < 1 / 3
    assert steps.min() > -0.05
    assert objectives[0, 0] < 1


@pytest.mark.parametrize("track", ["parkland", "harbour", "crossover", "speedway", "random-0", "random-1", "random-2"])
@pytest.mark.slow
def test_rho_is_a_dial_on_our_tracks(track):
    check_dial(track)


@pytest.mark.parametrize("circuit", CIRCUITS)
def test_rho_is_a_dial_on_real_circuits(reference_data, circuit):
    check_dial(reference_data / "tracks" / "tum" / f"{circuit}.csv")


@functools.cache
def actions_on_harbour(turn=0, shift=0, mirror=1):
    design = Track.builtin("harbour")
    points = design.position(np.arange(0, design.length - 1, 3.0))
    moved = (points[:, 0] + 1j * mirror * points[:, 1]) * np.exp(1j * turn) + shift
    env = RaceTrackEnv(Track(np.column_stack([moved.real, moved.imag]), *(4, 6)[::mirror]))
    return rollout(env, EMOMPC(env, rho=0.7)).actions


@pytest.mark.parametrize(("turn", "shift", "mirror"), [(2.1, 0, 1), (0, 4e5 - 3e6j, 1), (0, 0, -1), (-0.7, 90j, -1)])
def test_a_moved_track_gives_the_same_actions(turn, shift, mirror):
    assert np.abs(actions_on_harbour()).max() > 0.5
    np.testing.assert_allclose(actions_on_harbour(turn, shift, mirror), mirror * actions_on_harbour(), atol=1e-4)


@pytest.mark.slow
@pytest.mark.usefixtures("no_libraries")
def test_another_car_on_a_narrow_track_gets_a_library_of_its_own(capsys):
    design = Track.builtin("parkland")
    track = Track(design.position(np.arange(0, design.length - 1, 3.0)), 2, 2)
    env = RaceTrackEnv(track, speed=22, h=0.1, vehicle={"mass": 1100})
    agent = EMOMPC(env, rho=1)
    assert "built once" in capsys.readouterr().err
    fast = rollout(env, agent)
    safe = rollout(env, EMOMPC(env, rho=0))
    assert capsys.readouterr().err == ""  # from the cache
    assert fast.finished
    assert safe.finished
    assert fast.objectives[1] < safe.objectives[1] - 0.2
    assert safe.objectives[0] < fast.objectives[0] / 10
