"""A build is handed its closed loop, and a verdict belongs to a library and a loop."""

import warnings

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC
from plants import ROOM_GRID, Room, Thermostat, heating

from emompc_gym import (
    Library,
    LibraryWarning,
    PlantEnv,
    Problem,
    ProblemEnv,
    ProblemWrapper,
    Task,
    build_library,
    rollout,
)
from emompc_gym.cli import main
from emompc_gym.environment.agent.stages import Options
from emompc_gym.environment.loops.recorded import traits
from emompc_gym.examples import heat_pump
from emompc_gym.explicit.loop import kept_verdicts
from emompc_gym.explicit.loop.model import ModelLoop, own_loop
from emompc_gym.explicit.loop.pool import DriverPool, Job
from emompc_gym.explicit.shipped import as_installed
from emompc_gym.hotlap.training import loop as training
from emompc_gym.race import RaceTrackEnv

SMALL = {"kind": "fitted", "budget": 3000, "tolerance": 0.1}


def frozen(now):
    return {"frozen": now.warmth < 8}


def simulated(**changes):
    return ProblemEnv(heating(), ROOM_GRID, **{"endings": frozen, "max_steps": 20} | changes)


class Boiler(gym.Env):
    """Someone else's room."""

    observation_space, action_space = gym.spaces.Box(-50, 50, (1,)), gym.spaces.Box(0, 10, (1,))

    def __init__(self, gain=1.0, coldest=8.0, first=12.0):
        self.gain, self.coldest, self.first, self.episodes = gain, coldest, first, 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.warmth, self.episodes = self.first + self.np_random.uniform(), self.episodes + 1
        return np.float32([self.warmth]), {}

    def step(self, action):
        self.warmth += 0.3 * (self.gain * float(action[0]) - 0.3 * (self.warmth - 5))
        return np.float32([self.warmth]), 0.0, self.warmth < self.coldest, False, {}


def foreign(recipe=None, **changes):
    spec = gym.envs.registration.EnvSpec("Boiler-v0", Boiler, max_episode_steps=20, disable_env_checker=True)
    return ProblemWrapper(gym.make(spec, **changes), heating(), ROOM_GRID, **recipe or {})


class Draughty(PlantEnv):
    """Its own step takes the heat away."""

    def step(self, action):
        return super().step(np.float32([-1]))


@pytest.fixture
def verdicts(monkeypatch, no_libraries):
    """Those that are taken, with none from the cache of other tests."""
    kept = {}
    monkeypatch.setattr(kept_verdicts, "read_entry", lambda name, key: kept.get(key))
    monkeypatch.setattr(kept_verdicts, "write_entry", lambda name, key, content: kept.update({key: content}))
    return kept


@pytest.mark.parametrize(
    ("sound", "faulty", "options"),
    [
        (lambda: PlantEnv(Room()), lambda: PlantEnv(Room(gain=0)), {}),
        (lambda: PlantEnv(Room()), lambda: PlantEnv(Room(coldest=15)), {}),
        (lambda: PlantEnv(Room()), lambda: PlantEnv(Room(first=2)), {}),
        (lambda: PlantEnv(Room()), lambda: PlantEnv(Room()), {"task": Thermostat(7)}),
        pytest.param(lambda: PlantEnv(Room()), lambda: Draughty(Room()), {}, marks=pytest.mark.slow),
        (simulated, lambda: simulated(plant=heating(gain=0)), {}),
        (simulated, lambda: simulated(endings=lambda now: {"frozen": now.warmth < 23}), {}),
        pytest.param(simulated, lambda: simulated(start=[1]), {}, marks=pytest.mark.slow),
        pytest.param(foreign, lambda: foreign(gain=0.0), {}, marks=pytest.mark.slow),
        (foreign, lambda: foreign(coldest=20.0), {}),
    ],
    ids=[
        "plant",
        "ending",
        "start",
        "filter",
        "step",
        "its plant",
        "its ending",
        "its start",
        "their plant",
        "their ending",
    ],
)
def test_a_faulty_loop_does_not_inherit_a_clean_verdict(sound, faulty, options, verdicts, no_libraries):
    good = EMOMPC(sound(), progress=False).library
    assert (good.verification["missed"], good.verification["failed"]) == ("", 0)
    env = faulty()
    for library in (None, good) if env.is_compiled else (None,):  # from the cache, and handed over
        with pytest.warns(LibraryWarning, match="end in failure"):
            agent = EMOMPC(env, library=library, progress=False, **options)
        assert agent.library.verification["failed"] == agent.library.verification["runs"]
    assert not rollout(env, agent, seed=0).finished
    assert EMOMPC(sound(), library=agent.library if env.is_compiled else None).library.verification == good.verification
    assert (len(verdicts), len(list(no_libraries.glob("*.npz")))) == (2, 1)


def identity(env, task=None, **options):
    task = task or next(iter(env.plant.tasks().values()))
    return env.closed_loop(task, task.recipe, Options(**options)).identity


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_each_change_of_plant_ending_start_or_filter_is_another_loop(seed):
    rng = np.random.default_rng(seed)

    def nudged(value):
        return value * (1 + 10 ** rng.uniform(-9, -1))

    room, coldest = PlantEnv(Room()), nudged(8)
    usual = [identity(env) for env in (room, simulated(), foreign())]
    changed = [
        *(identity(PlantEnv(Room(**{name: nudged(getattr(Room(), name))}))) for name in ("gain", "first", "coldest")),
        *(identity(foreign(**{name: nudged(getattr(Boiler(), name))})) for name in ("gain", "first", "coldest")),
        *(identity(room, Thermostat(nudged(19))) for _ in range(2)),
        identity(room, delay=1),
        identity(PlantEnv(Room(), action_delay=1)),
        identity(simulated(plant=heating(nudged(1)))),
        identity(simulated(endings=lambda now: {"frozen": now.warmth < coldest})),
        *(identity(simulated(start=[nudged(12)])) for _ in range(2)),
        identity(simulated(sensor_noise=1)),
        identity(simulated(max_steps=21)),
    ]
    assert len({*usual, *changed}) == len(usual) + len(changed)

    renamed, used = ProblemEnv(heating(name="hall"), ROOM_GRID, endings=frozen, max_steps=20, rho=0.9), foreign()
    rollout(used, lambda seen: [3.0], seed=5)
    used.rho = np.array([0.1, 0.9])
    assert [identity(room, Thermostat(), safety_filter=False), identity(renamed), identity(used)] == usual


def test_a_scripts_variable_counts_only_where_the_environment_reads_it():
    def seen(**variables):
        exec("class Tank:\n    def step(self):\n        return self.level * GAIN", variables)
        return traits(variables["Tank"]())

    assert seen(GAIN=1, level=0) == seen(GAIN=1, level=5) != seen(GAIN=2, level=0)


def test_a_method_that_reads_another_attribute_is_another_trait():
    inflow = type("Tank", (), {"step": lambda self: self.inflow})
    outflow = type("Tank", (), {"step": lambda self: self.outflow})
    assert traits(inflow()) != traits(outflow())


@pytest.mark.parametrize(
    "make",
    [
        lambda: PlantEnv(Room(coldest=11.5)),
        lambda: heat_pump.make(start=[19, 18], forecast=heat_pump.days(1), max_steps=30, action_delay=1),
        lambda: foreign(coldest=11.5),
    ],
)
@pytest.mark.parametrize("action", [0.0, 0.9])
def test_a_run_in_the_loop_is_an_episode_of_its_environment(make, action):
    env = make()
    task = next(iter(env.plant.tasks().values()))
    loop, episode = env.closed_loop(task, task.recipe), rollout(env, lambda seen: np.float32([action]), seed=7)
    starts = loop.usual_starts(1, np.random.default_rng(0))
    runs = loop.begin(starts._replace(seeds=np.array([7])))
    for expected in episode.observations[:-1]:
        assert runs.running.all()
        np.testing.assert_allclose(runs.observations()[0], expected, rtol=1e-6)
        runs.step(np.array([[action]]))
    assert (runs.ended[0], runs.failed[0]) == (True, not episode.finished)
    np.testing.assert_allclose(runs.outcomes()[0][0], episode.objectives if episode.finished else np.nan, rtol=1e-6)


@pytest.mark.slow
def test_a_fitted_build_reports_the_failures_of_its_environment(no_libraries):
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    costs = [u**2 + 0.5 * x**2, x**2 + 0.1 * u**2]
    problem = Problem(state=x, control=u, dynamics=u, running_cost=costs, control_bounds=(-2, 2), horizon=5, h=0.2)
    env = ProblemEnv(
        problem, {"x": [-2, 2]}, max_steps=50, endings=lambda now: {"crashed": ca.fabs(now.x) < 0.1}, **SMALL
    )
    with pytest.warns(LibraryWarning, match="end in failure"):
        agent = EMOMPC(env, progress=False)
    figures = agent.library.verification
    crashed = np.mean([not rollout(env, agent, seed=seed).finished for seed in range(20)])
    assert figures["failed"] / figures["runs"] == pytest.approx(crashed, abs=0.1)
    assert crashed > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("make", [lambda: PlantEnv(Room(gain=3, **SMALL)), lambda: foreign(SMALL, gain=0.6)])
def test_a_library_is_trained_calibrated_and_verified_on_its_plant(make, no_libraries):
    """Its heater has 0.6 of the model's power, so the dial that suits the model is uneven on it."""
    env = make()
    agent = EMOMPC(env, progress=False)
    figures = agent.library.verification
    assert (figures["source"], figures["missed"], figures["plant"]["lost"]) == (env.plant.name, "", 0)
    on_model = build_library(agent.library.recipe, progress=False)
    assert "model" in on_model.verification["source"]

    def largest_step(law):
        results = np.array([rollout(env, EMOMPC(env, rho, library=law), seed=0).objectives for rho in np.arange(6) / 5])
        return (np.abs(np.diff(results, axis=0)) / np.ptp(results, axis=0)).max()

    assert largest_step(agent.library.law) < min(0.3, largest_step(on_model.law))


@pytest.mark.slow
def test_a_problem_that_is_called_hotlap_is_like_any_other(tmp_path):
    problem = heating(name="hotlap", values={"vehicle": "my kart"})
    library = build_library(problem, ROOM_GRID, out=tmp_path / "own.npz", **SMALL, max_steps=5, progress=False)
    assert library.verification["source"] == "its problem's model, for 5 steps"
    assert main(["export", str(tmp_path / "own.npz"), "--out", str(tmp_path)]) == 0


@pytest.mark.slow
def test_the_hot_laps_recipe_has_its_plant_for_a_loop_also_when_it_comes_from_a_library(monkeypatch):
    monkeypatch.setattr(training, "_ROADS", 2)
    monkeypatch.setattr(training, "_KEPT_BACK", 1)
    monkeypatch.setattr(training, "_simulator", training._simulator.__wrapped__)
    stored = Library.load("hotlap")
    assert isinstance(own_loop(stored.recipe), ModelLoop)
    loop = own_loop(stored.recipe.replace(problem=as_installed(stored.problem, stored.grid)))
    pool = DriverPool(stored.recipe, loop, True, Job(threads=1))
    starts = loop.usual_starts(1, np.random.default_rng(0))
    positions = stored.law.dial.positions(np.array([[1.0, 0], [0.3, 0.7]]))
    (gentle, quick) = pool.sweep("", starts, positions, stored.law.network).objectives[:, 0]
    assert gentle[0] < quick[0]
    assert gentle[1] > quick[1] > 8  # s, for a stretch that takes the reference car 14


@pytest.mark.parametrize(
    ("changes", "checked"), [({}, False), ({"speed": 25}, True), ({"vehicle": {"mass": 1300}}, True)]
)
def test_only_the_papers_own_setting_goes_unchecked(changes, checked):
    with warnings.catch_warnings(action="ignore"):
        assert RaceTrackEnv(preset="paper", **changes).plant.task.needs_check == checked


def test_a_library_for_an_environment_is_saved_with_its_verdict(tmp_path, verdicts):
    with pytest.warns(LibraryWarning, match="end in failure"):
        build_library(PlantEnv(Room(gain=0)), out=tmp_path / "room.npz", progress=False)
    assert Library.load(tmp_path / "room.npz").verification["failed"] > 0
    assert EMOMPC(PlantEnv(Room()), library=tmp_path / "room.npz").library.verification["failed"] == 0


@pytest.mark.slow
def test_hardware_is_neither_copied_nor_stepped_for_a_library_that_is_built_apart(monkeypatch, verdicts):
    checked = EMOMPC(env := foreign(), progress=False).library
    for kind, method in ((Boiler, "step"), (Boiler, "reset"), (ProblemWrapper, "for_checks")):
        monkeypatch.setattr(kind, method, None)
    open_kind = ProblemWrapper(env.env, heating(), {"warmth": {"from": 5, "to": 25}})
    for library in (checked, build_library(env, progress=False), build_library(open_kind, progress=False)):
        assert EMOMPC(env, 1, library=library)([12.0]) > 5


def test_a_task_with_its_own_problem_is_checked_where_the_environment_cannot_be_copied(verdicts):
    env = foreign()
    env.unwrapped.handle = (each for each in ())
    task = Task(heating(), ROOM_GRID)
    task.situation, task.action_bounds = lambda seen: (list(seen.values()), []), (0, 10)
    assert EMOMPC(env, task=task, progress=False).library.verification["source"] == "its problem's model, for 20 steps"
