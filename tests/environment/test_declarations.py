"""Plants without a course, of unusual sizes, with several tasks, and with mistakes."""

import math
import os
import pickle
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC

from emompc_gym import InputError, LibraryError, Plant, PlantEnv, Problem, Sensor, Task, compare, rollout
from emompc_gym.environment import BatchedMOPlantEnv, MOPlantEnv
from emompc_gym.race import RaceTrackEnv


def holding(level):
    x, flow = ca.SX.sym("x"), ca.SX.sym("flow")
    costs = [(x - level) ** 2 + 1e-3 * flow**2, flow**2]
    return Problem(state=x, control=flow, dynamics=flow, running_cost=costs, control_bounds=(-1, 1), horizon=3, h=0.1)


class Capped(Task):
    def safety_filter(self, seen, control):
        return ca.fmin(control, 10 * (0.5 - seen["x"]))


class Tank(Plant):
    h, states, inputs, max_steps = 0.1, ("x",), ("flow",), 40
    report = {"highest": float}  # noqa: RUF012

    def rates(self, now):
        return {"x": now.flow}

    def observe(self, now):
        return {"x": Sensor(now.x, -3, 3)}

    def rewards(self, now):
        return {"miss": -((now.x - 1) ** 2), "effort": -(now.flow**2)}

    def totals(self, now):
        return {"highest": ca.fmax(now.highest, now.x)}

    def tasks(self):
        return {"full": Capped(holding(1), {"x": [-2, 0, 1, 2]}), "empty": Task(holding(-1), {"x": [-2, -1, 0, 2]})}


def variant(**members):
    return type("Variant", (Tank,), members)


@pytest.mark.filterwarnings("ignore:.*missed its check")  # with so few nodes
@pytest.mark.slow
def test_a_task_is_chosen_by_name_or_by_the_library_and_its_filter_can_be_switched_off():
    env = PlantEnv(Tank)
    for kind in (EMOMPC, NMPC):
        options = [{}, {"safety_filter": False}, {"task": "empty"}, {"task": Task(holding(0.2), {"x": [-1, 0.2, 1]})}]
        ends = [rollout(env, kind(env, 0, **each)).states[-1, 0] for each in options]
        assert ends == pytest.approx([0.5, 1, -1, 0.2], abs=0.02)
    emptying = EMOMPC(env, task="empty").library
    assert rollout(env, EMOMPC(env, 0, library=emptying)).states[-1, 0] == pytest.approx(-1, abs=0.02)
    with pytest.raises(LibraryError, match="running_cost gives other values"):
        EMOMPC(env, task="full", library=emptying)


@pytest.mark.filterwarnings("ignore:.*missed its check")  # with so few nodes
def test_compare_switches_the_filter_off_or_says_that_it_cannot():
    env = PlantEnv(Tank())
    agents = {"class": EMOMPC, "made": EMOMPC(env), "plain": lambda observation: [0.0]}
    filtered, free = (compare(env, agents, rhos=[0], safety_filter=each, progress=False) for each in (True, False))
    assert free.front("class")[0, 0] < 0.5 * filtered.front("class")[0, 0]
    assert free.front("plain").tolist() == filtered.front("plain").tolist() == [[40, 0]]
    assert "made with its safety filter" in free.summary()["made"]["errors"][0]
    assert (free.as_dict()["options"], filtered.as_dict()["options"]) == ({"safety_filter": False}, {})


def test_observations_are_clipped_totals_reported_and_a_state_that_diverges_ends_the_episode():
    run = rollout(PlantEnv(Tank), lambda observation: [1.0])
    assert (run.observations.max(), run.info["highest"]) == (3, pytest.approx(4))
    run = rollout(PlantEnv(variant(rates=lambda self, now: {"x": ca.sqrt(0.25 - now.x) + 1})), lambda _: [0.0])
    assert (run.finished, run.info["ending"], len(run.actions)) == (False, "diverged", 2)
    assert np.isfinite(run.observations).all()
    assert run.rewards[-1] < -1e5


class Wide(Plant):
    """More random numbers, observations, inputs, objectives and factors than the shipped plants have."""

    h, max_steps, inputs, parameters = 1.0, 5, ("a", "b", "c"), ("f0", "f1", "f2", "f3", "f4")
    states = tuple(f"x{i}" for i in range(40))

    def start(self, now):
        return {name: now[f"f{i}"] if i < 5 else now.uniform(i) for i, name in enumerate(self.states)}

    def move(self, now):
        return {"x39": now.a + 2 * now.b + 4 * now.c}

    def observe(self, now):
        return {name: Sensor(now[name], -99, 99, noise=1) for name in self.states}

    def rewards(self, now):
        return {f"J{name}": now[name] for name in self.inputs}


def test_no_two_random_numbers_are_the_same_and_each_input_is_delayed():
    options = {"mismatch": dict.fromkeys(Wide.parameters, (1, 2)), "sensor_noise": 1, "action_delay": 1}
    envs, single = BatchedMOPlantEnv(4000, plant=Wide, **options), MOPlantEnv(Wide, **options)
    first, starts = envs.reset(seed=0)[0], envs.state
    np.testing.assert_array_equal(single.reset(seed=7)[0], first[7])
    actions = np.tile([0.1, 0.2, 0.3], (4000, 1))
    second, (third, rewards, *_) = envs.step(actions)[0] - envs.state, envs.step(0 * actions)
    together = np.corrcoef(np.hstack([starts, first - starts, second]).T)
    np.testing.assert_allclose(together, np.eye(120), atol=0.08)
    np.testing.assert_allclose(rewards, actions, rtol=1e-6)
    single.step(actions[7])
    np.testing.assert_array_equal(single.step([0, 0, 0])[0], third[7])
    assert single.value("x39") == pytest.approx(1.7)
    weighted = PlantEnv(Wide, rho=[0.5, 0.3, 0.2])
    weighted.reset()
    assert weighted.step([0.1, 0.2, 0.3])[1] == pytest.approx(0.17)


@pytest.mark.parametrize(
    ("members", "options", "message"),
    [
        ({"rates": lambda self, now: {"x": now.flwo}}, {}, "'flwo'; did you mean 'flow'"),
        ({"rates": lambda self, now: {"y": now.flow}}, {}, "each of the states x"),
        ({"start": lambda self, now: {"X": 1}}, {}, "unknown state 'X'"),
        ({"rates": lambda self, now: {"x": max(now.x, 0)}}, {}, "use casadi.if_else"),
        ({"rates": lambda self, now: {"x": 1 + now.x * math.sin(now.x)}}, {}, "NaN for 'x'"),
        ({"rates": lambda self, now: [now.flow]}, {}, "must return a dict"),
        ({"rewards": lambda self, now: {"a": ca.vertcat(now.x, 1), "b": 1}}, {}, "2 values for 'a'"),
        ({"inputs": "flow"}, {}, "a list of names"),
        ({"tasks": lambda self: {"hold": holding(1)}}, {}, r"Task\(problem\)"),
        ({"rates": Plant.rates}, {}, "rates or move"),
        ({"inputs": ("flow", "steps")}, {}, "'steps' is used twice"),
        ({"observe": lambda self, now: {"x": now.x}}, {}, "must be a Sensor"),
        ({"rewards": lambda self, now: {"one": 1}}, {}, "two or more rewards"),
        ({"report": {"higest": float}}, {}, "did you mean 'highest'"),
        ({}, {"gusts": 1}, 'parameter "wind"'),
        ({}, {"render_mode": "human"}, "does not render"),
        ({}, {"sensor_nose": 1}, "did you mean 'sensor_noise'"),
        ({"tasks": lambda self: {}}, {}, "has no task"),
        ({"observe": lambda self, now: {"y": Sensor(now.x, 0, 1)}}, {}, "unknown observation 'x'"),
        ({"inputs": ("flow", "leak")}, {}, "action needs 2 entries, one an input, not 1"),
    ],
)
def test_mistakes_are_named(members, options, message):
    with pytest.raises(InputError, match=message):
        NMPC(PlantEnv(variant(**members), **options))


@pytest.mark.slow
def test_a_snapshot_serves_in_another_process_and_a_damaged_one_is_refused():
    env = RaceTrackEnv(gusts=1)
    env.reset(seed=0)
    snapshot = env.get_state()
    code = "import pickle, sys; from emompc_gym.race import RaceTrackEnv as E; env = E(gusts=1); "
    code += "env.set_state(pickle.load(sys.stdin.buffer)); print(env.step([0.1])[1])"
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(snapshot), env=environment)
    assert float(printed) == env.step([0.1])[1]
    with pytest.raises(InputError, match="damaged"):
        env.set_state(snapshot | {"memory": snapshot["memory"] + 1e9})
