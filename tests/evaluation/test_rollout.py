import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC

from emompc_gym import rollout
from emompc_gym.race import RaceTrackEnv, Track


def test_a_rollout_is_the_plain_loop(race):
    agent = EMOMPC(race, rho=0.7)
    run = rollout(race, agent)
    observation, _ = race.reset()
    for k in range(len(run.actions)):
        np.testing.assert_array_equal(observation, run.observations[k])
        observation, reward, terminated, _, _ = race.step(agent(observation))
        assert reward == run.rewards[k]
    assert terminated
    np.testing.assert_array_equal(race.unwrapped.state, run.states[-1])
    np.testing.assert_allclose(np.trapezoid(run.observations[:, 3] ** 2, run.times), run.objectives[0], rtol=1e-3)


def test_a_wrappers_limit_and_an_agent_with_predict_alone(race):
    class Model:
        def predict(self, observation, deterministic):
            return np.zeros(1), None

    run = rollout(gym.wrappers.TimeLimit(race, 20), Model())
    assert (len(run.actions), run.finished, run.objectives[1]) == (20, False, 1.0)
    assert np.isnan(run.rho).all()


def test_the_picture_shows_the_driven_line_in_rhos_colours(race):
    run = rollout(race, EMOMPC(race, rho="0.2,10s:0.9"))
    figure = run.plot()
    line = figure.axes[0].collections[-1]
    np.testing.assert_array_equal(line.get_array(), [0.2, 0.9])
    np.testing.assert_array_equal(line.get_segments()[1], run.states[200:, :2])
    plt.close(figure)


def test_the_pictures_distance_is_right_where_rho_is_observed():
    run = rollout(RaceTrackEnv(Track([[0, 0], [90, 0]]), observe_rho=True), lambda observation: [0])
    figure = run.plot()
    (steering,) = (axes for axes in figure.axes if axes.get_label() == "steering")
    assert steering.dataLim.intervalx == pytest.approx([0, 90], abs=1)
    plt.close(figure)


def test_a_crash_is_drawn_and_a_name_stays_text(tmp_path):
    run = rollout(RaceTrackEnv(Track([[0, 0], [90, 0]], name=r"$\oops$")), lambda observation: [0.3])
    assert "off track" in run.plot(tmp_path / "crash.png").get_suptitle()
    assert (tmp_path / "crash.png").read_bytes().startswith(b"\x89PNG")
