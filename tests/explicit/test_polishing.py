"""Polishing: its runs against the environments', its gradients against differences, its results against Riccati's."""

from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC
from examples import A, B, cart, linear_quadratic

from emompc_gym import (
    InputError,
    Plant,
    PlantEnv,
    Problem,
    ProblemEnv,
    ProblemWrapper,
    Recipe,
    Sensor,
    Task,
    build_library,
    rollout,
)
from emompc_gym.explicit.building import polishing
from emompc_gym.explicit.exact.checkpoint import Checkpoint
from emompc_gym.explicit.fitted import regression, training
from emompc_gym.explicit.fitted.dial import Dial
from emompc_gym.explicit.fitted.mirrors import find_images
from emompc_gym.explicit.loop.model import ModelLoop
from emompc_gym.explicit.loop.pool import DriverPool, Job
from emompc_gym.explicit.loop.trial import Trial
from emompc_gym.explicit.polishing import comparison
from emompc_gym.explicit.polishing.batches import Batch, Runner
from emompc_gym.explicit.polishing.program import Limits, Program
from emompc_gym.explicit.polishing.weighting import Weighting
from emompc_gym.explicit.validation.best_episodes import BestEpisodes
from emompc_gym.problem import Reflection

BOX = {"x_0": {"from": -1, "to": 1}, "x_1": {"from": -1, "to": 1}}
DIAL = Dial(np.array([[0.0, 0.0], [-1.0, 1.0]]), weighted=True)
STEPS = 30
MYOPIC = {"kind": "fitted", "budget": 4000, "method": "weighted-sum", "weights": [0.002, 0.2]}


def swing():
    """With all that a step can hold: a parameter, a forecast, a rate, a constraint and a terminal cost."""
    angle, rate, torque, change, gain, aim = map(ca.SX.sym, ("angle", "rate", "torque", "change", "gain", "aim"))
    return Problem(
        state=[angle, rate],
        control=torque,
        control_rate=change,
        parameters=gain,
        forecast=aim,
        forecast_times=[0, 0.25],
        dynamics=[rate, gain * torque - ca.sin(angle)],
        running_cost=[torque**2 + 0.01 * change**2, (angle - aim) ** 2],
        terminal_cost=[rate**2] * 2,
        inequality=angle <= 0.4,
        control_bounds=(-2, 2),
        horizon=5,
        h=0.1,
        symmetries=[],
    )


def loop_of(name):
    ranges = {"angle": (-1, 1), "rate": (-1, 1), "gain": (0.8, 1.2), "aim": (-1, 1)}
    ranges = {key: {"from": low, "to": high} for key, (low, high) in ranges.items()}
    if name == "model":
        return ModelLoop(recipe := Recipe(swing(), ranges, kind="fitted", max_steps=12)), recipe
    if name == "track":
        env = gym.make("emompc_gym/RaceTrack-v0", track="harbour", random_start=True, wind=5).unwrapped
        task = env.plant.tasks()["preview"]
    else:
        env = ProblemEnv(swing(), ranges, kind="fitted", max_steps=12, action_delay=2, mismatch={"gain": (0.7, 1.3)})
        task = env.plant.task
    return env.closed_loop(task, task.recipe), task.recipe


def any_network(recipe, rng, scale=0.5):
    images, points = find_images(recipe, 1, continuous=True), 3 * recipe.grid.sample(64)
    points = np.vstack([points, -points])
    matrices = training.new_layers([points.shape[1] + 1, 32, 32, 32, 1], rng)
    matrices[-1] *= scale
    layers = regression.Layers(np.zeros(len(matrices[0]) - 1), np.append(points.std(axis=0), 1), *[None] * 3)
    layers, samples = layers.with_matrices(matrices), regression.Samples(points, None, points[:, :1], *[None] * 3)
    return layers, images, regression.finished(layers, images, samples, np.zeros(points.shape[1], bool))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["model", "plant", "track"])
def test_its_runs_are_the_loops_and_its_gradients_match_finite_differences(name):
    (loop, recipe), rng = loop_of(name), np.random.default_rng(0)
    (layers, images, network), equations = any_network(recipe, rng), loop.equations()
    count = recipe.problem.functions["inequality"].numel_out(0)
    program = Program(recipe.problem, loop.pipeline, equations, network, images, Limits(*np.full((2, count), 0.3)))
    trial = Trial(DriverPool(recipe, loop, True, Job(1)), network, DIAL)
    cases = trial.cases(loop.usual_starts(11, rng), rng)
    settings = np.hstack([DIAL.positions(cases.weights), 0.01 * cases.weights, np.tile([1, 0.01], (11, 1))])
    batch, matrices = Batch(cases.starts, equations.rows(cases.starts, settings[:, :1]), settings), layers.matrices()
    runner = Runner(program, steps := min(loop.steps, 20), ThreadPoolExecutor(2))
    found = runner(matrices, batch, 0, with_gradient=True)

    runs = loop.begin(cases.starts)
    if name == "track":  # a lap cut short has no outcome, but it has totals
        loop.begin = lambda starts, steps: runs
        trial.by_agent("", cases, steps=steps)
        expected = runs.rows[:, [runs.simulator.slots[each] for each in equations.objectives]]
    else:
        expected = trial.by_agent("", cases).objectives
        assert found.worst.max() > 0, "the penalty is to count too"
    np.testing.assert_allclose(found.objectives, expected, rtol=1e-4)

    for i, gradient in enumerate(found.gradients):
        direction = gradient / np.linalg.norm(gradient) + rng.normal(0, gradient.size**-0.5, gradient.shape)
        moved = ([*matrices[:i], matrices[i] + step * direction, *matrices[i + 1 :]] for step in (1e-3, -1e-3))
        above, below = (runner(each, batch, 0).losses.sum() for each in moved)
        assert (above - below) / 2e-3 == pytest.approx((direction * gradient).sum(), rel=0.005)


def test_its_gusts_and_noise_are_the_environments():
    options, count = {"wind": 3, "gusts": 4, "sensor_noise": 2}, 2000
    env = gym.make("emompc_gym/RaceTrack-v0", **options).unwrapped
    task, rng = env.plant.tasks()["preview"], np.random.default_rng(0)
    loop = env.closed_loop(task, task.recipe)
    equations, runs = loop.equations(), loop.begin(starts := loop.usual_starts(count, rng))
    wind, draws = equations.names.index("wind"), equations.numbers(starts, 3, rng)

    def evaluated(expression, step):
        named = dict(zip([*equations.names, *equations.given], np.hstack([runs.rows, draws[:, step]]).T, strict=True))
        symbols = ca.symvar(expression)
        values = [named.get(each.name(), np.zeros(count))[np.newaxis] for each in symbols]  # the road is straight
        return np.array(ca.Function("f", symbols, [expression])(*values)).T

    for step in range(3):
        before, own = runs.rows[:, wind].copy(), evaluated(equations.step(ca.SX(0))[0]["wind"], step)[:, 0]
        runs.step(np.zeros((count, 1)))
        assert (own - before).std() == pytest.approx((runs.rows[:, wind] - before).std(), rel=0.1)
        assert own.std() == pytest.approx(4, rel=0.1)
    own = evaluated(equations.sensed - equations.observations, 0).std(axis=0)
    exact = gym.make("emompc_gym/RaceTrack-v0", **options | {"sensor_noise": 0}).unwrapped._simulator
    other = (runs.observations() - exact.observe(runs.rows, np.zeros((count, 2)))).std(axis=0)
    assert own.max() > 0.01
    np.testing.assert_allclose(own, other, rtol=0.1, atol=1e-5)


def riccati(weights, steps):
    """The matrix of the least weighted cost of `linear_quadratic`."""
    q = p = weights[0] * np.eye(2)
    for _ in range(steps):
        p = q + A.T @ p @ (A - B @ np.linalg.solve(0.01 * weights[0] + weights[1] + B.T @ p @ B, B.T @ p @ A))
    return p


def test_the_best_episode_is_riccatis():
    start, weights = np.array([0.7, -0.2]), np.array([0.3, 0.7])
    found = BestEpisodes(linear_quadratic(), 9)(weights, np.zeros((9, 0)), np.tile(start, (10, 1)), np.zeros((9, 1)))
    assert found == pytest.approx(start @ riccati(weights, 9) @ start, rel=1e-6)


def test_without_the_solvers_weights_those_of_a_position_are_the_fronts_normal():
    """Along (3 exp(p), exp(-p)) it is (exp(-p), 3 exp(p))."""
    weighting = Weighting(DIAL, lambda p: np.hstack([3 * np.exp(p), np.exp(-p)]), are_goals=False, has_gains=True)
    weights, _ = weighting(positions := np.linspace([-0.8], [0.8], 7))
    np.testing.assert_allclose(weights, np.hstack([np.exp(-positions) / 6, np.exp(positions) / 2]), rtol=0.1)


@pytest.fixture(scope="module")
def myopic():
    """Its horizon is too short to see that it must brake."""
    problem = linear_quadratic(horizon=4)
    x, u = ca.SX.sym("x_0"), ca.SX.sym("u")
    problem = problem.replace(symmetries=[Reflection(x, "x_1", u)])
    return ProblemEnv(problem, BOX, max_steps=2 * STEPS, **MYOPIC)


@pytest.fixture(scope="module")
def library(myopic, tmp_path_factory, _polishing):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("emompc_gym.explicit.building.fitting.polish", _polishing)
        patch.setattr("emompc_gym.explicit.loop.effort.affordable_runs", lambda loop, length: 200)
        library = build_library(myopic, out=(path := tmp_path_factory.mktemp("built") / "whole.npz"), progress=False)
    return library, path.read_bytes()


@pytest.mark.slow
def test_it_beats_the_solver_that_taught_it_and_nearly_reaches_the_best_episodes(myopic, library):
    library, worst = library[0], 0
    for rho in (0.25, 0.5, 0.75):
        weights = library.law.dial.goals(np.array([[1 - rho, rho]]))[0]
        agents = EMOMPC(myopic, rho, library=library.law), NMPC(myopic, rho, library=library)
        own, online = ([rollout(myopic, agent, seed=seed) for seed in range(12)] for agent in agents)
        best = sum(run.states[0] @ riccati(weights, 2 * STEPS) @ run.states[0] for run in own)
        own, online = (sum(run.objectives @ weights for run in runs) / best for runs in (own, online))
        assert 1 < own < 1.015
        assert online > 1.1
        worst = max(worst, own - 1)
    verdict = library.verification
    assert (verdict["polished"], verdict["missed"]) == (True, "")
    assert verdict["least_excess_cost"] < verdict["excess_cost"] < 0
    assert verdict["over_best_episode"] == pytest.approx(worst, abs=0.01)
    assert "where it beats the solver" in str(verdict)
    assert library.control([0, 0], 0.4) == pytest.approx(0, abs=1e-4)


@pytest.mark.slow
def test_a_build_that_is_killed_before_its_polishing_is_kept_resumes_to_the_same_file(
    myopic, library, tmp_path, monkeypatch, polished
):
    monkeypatch.setattr("emompc_gym.explicit.loop.effort.affordable_runs", lambda loop, length: 200)
    add, descend = Checkpoint.add, polishing.descend

    def add_then_die(*arguments):
        add(*arguments)
        raise KeyboardInterrupt

    def descend_for_the_last_time(*arguments):
        descend(*arguments)
        monkeypatch.setattr(Checkpoint, "add", add_then_die)

    monkeypatch.setattr(polishing, "descend", descend_for_the_last_time)
    with pytest.raises(KeyboardInterrupt):
        build_library(myopic, out=tmp_path / "resumed.npz", threads=1, progress=False)
    monkeypatch.setattr(Checkpoint, "add", add)
    monkeypatch.setattr(polishing, "descend", None)
    build_library(myopic, out=tmp_path / "resumed.npz", progress=False)
    assert (tmp_path / "resumed.npz").read_bytes() == library[1]


@pytest.mark.slow
@pytest.mark.usefixtures("short_verdicts", "polished")
@pytest.mark.filterwarnings("ignore::emompc_gym.LibraryWarning")
def test_a_descent_that_does_harm_leaves_the_imitation(monkeypatch):
    def spoil(layers, *others):
        layers[-1][-1] += 0.2

    monkeypatch.setattr(polishing, "descend", spoil)
    ranges = {"position": {"from": -1, "to": 1}, "speed": {"from": -0.5, "to": 0.5}}
    recipe = Recipe(cart(), ranges, kind="fitted", budget=300, max_steps=15)
    spoilt, imitation = (build_library(recipe, polish=polish, progress=False) for polish in (True, False))
    np.testing.assert_array_equal(spoilt.control(spoilt.points, 0.3), imitation.control(spoilt.points, 0.3))
    assert not spoilt.verification["polished"]
    assert "not polished     it " in str(spoilt.verification)
    assert "not polished" not in str(imitation.verification)


class Slider(Plant):
    """Its drive lags, which its problem does not know, and its objectives are not the problem's."""

    h, max_steps, states, inputs = 0.1, 2 * STEPS, ("x_0", "x_1", "force"), ("push",)

    def start(self, now):
        return {"x_0": 0.8}

    def rates(self, now):
        return {"x_0": now.x_1, "x_1": now.force, "force": 5 * (50 * now.push - now.force)}

    def observe(self, now):
        return {"x_0": Sensor(now.x_0, -5, 5), "x_1": Sensor(now.x_1, -5, 5)}

    def rewards(self, now):
        return {"error": -(now.x_0**2), "effort": -(now.force**2)}

    def tasks(self):
        return {"park": Task(linear_quadratic(horizon=4), BOX, **MYOPIC)}


class Sledge(gym.Env):
    """Someone else's double integrator."""

    observation_space, action_space = gym.spaces.Box(-5, 5, (2,), float), gym.spaces.Box(-50, 50, (1,), float)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = self.np_random.uniform([0.5, 0], [0.8, 0.3])
        return self.state, {}

    def step(self, action):
        self.state = A @ self.state + B @ action
        return self.state, 0.0, False, False, {}


def sledge():
    spec = gym.envs.registration.EnvSpec("Sledge-v0", Sledge, max_episode_steps=2 * STEPS, disable_env_checker=True)
    return ProblemWrapper(gym.make(spec), linear_quadratic(horizon=4), BOX, **MYOPIC)


@pytest.mark.slow
@pytest.mark.usefixtures("no_libraries", "polished", "short_verdicts")
@pytest.mark.filterwarnings("ignore::emompc_gym.LibraryWarning")
@pytest.mark.parametrize("make", [lambda: PlantEnv(Slider()), sledge], ids=["plant", "foreign"])
def test_on_a_users_plant_and_a_foreign_environment_it_beats_the_solver(make):
    """On the plant, descent leaves an offset at rest, and the network must be pinned to be kept."""
    agent = EMOMPC(env := make(), 0.5, progress=False)
    own, online = (rollout(env, each, seed=0).objectives for each in (agent, NMPC(env, 0.5, library=agent.library)))
    weights = agent.library.law.dial.goals(np.array([[0.5, 0.5]]))[0]
    assert weights @ own < 0.8 * weights @ online


def test_a_dial_that_goes_back_or_leaps_is_less_even():
    rho = np.linspace(0, 1, 11)
    even, back, leaping = (
        np.column_stack([each, 1 - each]) for each in (rho, np.where(rho == 0.5, 0.35, rho), rho + (rho > 0.5))
    )
    assert [comparison._is_less_even(each, even) for each in (even, back, leaping)] == [False, True, True]
    assert not comparison._is_less_even(leaping, leaping)


@pytest.mark.slow
@pytest.mark.usefixtures("no_libraries", "polished")
@pytest.mark.filterwarnings("ignore::emompc_gym.LibraryWarning")
def test_a_robust_library_copes_with_a_delay_that_makes_the_solver_swing():
    options = {"budget": 4000, "method": "weighted-sum", "weights": [0.0001, 0.01], "max_steps": STEPS}
    late = ProblemEnv(linear_quadratic(), BOX, kind="fitted", action_delay=2, **options)
    agents = (agent := EMOMPC(late, 0, robust=True, progress=False)), NMPC(late, 0, library=agent.library)
    robust, online = (sum(rollout(late, each, seed=seed).objectives[0] for seed in range(10)) for each in agents)
    assert robust < online / 2
    assert agent.library.verification["polished"]
    assert "on the nominal plant" in str(agent.library.verification)


def test_its_settings_are_kept_in_a_recipe_and_checked(race, tmp_path):
    recipe = Recipe(linear_quadratic(), BOX, kind="fitted")
    for changes in ({"polish": False}, {"robust": True}):
        (path := tmp_path / "own.toml").write_text(recipe.replace(**changes).to_toml())
        assert path.read_text().startswith("format = 4")
        assert Recipe.load(path, recipe.problem).fit == recipe.replace(**changes).fit != recipe.fit
    assert recipe.replace(polish=True, robust=False).identity == recipe.identity
    with pytest.raises(InputError, match="robust=True needs polish=True"):
        recipe.replace(robust=True, polish=False)
    with pytest.raises(InputError, match="build for the environment"):
        build_library(recipe, robust=True, progress=False)
    with pytest.raises(InputError, match="leave out the library"):
        EMOMPC(race, library="race", robust=True)
