"""The one pipeline that EMOMPC, NMPC, the fallback, batches and the C are made from."""

import copy

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC
from firmware import assert_same_in_c, needs_compiler
from plants import Room, Thermostat, heavier
from release_record import DATA

from emompc_gym import InputError, PlantEnv, rollout
from emompc_gym.environment.agent import stages
from emompc_gym.explicit.pipeline import Stage

LIBRARY = DATA / "library-lifting.npz"


class Lag(Stage):
    """It adds a bias to the state, and passes the control through a first-order lag."""

    memory = 1

    def sense(self, signals, memory):
        signals.state = signals.state + 0.25
        return memory

    def act(self, signals, memory):
        signals.control = (memory + signals.control) / 2
        return signals.control


def by_hand(agent, observations):
    """What that stage must make of an agent without it."""
    actions = [0.0]
    for seen in observations:
        actions.append((actions[-1] + agent(seen + np.array([0.25, 0]))[0]) / 2)
    return np.array(actions[1:])[:, np.newaxis]


@pytest.fixture
def add_stage(monkeypatch):
    usual = stages._stages
    return lambda: monkeypatch.setattr(stages, "_stages", lambda *arguments: [*usual(*arguments), Lag()])


@pytest.mark.parametrize(
    ("kind", "options"), [(EMOMPC, {}), (NMPC, {}), (EMOMPC, {"fallback": True}), (EMOMPC, {"control_horizon": 2})]
)
def test_a_new_stage_is_in_each_agent_and_each_row_of_a_batch(add_stage, kind, options):
    env = heavier(start=[3], max_steps=12)  # beyond the library's range, so that the fallback acts at first
    plain = kind(env, 0.8, library=LIBRARY, **options)
    add_stage()
    agent = kind(env, 0.8, library=LIBRARY, **options)
    run = rollout(env, agent)
    np.testing.assert_allclose(run.actions, by_hand(plain, run.observations[:-1]), atol=1e-5)
    assert "fallback" not in options or 0 < agent.fallbacks < 12

    batch = gym.make_vec(env.spec, 3)
    agent, observations = kind(batch, [0.1, 0.8, 0.4], library=LIBRARY, **options), batch.reset(seed=0)[0]
    for expected in run.actions:
        actions = agent(observations)
        assert actions[1] == pytest.approx(expected, abs=1e-5)
        observations = batch.step(actions)[0]
    assert np.ptp(observations[:, 0]) > 0.01


@needs_compiler
def test_a_new_stage_is_in_the_c(add_stage, tmp_path):
    env = heavier(start=[1], max_steps=12)
    plain = EMOMPC(env, library=LIBRARY)
    add_stage()
    run = assert_same_in_c(env, EMOMPC(env, library=LIBRARY), tmp_path)
    np.testing.assert_allclose(run.actions, by_hand(plain, run.observations[:-1]), atol=1e-5)
    assert "Lag" in (tmp_path / "emompc.h").read_text()


def test_the_status_says_how_each_decision_came_about():
    env, rows = heavier(), np.float32([[0.5, 0.5], [9, 0.5]])
    for options, beyond in (({}, "clamped"), ({"control_horizon": 2}, "clamped"), ({"fallback": True}, "fallback")):
        agent, statuses = EMOMPC(env, library=LIBRARY, **options), []
        for observations in (*rows, rows):
            agent.reset()
            agent(observations)
            statuses.append(np.asarray(agent.status).tolist())
        assert statuses == ["ok", beyond, ["ok", beyond]]

    online = NMPC(env, problem=env.problem.replace(domain=5 - ca.SX.sym("x")))
    online(rows)
    assert online.status.tolist() == ["ok", "failed"]


def test_a_plan_that_is_followed_passes_the_filter_at_each_sample():
    env = PlantEnv(Room())
    run = rollout(env, EMOMPC(env, 1, library=DATA / "library-room.npz", task=Thermostat(15), control_horizon=20))
    too_warm = run.observations[:-1, 0] > 15
    assert 0 < too_warm[:20].sum() < 20
    assert (run.actions[:, 0] == -1).tolist() == too_warm.tolist()


def test_a_copy_goes_on_with_a_memory_of_its_own():
    env = heavier(start=[1])
    agent, observation = EMOMPC(env, library=LIBRARY, delay=1, estimate=["load"]), env.reset()[0]
    agent(observation)
    twin, expected = copy.deepcopy(agent), [agent(observation - 0.1), agent(observation - 0.3)]
    np.testing.assert_array_equal([twin(observation - 0.1), twin(observation - 0.3)], expected)


def test_a_filter_of_the_wrong_size_is_named():
    class Doubled(Thermostat):
        def safety_filter(self, seen, control):
            return [control, control]

    with pytest.raises(InputError, match="safety_filter must give 1 controls, not 2"):
        NMPC(PlantEnv(Room()), task=Doubled())
