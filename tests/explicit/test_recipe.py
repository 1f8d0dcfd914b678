import casadi as ca
import numpy as np
import pytest
from examples import CART_GRID, cart
from saving import COMMENTED, write

from emompc_gym import InputError, Problem, Recipe
from emompc_gym.problem import Reflection, Translation
from emompc_gym.race import RaceProblem

TEXT = """
[problem]
name = "race"
speed = 12.0
vehicle = { mass = 1500 }
[grid]
v_y = [-1, 1]
r = { from = -1, to = 1, nodes = 3 }
xi = [-0.1, 0.1]
d = [0, 1]
kappa = 0
[solver]
targets = 4
"""


@pytest.mark.parametrize("way", COMMENTED)
def test_a_recipe_is_read_however_it_was_saved(tmp_path, way):
    recipe = Recipe.load(write(tmp_path / "r.toml", COMMENTED[way](TEXT)))
    assert (recipe.problem.speed, recipe.problem.vehicle.mass, recipe.settings.targets) == (12, 1500, 4)
    assert recipe.grid.shape == (2, 3, 2, 2, 1)


def test_a_written_recipe_reads_back_and_text_stays_text(tmp_path):
    problem = cart(name='a "b"\n[grid]', values={"odd key\n": "x = 1"})
    recipe = Recipe(problem, CART_GRID, dial=[0, 0.7, 1], targets=5)
    (tmp_path / "r.toml").write_text(recipe.to_toml())
    assert Recipe.load(tmp_path / "r.toml", problem).to_toml() == recipe.to_toml()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("targets", "targts", "did you mean 'targets'"),
        ("[solver]", "[solvers]", "did you mean 'solver'"),
        ("name", "nme", "did you mean 'name'"),
        ("12.0", "12,5", "line 4.*write decimals with a point"),
        ("[-1, 1]", "[-1; 1]", "separate values by commas"),
        ("[problem]", "My recipe\n[problem]", "begin a title or a comment with #"),
        ("speed = 12.0", "speed = 12.0\nSpeed = 9", "speed is given twice"),
        ("12.0", "[" * 200, "nested deeper"),
        ("speed", "a." * 200 + "a", "nested deeper"),
        ("speed", "sped", "did you mean 'speed'"),
        ("mass", "mas", "did you mean 'mass'"),
        ("kappa = 0", "kapa = 0", "did you mean 'kappa'"),
        ("kappa = 0", "", "no axis for kappa"),
        ("kappa = 0", "kappa = 0\np1 = [0, 1]", "symmetries leave no axis p1"),
        ("nodes = 3", "node = 3", "did you mean 'nodes'"),
        ("d = [0, 1]", "d = [1, 0]", "strictly rising"),
        ("d = [0, 1]", "d = [0, nan]", "must be finite"),
        ("d = [0, 1]", "d = [-2, -1]", "outside axis d. .* between about 1 and 2"),
        ("12.0", "-12", "speed must be positive"),
        ("12.0", '"fast"', "speed must be a finite number"),
        ('"race"', '"os:system"', "unknown problem 'os:system'"),
        ("[problem]", "format = 99\n[problem]", "newer"),
        ("[problem]", "[problem", "not a TOML recipe"),
    ],
)
def test_a_faulty_recipe_is_refused_with_the_cause(tmp_path, old, new, message):
    (tmp_path / "r.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        Recipe.load(tmp_path / "r.toml")


def test_the_reflection_halves_the_offset_axis():
    grid = dict(Recipe.load("race").grid)
    assert Recipe(RaceProblem(), grid | {"d": [-2, -1, 0, 1, 2]}).grid["d"].tolist() == [0, 1, 2]
    assert Recipe(RaceProblem(), grid | {"d": [-3, -1, 1, 3]}).grid["d"].tolist() == [-1, 1, 3]


def test_the_papers_recipe():
    recipe = Recipe.load("race-paper")
    assert recipe.problem.values == RaceProblem.paper().values
    assert (recipe.grid.size, recipe.settings.targets, recipe.interpolation) == (223_587, 18, "inverse-distance")
    np.testing.assert_allclose(recipe.grid["d"], np.arange(21) / 2)
    np.testing.assert_allclose(recipe.grid["xi"], np.arange(-3, 4) * np.pi / 12)


@pytest.mark.parametrize(
    ("periodic", "good", "bad", "landing"),
    [(True, (-np.pi, np.pi), (0, 2 * np.pi), "-3.1 and 3.1"), (False, (-1, 5), (-5, 1), "and 4.9")],
)
def test_an_axis_must_cover_where_the_symmetries_bring_its_values(periodic, good, bad, landing):
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    symmetry = Translation(x, period=2 * np.pi) if periodic else Reflection(x, u)
    costs = [u**2, ca.cos(x)]
    problem = Problem(state=x, control=u, dynamics=u, running_cost=costs, control_bounds=(-1, 1), symmetries=[symmetry])
    assert Recipe(problem, {"x": np.linspace(*good, 7)}).grid["x"][-1] == good[1]
    with pytest.raises(InputError, match=f"outside axis x.*{landing}"):
        Recipe(problem, {"x": np.linspace(*bad, 7)})


def test_a_misspelt_interpolation_is_named_in_an_adaptive_recipe_too():
    with pytest.raises(InputError, match="'multilnear'; did you mean 'multilinear'"):
        Recipe.load("race").replace(interpolation="multilnear")
