"""`export_c(agent)` writes the agent as it is, or says which stage it cannot write."""

import importlib

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from copies import copy_of
from emompc_gym.controllers import EMOMPC, LQR, NMPC
from firmware import Firmware, assert_same_in_c, needs_compiler
from plants import LIFTING_GRID, Room, Thermostat, heavier, lifting, rate_limited
from release_record import DATA

from emompc_gym import ControlLaw, InputError, PlantEnv, Recipe, Task, export_c
from emompc_gym.cruise import EVCruiseEnv, Route
from emompc_gym.explicit.fitted import regression, training
from emompc_gym.explicit.fitted.dial import Dial
from emompc_gym.explicit.fitted.law import FittedLaw
from emompc_gym.explicit.fitted.mirrors import Image
from emompc_gym.problem import transcription

pytestmark = needs_compiler
GALLERY = ["car_following", "heat_pump", "pendulum", "planar_quadrotor", "quadrotor", "reactor", "suspension"]
STAGES = ["filter", "delay", "estimate", "rate limit"]


@pytest.mark.parametrize("filtered", [True, False])
def test_the_c_has_the_filter_if_the_agent_has(tmp_path, filtered):
    agent = EMOMPC(PlantEnv(Room()), 1, library=DATA / "library-room.npz", task=Thermostat(), safety_filter=filtered)
    action = Firmware(agent, tmp_path, 1)([19.5])
    assert action == pytest.approx(agent([19.5]), abs=1e-6)
    assert (action[0] == -1) == filtered


def test_the_c_drives_a_route_with_preview(tmp_path):
    env = EVCruiseEnv(Route([0, 200, 400], [14, 8, 0], 0.02, [0, 2, 0]))
    run = assert_same_in_c(env, EMOMPC(env, 0.7, preview=True), tmp_path)
    assert (run.finished, run.info["stops_run"]) == (True, 0)


def test_the_c_keeps_rate_estimate_and_delay_as_python_does(tmp_path):
    env = rate_limited(start=[1.5], action_delay=2)
    agent = EMOMPC(env, 0.9, library=DATA / "library-rates.npz", delay=2, estimate=["load"])
    run = assert_same_in_c(env, agent, tmp_path / "first")
    assert np.abs(np.diff(run.actions[:, 0])).max() == pytest.approx(0.2, abs=1e-5)

    export_c(agent.library, tmp_path / "released", env=env, delay=2, estimate=["load"])
    firmware = Firmware(agent, tmp_path / "second", 1)
    assert (tmp_path / "released" / "emompc.c").read_text() == (tmp_path / "second" / "emompc.c").read_text()
    for seen in run.observations:
        firmware(seen)
    assert firmware.memory[0] == pytest.approx(0.8, abs=1e-3)  # the true load


def test_the_c_interpolates_as_the_agent_was_told_to(tmp_path):
    env = heavier(start=[0.7])
    agents = [
        EMOMPC(env, library=DATA / "library-lifting.npz", interpolation=each) for each in (None, "inverse-distance")
    ]
    usual, other = (assert_same_in_c(env, agent, tmp_path / str(i)).actions for i, agent in enumerate(agents))
    assert np.abs(usual - other).max() > 1e-3


class Damped(EMOMPC):
    def __call__(self, observation):
        return super().__call__(observation) / 2


class InPython(ControlLaw):
    def controls(self, points, weights):
        return -points[:, :1]


@pytest.mark.parametrize(
    ("kind", "options", "named"),
    [
        (EMOMPC, {"fallback": True}, "fallback"),
        (EMOMPC, {"control_horizon": 2}, "control_horizon"),
        (EMOMPC, {"rho": "0.2, 3s:0.9"}, "schedule"),
        (EMOMPC, {"library": InPython(Recipe(lifting(), LIFTING_GRID))}, "InPython"),
        (Damped, {}, "Damped"),
        (NMPC, {}, "online solver"),
    ],
)
def test_a_stage_that_cannot_be_written_is_named(tmp_path, kind, options, named):
    with pytest.raises(InputError, match=named):
        export_c(kind(heavier(), **{"library": DATA / "library-lifting.npz"} | options), tmp_path)
    assert not any(tmp_path.iterdir())


def test_another_controller_and_settings_beside_an_agent_are_refused(tmp_path, race):
    with pytest.raises(InputError, match="LQR cannot be exported"):
        export_c(LQR(race), tmp_path)
    with pytest.raises(InputError, match="exported as it is"):
        export_c(EMOMPC(race), tmp_path, delay=1)


class Varied(Task):
    """A plant's own task, with a filter, a gain on its dynamics that can be estimated, or a limit on the rate."""

    def __init__(self, usual, h, stages):
        problem, grid = usual.problem, {name: np.unique(axis[[0, -1]]) for name, axis in usual.recipe.grid.items()}
        self._usual, self._stages, self.plans_in_time = usual, stages, usual.plans_in_time
        self.action_bounds = usual.action_bounds
        if "estimate" in stages:
            rates = problem.functions["dynamics"](*transcription.symbols(problem))
            own = rates[: len(transcription.own_state_names(problem))]
            parameters = ["gain", *transcription.own_parameter_names(problem)]
            problem, grid = (
                problem.replace(parameters=parameters, dynamics=ca.SX.sym("gain") * own),
                grid | {"gain": [0.5, 2]},
            )
        if "rate limit" in stages:
            most = 0.002 * np.ptp(problem.control_bounds, axis=0) / h
            problem = problem.replace(h=h, rate_bounds=(-most, most))
        super().__init__(problem, grid, kind="fitted")

    def situation(self, seen):
        state, parameters = self._usual.situation(seen)
        return state, [1.2, *parameters] if "estimate" in self._stages else parameters

    def action(self, seen, control):
        return self._usual.action(seen, control)

    def after(self, seen, actions, h):
        return self._usual.after(seen, actions, h)

    def safety_filter(self, seen, control):
        control = self._usual.safety_filter(seen, control)
        return 0.98 * control - 0.01 * ca.tanh(next(iter(seen.values()))) if "filter" in self._stages else control


def untrained(recipe):
    """A network that only has to depend on all of its inputs. It spares a build for each variant."""
    rng, points, inputs = np.random.default_rng(0), recipe.grid.sample(50), len(recipe.problem.control_names)
    first, hidden, last = training.new_layers([len(recipe.grid) + 1, 32, 32, inputs], rng)
    spread = np.append(np.ptp(recipe.grid.bounds, axis=0) + 1e-3, 1)
    layers = regression.Layers(np.append(points.mean(axis=0), 0), spread, first, hidden[np.newaxis], last)
    samples = regression.Samples(points, np.zeros((50, 1)), np.zeros((50, inputs)), np.zeros(50, np.uint8), None, None)
    images = [Image(np.eye(len(recipe.grid) + 1, len(recipe.grid)), np.eye(inputs + 1, inputs))]
    network = regression.finished(layers, images, samples, np.array(recipe.grid.shape) == 1)
    return FittedLaw(recipe, network, Dial(np.array([[0.0, 0], [-1, 1]]), True), points, samples.statuses)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::emompc_gym.AccuracyWarning")
@pytest.mark.parametrize("name", [*GALLERY, "RaceTrack"])
def test_each_stage_on_each_model(name, tmp_path):
    """The race track's is the one with preview; the other shipped ones have no model of a sample to estimate with."""
    env = (
        importlib.import_module(f"emompc_gym.examples.{name}").make()
        if name in GALLERY
        else copy_of(f"emompc_gym/{name}-v0")
    )
    plant = env.get_wrapper_attr("plant")
    usual, actions = list(plant.tasks().values())[-1], []
    for stages in [[], *([each] for each in STAGES), STAGES]:
        task = Varied(usual, env.get_wrapper_attr("h"), stages)
        options = {"delay": 2 if "delay" in stages else 0, "estimate": ["gain"] if "estimate" in stages else []}
        agent = EMOMPC(env, 0.3, library=untrained(task.recipe), task=task, **options)
        actions.append(assert_same_in_c(env, agent, tmp_path / " ".join(["with", *stages])).actions[:8])
    assert all(np.abs(each - actions[0]).max() > 1e-5 for each in actions[1:])


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize(
    ("plant", "options"),
    [
        ("RaceTrack", {}),
        ("RaceTrack", {"preview": True}),
        ("HotLap", {}),
        ("EVCruise", {}),
        ("EVCruise", {"safety_filter": False}),
    ],
)
def test_the_shipped_agents(plant, options, delay, tmp_path):
    env = gym.make(f"emompc_gym/{plant}-v0", action_delay=delay)
    assert assert_same_in_c(env, EMOMPC(env, 0.3, delay=delay, **options), tmp_path).finished
