"""The statistics of a verdict against known truths, and the libraries that must not pass it."""

import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC
from fitted_plants import planar_quadrotor, ranges

from emompc_gym import LibraryWarning, ProblemEnv
from emompc_gym.explicit.validation.closed_loop import behind, excess_costs, levels_of, worst_of

STARTS = np.arange(320)


def on_a_front(sizes, factors, offset=0.0):
    """The solver's results lie on a curved front. The agent's are `factors` times as costly, `offset` along it."""

    def runs(by_solver, starts, weights):
        place = weights[:, 1] if by_solver else np.minimum(weights[:, 1] + offset, 0.875)
        return np.exp(3 * np.outer(place, [1, -1])) * (sizes * (1 if by_solver else factors))[starts, np.newaxis]

    return runs


def test_an_agent_between_the_solvers_preferences_is_not_flattered_by_a_chord():
    runs = on_a_front(np.ones(320), 1.05, offset=0.125)
    found = worst_of(excess_costs(runs, levels_of(2), STARTS, 64, np.random.default_rng(0)))
    assert found.estimate == pytest.approx(0.05, abs=0.001)
    assert found.bound >= 0.05


@pytest.mark.parametrize("factor", [1, 1.04])
def test_to_match_the_solver_is_no_excess_where_its_own_dial_is_dominated(factor):
    def runs(by_solver, starts, weights):
        rho = weights[:, 1]
        return np.column_stack([1 + 4 * (rho - 0.3) ** 2, 2 - rho]) * (1 if by_solver else factor)

    found = worst_of(excess_costs(runs, levels_of(2), STARTS, 64, np.random.default_rng(0)))
    assert found.estimate == pytest.approx(factor - 1, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factors", "truth"),
    [(lambda rng: 1 + 0.03 * rng.exponential(size=320), 0.03), (lambda rng: 1 + 3.0 * (rng.random(320) < 0.02), 0.06)],
    ids=["spread", "rare and costly"],
)
def test_the_bound_on_the_excess_cost_holds_as_often_as_it_claims(factors, truth):
    rng = np.random.default_rng(0)
    trials = (on_a_front(rng.lognormal(0, 0.7, 320), factors(rng)) for _ in range(100))
    bounds = np.array([excess_costs(runs, np.array([[0.5, 0.5]]), STARTS, 64, rng)[0].bound for runs in trials])
    assert (bounds >= truth).sum() >= 92
    assert np.median(bounds) < truth + 0.12


def test_excess_cost_is_taken_in_the_weighted_sum_that_suits_the_point():
    front = np.array([[1.0, 4], [2, 2], [4, 1]])
    assert behind(np.array([[2.2, 2.2], [1.01, 50], [2, 2]]), front) == pytest.approx([0.1, 0.01, 0], abs=2e-3)


@pytest.mark.slow
def test_a_derived_grid_that_drops_the_craft_is_not_handed_over_in_silence():
    problem = planar_quadrotor().problem
    corners = {name: [axis["from"], axis["to"]] for name, axis in ranges(problem, [2, 2, 0.6, 2, 2, 3]).items()}
    env = ProblemEnv(problem, corners, targets=1, max_steps=100, start=[1, 1, 0.3, 1, -1, 1])
    for _ in range(2):  # the second comes from the cache
        with pytest.warns(LibraryWarning, match="it loses"):
            assert EMOMPC(env, progress=False).library.verification["lost"] > 0
