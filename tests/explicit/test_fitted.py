"""Fitted libraries: a small one in full, and each of their parts against an independent answer."""

import copy
import json
import pickle
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC
from examples import CART_GRID, A, B, cart, linear_quadratic, puck
from fitted_plants import planar_quadrotor, ranges
from known_truths import wall

from emompc_gym import (
    InputError,
    Library,
    LibraryError,
    LibraryWarning,
    Problem,
    ProblemEnv,
    Recipe,
    build_library,
    rollout,
    validate,
)
from emompc_gym.cli import main
from emompc_gym.explicit.archive import read_archive, write_archive
from emompc_gym.explicit.exact.checkpoint import Checkpoint
from emompc_gym.explicit.fitted import dial, regression, training
from emompc_gym.explicit.fitted.mirrors import find_images
from emompc_gym.problem import Reflection, Rotation

DATA = Path(__file__).parents[1] / "data"
BOX = {"x_0": {"from": -1, "to": 1}, "x_1": {"from": -1, "to": 1}}
SMALL = {"kind": "fitted", "budget": 6000, "max_steps": 12}


@pytest.fixture(scope="module")
def library():
    return build_library(linear_quadratic(), BOX, **SMALL, progress=False)


@pytest.fixture
def env():
    return ProblemEnv(linear_quadratic(), BOX, max_steps=12)


@pytest.mark.slow
def test_it_holds_riccatis_regulator_for_the_weights_of_its_dial(library):
    points = library.points[np.abs(library.points).max(axis=1) < 0.5]
    for rho in (0.1, 0.5, 0.9):
        first, second = library.law.dial.goals(np.array([[1 - rho, rho]]))[0]
        q = p = first * np.eye(2)
        for _ in range(8):
            gain = -np.linalg.solve(0.01 * first + second + B.T @ p @ B, B.T @ p @ A)
            p = q + A.T @ p @ (A + B @ gain)
        errors = library.control(points, rho)[:, 0] - points @ gain.T
        assert np.abs(errors).mean() < 0.01 * np.abs(points @ gain.T).mean() + 0.004


@pytest.mark.slow
def test_the_dial_is_monotone_and_even_in_closed_loop(library, env):
    agent, means = EMOMPC(env, library=library), []
    for agent.rho in np.linspace(0, 1, 11).tolist():
        means.append(np.mean([rollout(env, agent, seed=seed).objectives for seed in range(30)], axis=0))
    steps = np.diff(means, axis=0) / np.ptp(means, axis=0) * [1, -1]
    assert 0 < steps.min() < steps.max() < 0.2
    assert agent.clamped == 0


@pytest.mark.slow
def test_the_members_of_a_library_work_and_its_file_keeps_all(library, tmp_path, capsys):
    library.save(path := tmp_path / "own.npz")
    loaded, points = Library.load(path), library.grid.sample(50)
    np.testing.assert_array_equal(loaded.control(points, 0.3), library.control(points, 0.3))
    np.testing.assert_allclose(library.law.controls(points, np.full((50, 2), 0.5)), library.control(points, 0.5))
    assert loaded.verification == library.verification
    assert (loaded.verification["lost"], loaded.verification["missed"]) == (0, "")
    assert loaded.size == len(loaded.points) == len(loaded.statuses) == sum(loaded.status_counts().values())
    assert len(loaded.front([0.5, 0])) > 10
    assert np.median(validate(loaded, samples=100).values["control error"]) < 0.002
    assert main(["inspect", str(path), "--out", str(tmp_path)]) == 0
    assert "runs lost        0 of 20,000" in capsys.readouterr().out
    (tmp_path / "own.toml").write_text(library.recipe.to_toml())
    assert Recipe.load(tmp_path / "own.toml", library.problem).as_dict() == library.recipe.as_dict()


def test_the_first_files_of_a_fitted_library_and_its_recipe_open():
    stored = Library.load(DATA / "library-v4.npz")
    assert stored.recipe.to_toml() == Recipe.load(DATA / "recipe-v3.toml", stored.problem).to_toml()
    assert stored.verification["runs"] == 2000
    exact = NMPC(ProblemEnv(stored.problem, BOX), 0.5, library=stored)([0.4, -0.2]) * stored.problem.control_bounds[1]
    assert stored.control([0.4, -0.2], 0.5)[0] == pytest.approx(exact, abs=0.02)


def test_a_recipe_with_tolerances_by_name_has_its_own_format():
    stored = Recipe.load(DATA / "recipe-v4.toml", problem := wall())
    assert stored.fit.violation == {"wall": 0.003}
    assert stored.to_toml() == (DATA / "recipe-v4.toml").read_text()
    assert stored.replace(violation=0.1).to_toml().startswith("format = 3")
    with pytest.raises(InputError, match="unknown constraint 'wal'"):
        Recipe(problem, stored.grid, kind="fitted", violation={"wal": 1})


@pytest.mark.parametrize("name", ["first", "hidden", "last", "axes", "dial", "spread", "statuses"])
@pytest.mark.parametrize("spoil", [lambda a: a[..., :-1] if a.ndim < 2 else a[:-1, :-1], lambda a: a * np.nan])
def test_a_file_whose_arrays_do_not_fit_is_refused(tmp_path, name, spoil):
    header, arrays = read_archive(DATA / "library-v4.npz")
    write_archive(tmp_path / "bad.npz", header, arrays | {name: spoil(arrays[name])})
    with pytest.raises(LibraryError, match="not a valid library"):
        Library.load(tmp_path / "bad.npz")


@pytest.mark.slow
@pytest.mark.usefixtures("short_verdicts")
def test_a_starved_build_says_that_it_missed_and_resumes_to_the_same_file(tmp_path, monkeypatch, capsys):
    recipe, add, added = Recipe(cart(), CART_GRID, **SMALL | {"budget": 12, "stored_steps": 2}), Checkpoint.add, []
    with pytest.warns(LibraryWarning, match="missed its check"):
        whole = build_library(recipe, out=tmp_path / "whole.npz", threads=1, progress=False)
    with pytest.warns(LibraryWarning):
        assert EMOMPC(ProblemEnv(cart()), library=whole, control_horizon=2)([0.5, 0]).shape == (1,)

    def add_then_die(self, number, arrays):
        add(self, number, arrays)
        added.append(type(arrays).__name__)
        if "Layers" in added[:-2]:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "add", add_then_die)
    with pytest.raises(KeyboardInterrupt):
        build_library(recipe, out=tmp_path / "resumed.npz", threads=2, progress=False)
    monkeypatch.setattr(Checkpoint, "add", add)
    monkeypatch.setattr(training, "fit", None)
    with pytest.warns(LibraryWarning):
        build_library(recipe, out=tmp_path / "resumed.npz", threads=2)
    printed = capsys.readouterr().err
    assert "Resuming with" in printed
    assert "MISSED" in printed
    assert (tmp_path / "resumed.npz").read_bytes() == (tmp_path / "whole.npz").read_bytes()


@pytest.mark.slow
def test_beyond_what_it_has_seen_it_counts_and_the_solver_can_take_over(library, env):
    agent, exact = EMOMPC(env, 0.5, library=library, fallback=True), NMPC(env, 0.5, library=library)
    rows = np.array([[0.1, 0.1], [30, 0], [0.1, -0.1]], np.float32)
    np.testing.assert_allclose(agent(rows)[1], exact(rows[1]), atol=1e-6)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(agent))(rows[1]), exact(rows[1]), atol=1e-6)
    assert (agent.queries, agent.clamped, agent.fallbacks, agent.clamped_by_axis) == (3, 1, 1, {"x_0": 1, "x_1": 0})
    np.testing.assert_array_equal(agent(rows[0]), EMOMPC(env, 0.5, library=library)(rows[0]))


def test_a_new_combination_of_known_values_is_outside_too():
    law = Library.load("race-preview").law
    zigzag = np.array([[0, 0, 0, 0.5, *0.08 * (-1) ** np.arange(9)]])
    assert ((law.network.box[0] < zigzag) & (zigzag < law.network.box[1])).all()
    assert law.outside(zigzag * [1, 1, 1, 1, *[1.9] * 9]).any()
    assert not law.outside(np.abs(zigzag) * 0.2).any()


def test_the_solver_takes_over_before_a_coarse_grid_breaks_a_constraint():
    position = ca.SX.sym("position")
    problem = Problem(
        state=position,
        control=(speed := ca.SX.sym("speed")),
        dynamics=speed,
        running_cost=[(position - 2) ** 2 + 0.01 * speed**2, speed**2],
        inequality=position - 1,
        control_bounds=(-1, 1),
        horizon=5,
        h=0.1,
    )
    coarse = build_library(problem, {"position": [0, 1.1]}, progress=False)
    coarse.law.entries.controls[1] = 0.5  # it no longer stops at the wall
    env = ProblemEnv(problem, start=[0], max_steps=30)
    assert rollout(env, EMOMPC(env, 0, library=coarse)).info["violation"] > 0.3
    run = rollout(env, agent := copy.deepcopy(EMOMPC(env, 0, library=coarse, fallback=True)))
    assert run.info["violation"] < 1e-5
    assert run.states[-1] == pytest.approx(1, abs=1e-3)
    assert 10 < agent.fallbacks < 28


@pytest.mark.parametrize(
    ("changes", "kind"),
    [({}, "fitted"), ({"starts": 5}, "fitted"), ({"tolerance": 0.1}, "grid"), ({"max_nodes": 999}, "grid")],
)
def test_bare_ranges_in_six_coordinates_are_fitted(changes, kind):
    env = planar_quadrotor(**changes)
    assert env.plant.task.recipe.kind == env.spec.make().unwrapped.plant.task.recipe.kind == kind


def test_nodes_or_fewer_coordinates_keep_the_grid():
    problem = planar_quadrotor().problem
    for x in ([0, 1], {"from": 0, "to": 1, "nodes": 3}, 0.5):
        assert ProblemEnv(problem, ranges(problem, [1] * 6) | {"x": x}).plant.task.recipe.kind == "grid"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 10}, "needs kind='fitted'"),
        ({"kind": "net"}, "unknown kind"),
        ({"kind": "fitted", "max_nodes": 10}, "has a budget"),
        ({"kind": "fitted", "budget": 0}, "budget"),
        ({"kind": "fitted", "start": [1]}, "shape"),
        ({"kind": "fitted", "start": [9, 0]}, "far outside the ranges, in position"),
        ({"kind": "fitted", "forecast": {"price": [1]}}, "no forecast"),
    ],
)
def test_faulty_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        build_library(cart(), CART_GRID, progress=False, **options)


def test_the_gradients_match_finite_differences():
    rng = np.random.default_rng(0)
    layers = [layer.astype(float) for layer in training.new_layers([3, 4, 4, 2], rng)]
    inputs, targets = rng.normal(size=(9, 3)), rng.uniform(-0.9, 0.9, (9, 2))
    weights = rng.uniform(1, 3, (9, 1))

    def loss():
        values = inputs
        for layer in layers[:-1]:
            sums = values @ layer[:-1] + layer[-1]
            values = sums + np.hypot(sums, 1)
        errors = np.abs(values @ layers[-1][:-1] + layers[-1][-1] - targets)
        return (weights * np.where(errors < 0.02, 25 * errors**2, errors - 0.01)).sum()

    gradients = training.gradients(layers, training.Examples(inputs, targets, weights))
    for layer, gradient in zip(layers, gradients, strict=True):
        for index in np.ndindex(layer.shape):
            before, layer[index] = loss(), layer[index] + 1e-7
            assert (loss() - before) / 1e-7 == pytest.approx(gradient[index], abs=1e-3)


def test_a_widened_network_is_the_same_function():
    rng = np.random.default_rng(0)
    first, *hidden, last = training.new_layers([3, 4, 4, 4, 2], rng)
    narrow = regression.Layers(np.zeros(3), np.ones(3), first, np.array(hidden), last)
    wide, inputs = regression.widened(narrow, 7, rng), rng.normal(size=(5, 3))
    outputs = [training.forward([each.first, *each.hidden, each.last], inputs)[0] for each in (narrow, wide)]
    assert wide.hidden.shape == (2, 8, 7)
    np.testing.assert_allclose(*outputs, atol=1e-12)


def test_calibration_drops_what_is_dominated_and_spreads_the_rest():
    places = np.linspace(0, 3, 301)
    curve = np.column_stack([places**3, (places - 2) ** 2])  # beyond 2, both get worse
    found = dial.calibrated(places, curve[:, np.newaxis], True, trim=False).positions(np.linspace([1, 0], [0, 1], 11))[
        :, 0
    ]
    steps = np.maximum(np.diff(found**3) / 8, -np.diff((found - 2) ** 2) / 4)
    assert found[[0, -1]] == pytest.approx([0, 2])
    assert steps.max() < 1.06 * steps.min()


def test_mirrors_are_averaged_over_unless_the_control_jumps_there():
    turning = puck(lambda p, v, u: [Rotation(p, v, u), Reflection(v[1], p[1], u[1])])
    grid = dict(zip(turning.coordinates, ([0, 2], [-1, 1], [0, 1]), strict=True))
    assert any(np.allclose(image.points[:-1], np.diag([1, 1, -1])) for image in find_images(Recipe(turning, grid), 1))
    y, u = ca.SX.sym("y"), ca.SX.sym("u")
    for obstacle, count in ((0, 2), (3, 1)):
        costs = [y**2 + obstacle * ca.exp(-9 * y**2) + 0.01 * u**2, u**2]
        statement = {"control_bounds": (-1, 1), "horizon": 5, "h": 0.2, "symmetries": [Reflection(y, u)]}
        problem = Problem(state=y, control=u, dynamics=u, running_cost=costs, **statement)
        assert len(find_images(Recipe(problem, {"y": [-1, 1]}), 1)) == count


@pytest.mark.slow
def test_a_concave_front_is_reached_through_reference_points(polished):
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    costs = [u, 1 - u**2 + 0.01 * x**2]  # every weighted sum is least at a bound
    problem = Problem(state=x, control=u, next_state=0.5 * x, running_cost=costs, control_bounds=(0, 1))
    # Alternating between the bounds beats any point of this front, so the excess cost says little here.
    settings = {"max_steps": 5, "budget": 5000, "tolerance": 0.1}
    library = build_library(problem, {"x": [-1, 1]}, kind="fitted", progress=False, **settings)
    assert not library.law.dial.weighted
    assert library.verification["why_unpolished"] == "its front is not convex"
    for rho in (0.88, 0.92):  # below about 0.8 the solver's own first control jumps between equally good plans
        exact = (NMPC(ProblemEnv(problem), rho, library=library)([0.0])[0] + 1) / 2
        assert 0.05 < exact < 0.95  # where no weighted sum lies
        assert library.control([0], rho).item() == pytest.approx(exact, abs=0.03)


@pytest.mark.slow
def test_three_objectives_with_a_forecast_and_a_constraint(polished):
    x, u, aim = (ca.SX.sym(name) for name in ("x", "u", "aim"))
    costs = [(x - aim) ** 2 + 0.01 * u**2, u**2 + 0.01 * x**2, x**2 + 0.01 * u**2]
    statement = {"forecast": aim, "forecast_times": [0, 0.5], "control_bounds": (-3, 3), "horizon": 5, "h": 0.1}
    problem = Problem(state=x, control=u, dynamics=u, running_cost=costs, inequality=x - 0.6, **statement)
    series = {"aim": np.sin(np.arange(200) / 8)}
    env = ProblemEnv(
        problem, {"x": [-1, 1]}, forecast=series, max_steps=40, kind="fitted", tolerance=0.05, budget=30_000
    )
    agent, results = EMOMPC(env, progress=False), []
    for agent.rho in np.eye(3):
        results.append(rollout(env, agent, seed=0))
    assert np.argmin([run.objectives for run in results], axis=0).tolist() == [0, 1, 2]
    assert 0.55 < results[0].states.max() < 0.6 + agent.library.verification["violation_tolerance"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_dask_cluster_gives_the_same_library(library, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        built = build_library(library.recipe, client=client, progress=False)
    np.testing.assert_array_equal(built.law.network.hidden, library.law.network.hidden)
    assert json.dumps(built.verification) == json.dumps(library.verification)
