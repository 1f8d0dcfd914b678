import json

import numpy as np
import pytest
from examples import cart, paraboloids
from scipy import stats

from emompc_gym import InputError, Library, ProblemEnv, build_library, validate
from emompc_gym.cli import main
from emompc_gym.explicit.validation.measures import tolerance_bound


@pytest.fixture(scope="module")
def curved():
    """The control for rho is rho (1 + p_0², p_1), and the library joins p_0 = 0, 0.25 and 1 by straight lines."""

    def costs(u, p):
        return [u[0] ** 2 + u[1] ** 2, (u[0] - 1 - p[0] ** 2) ** 2 + (u[1] - p[1]) ** 2]

    return build_library(paraboloids(running_cost=costs), {"p_0": [0, 0.25, 1], "p_1": [0, 1]}, progress=False)


def excess(points, rho):
    return rho * (np.interp(points[:, 0], [0, 0.25, 1], [0, 0.0625, 1]) - points[:, 0] ** 2)


def test_errors_losses_and_blame_are_the_analytic_ones(curved):
    result = validate(curved, samples=400)
    rho, (errors, first, second, *violations) = result.weights[:, 1], result.values.values()
    error, target = excess(result.points, rho), 1 + result.points[:, 0] ** 2
    np.testing.assert_allclose(errors, error / 6, atol=1e-4)
    np.testing.assert_allclose(first, (rho * target + error) ** 2 - (rho * target) ** 2, atol=2e-3)
    np.testing.assert_allclose(second, ((rho - 1) * target + error) ** 2 - ((rho - 1) * target) ** 2, atol=2e-3)
    assert not np.any(violations)
    assert result.axes["p_0"] > 0.98
    low, high = result.region.box["p_0"]
    assert 0.25 < low < 0.625 < high < 1


@pytest.mark.slow
def test_the_bound_holds_as_often_as_it_claims(curved):
    rng = np.random.default_rng(0)
    truth = np.quantile(excess(rng.uniform(size=(10**6, 2)), rng.integers(21, size=10**6) / 20) / 6, 0.9)
    bounds = [validate(curved, samples=40, coverage=0.9, confidence=0.75, seed=s).bounds for s in range(150)]
    held = sum(each["control error"] >= truth for each in bounds)
    # With 40 draws the rank that it takes holds with a chance of 77.7%.
    assert stats.binom.ppf(0.005, 150, 0.75) <= held <= stats.binom.ppf(0.995, 150, 0.777)


def test_the_rank_is_wilkss():
    # The published sample sizes for a 95% / 95% bound from the largest, second and third largest value.
    for size, place in ((59, 1), (93, 2), (124, 3)):
        assert tolerance_bound(np.arange(size), 0.95, 0.95) == size - place
        assert tolerance_bound(np.arange(size - 1), 0.95, 0.95) == (size - place if place > 1 else np.inf)


def test_a_violation_between_nodes_is_found():
    problem = paraboloids(inequality=lambda u, p: u[0] - p[1] ** 2, running_cost=lambda u, p: [-u[0], u[1] ** 2 - u[0]])
    result = validate(build_library(problem, {"p_0": 0, "p_1": [0, 1]}, progress=False), samples=100)
    expected = result.points[:, 1] - result.points[:, 1] ** 2
    np.testing.assert_allclose(result.values["violation in the first step"], expected, atol=1e-5)


def test_states_may_be_given_or_come_from_rollouts(library):
    assert validate(library, library.points[:20], samples=50).values["control error"].max() < 1e-5
    visited = validate(library, ProblemEnv(cart(), start=[1, 0], max_steps=10), samples=100)
    assert -0.5 < visited.points[:, 0].min() < visited.points[:, 0].max() <= 1
    assert max(validate(library, [[1.9, -0.4]], samples=20).axes.items(), key=lambda pair: pair[1])[0] == "position"
    with pytest.raises(InputError, match="rows of"):
        validate(library, [1, 2])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["race", "cruise"])
def test_a_shipped_library_keeps_its_stated_bounds_on_fresh_states(name):
    stated, fresh = Library.load(name).validation, validate(name, samples=500, seed=5)
    for measure, values in fresh.values.items():
        above = np.count_nonzero(values > 1.001 * stated["measures"][measure]["bound"] + 1e-6)
        assert above <= stats.binom.ppf(0.999, len(values), 0.01)


@pytest.mark.slow
def test_inspect_prints_and_plots_it(tmp_path, capsys):
    assert main(["inspect", "race", "--validate", "--samples", "50", "--out", str(tmp_path), "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)["validation"]
    assert figures["samples"] + figures["infeasible"] == 50
    assert figures["measures"]["control error"]["bound"] is None  # too few draws
    assert (tmp_path / "validation.png").stat().st_size > 20_000
