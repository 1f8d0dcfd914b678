import casadi as ca
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC
from examples import CART_GRID, cart, paraboloids

from emompc_gym import InputError, Library, LibraryError, Problem, ProblemEnv, Recipe, build_library
from emompc_gym.cli import main
from emompc_gym.explicit import archive
from emompc_gym.explicit.exact import workers
from emompc_gym.explicit.grid.cells import HALVINGS, depth
from emompc_gym.explicit.grid.laws import AdaptiveLaw

SQUARE = {"p_0": {"from": -1, "to": 1}, "p_1": {"from": -1, "to": 1}}


def bump(p0, p1):
    return np.e ** (-40 * ((p0 - 0.4) ** 2 + (p1 + 0.3) ** 2))


def known(target):
    """The control for rho is rho · target(p)."""
    u, p = ca.SX.sym("u"), ca.SX.sym("p", 2)
    costs = [u**2, (u - target(p[0], p[1])) ** 2]
    return Problem(control=u, parameters=p, running_cost=costs, control_bounds=(-1, 2))


def two_wells():
    """The best control is near -1 on one side of a slanting line and near 1 on the other; 0 is far worse than both."""
    u, p = ca.SX.sym("u"), ca.SX.sym("p", 2)
    wells = (u**2 - 1) ** 2 + 0.3 * (p[0] + 0.6 * p[1] - 0.13) * u
    costs = [wells, wells + 0.2 * (u**2 - 1.3) ** 2]
    return Problem(control=u, parameters=p, running_cost=costs, control_bounds=(-2, 2))


@pytest.fixture(scope="module")
def refined():
    return build_library(known(lambda a, b: 0.5 + bump(a, b)), SQUARE, tolerance=0.003, targets=4, progress=False)


@pytest.fixture
def solves(monkeypatch):
    counted, solve = [], workers.solve

    def counting(recipe, work, *arguments):
        work = list(work)
        counted.extend(nodes for _, nodes in work)
        return solve(recipe, work, *arguments)

    monkeypatch.setattr(workers, "solve", counting)
    return counted


def test_the_tolerance_is_kept_with_nodes_where_they_are_needed(refined):
    points, rho = refined.grid.sample(5000, seed=9), np.random.default_rng(1).uniform(size=5000)
    errors = np.abs(refined.control(points, rho).ravel() - rho * (0.5 + bump(*points.T))) / 3
    assert np.mean(errors <= 0.003) >= 0.99
    near = np.hypot(*(refined.points - [0.4, -0.3]).T) < 0.4  # an eighth of the area
    assert near.mean() > 0.4
    side = int(np.sqrt(refined.size))
    even = build_library(
        refined.problem, {name: np.linspace(-1, 1, side) for name in SQUARE}, targets=4, progress=False
    )
    worse = np.abs(even.control(points, rho).ravel() - rho * (0.5 + bump(*points.T))) / 3
    assert np.quantile(worse, 0.99) > 2 * np.quantile(errors, 0.99)


def test_a_multilinear_control_needs_no_node_and_any_tree_reproduces_it(refined):
    assert build_library(known(lambda a, b: 1 + a * b / 2), SQUARE, tolerance=0.001, progress=False).size == 4
    for seed in range(5):
        a, b, c, d = np.random.default_rng(seed).uniform(-0.2, 0.2, 4)

        def plane(points, a=a, b=b, c=c, d=d):
            return a + b * points[:, 0] + c * points[:, 1] + d * points.prod(axis=1)

        controls = np.broadcast_to(plane(refined.points)[:, None, None, None], refined.law.entries.controls.shape)
        library = Library(
            AdaptiveLaw(refined.recipe, refined.law.entries._replace(controls=controls.astype("f4")), refined.law.cells)
        )
        points = refined.grid.sample(500, seed)
        np.testing.assert_allclose(library.control(points, 0.4).ravel(), plane(points), atol=1e-7)


@pytest.mark.slow
def test_a_jump_is_neither_chased_nor_averaged():
    library = build_library(two_wells(), SQUARE, tolerance=0.002, targets=4, progress=False)
    assert library.size < 2000
    points = library.grid.sample(20_000)
    controls = library.control(points, 0.5).ravel()
    assert np.abs(controls).min() > 0.9
    assert np.mean(np.sign(controls) != -np.sign(points @ [1, 0.6] - 0.13)) < 0.015
    spent = build_library(two_wells(), SQUARE, max_nodes=20_000, targets=4, progress=False)
    assert spent.size < 3000
    assert np.mean(np.sign(spent.control(points, 0.5).ravel()) != -np.sign(points @ [1, 0.6] - 0.13)) < 0.01
    assert depth(spent.law.cells, spent.grid) <= 2 * HALVINGS
    on_a_grid = build_library(two_wells(), {name: np.linspace(-1, 1, 21) for name in SQUARE}, targets=4, progress=False)
    assert np.abs(on_a_grid.control(points, 0.5)).min() < 0.1


def test_a_break_in_the_front_is_not_averaged():
    def costs(u, p):
        return [8 * (u[0] ** 2 - 1) ** 2 + sign * (1 + p[0]) * u[0] + u[1] ** 2 for sign in (1, -1)]

    library = build_library(paraboloids(running_cost=costs), {"p_0": [0, 1], "p_1": 0}, max_nodes=9, progress=False)
    controls = library.control(np.full((101, 2), 0.3), np.linspace(0, 1, 101))[:, 0, 0]
    assert controls[0] < -0.9 < 0.9 < controls[-1]
    assert np.abs(controls).min() > 0.7


@pytest.mark.slow
def test_extending_keeps_what_was_solved(library, solves):
    larger = build_library(library, max_nodes=120, progress=False)
    assert library.size < larger.size <= 120
    np.testing.assert_array_equal(larger.law.entries.controls[: library.size], library.law.entries.controls)
    solved = {tuple(state) for nodes in solves for state in nodes.states}
    assert not solved & set(map(tuple, library.points))
    fine = build_library(larger, tolerance=0.01, progress=False)
    np.testing.assert_array_equal(fine.points[: larger.size], larger.points)
    with pytest.raises(InputError, match="nodes already"):
        build_library(larger, max_nodes=50)
    with pytest.raises(InputError, match="to extend a library"):
        build_library(larger, targets=5)


@pytest.mark.slow
def test_the_result_survives_threads_and_an_interruption(tmp_path, monkeypatch, solves):
    recipe = Recipe(cart(), CART_GRID, max_nodes=100, targets=4, stored_steps=1)
    build_library(recipe, out=tmp_path / "a.npz", threads=1, progress=False)
    whole, solve = len(solves), workers.solve

    def interrupted(*arguments):
        if len(solves) > 1.5 * whole:
            raise KeyboardInterrupt
        return solve(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(workers, "solve", interrupted)
        with pytest.raises(KeyboardInterrupt):
            build_library(recipe, out=tmp_path / "b.npz", threads=3, progress=False)
    build_library(recipe, out=tmp_path / "b.npz", threads=2, progress=False)
    assert len(solves) == 2 * whole
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()


def test_the_file_comes_back_whole_and_a_false_tree_is_refused(refined, tmp_path):
    refined.save(file := tmp_path / "a.npz")
    points = refined.grid.sample(100)
    np.testing.assert_array_equal(Library.load(file).control(points, 0.7), refined.control(points, 0.7))
    header, arrays = archive.read_archive(file)
    for name, value in (
        ("links", 0),
        ("links", 10**6),
        ("corners", -1),
        ("corners", 10**6),
        ("splits", 2),
        ("gaps", -1),
    ):
        changed = arrays[name].copy()
        changed[0] = value
        archive.write_archive(file, header, arrays | {name: changed})
        with pytest.raises(LibraryError, match="not a valid library"):
            Library.load(file)


@pytest.mark.slow
def test_a_recipe_may_have_a_budget_in_place_of_a_grid(tmp_path, capsys):
    (tmp_path / "r.toml").write_text('[problem]\nname = "race"\n[solver]\ntargets = 2\n[refine]\nmax_nodes = 60\n')
    assert main(["build", str(tmp_path / "r.toml"), "--out", str(tmp_path / "a.npz"), "--validate"]) == 0
    assert main(["build", str(tmp_path / "a.npz"), "--out", str(tmp_path / "b.npz"), "--max-nodes", "120"]) == 0
    first, second = Library.load(tmp_path / "a.npz"), Library.load(tmp_path / "b.npz")
    assert 32 < first.size <= 60 < second.size <= 120
    assert first.validation["measures"]["control error"]["median"] > 0
    assert main(["inspect", str(tmp_path / "a.npz"), "--out", str(tmp_path)]) == 0
    assert "With 95% confidence" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.usefixtures("no_libraries")
@pytest.mark.filterwarnings("ignore:.*missed its check")  # with so few nodes
def test_an_environment_given_ranges_derives_an_adaptive_library():
    env = ProblemEnv(cart(), {"position": {"from": -1.5, "to": 1.5}, "speed": [-1, 1]}, targets=4)
    assert EMOMPC(env, progress=False).library.recipe.tolerance == 0.01


def test_a_tolerance_that_the_budget_misses_is_reported(capsys):
    build_library(known(bump), SQUARE, tolerance=0.001, max_nodes=30, targets=2, progress=False)
    assert "The tolerance of 0.001 was not reached: max_nodes" in capsys.readouterr().err
