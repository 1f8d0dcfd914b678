"""The check in closed loop: its statements against known truths, and the grids that must not pass it."""

import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC
from fitted_plants import planar_quadrotor, ranges

from emompc_gym import LibraryWarning, ProblemEnv
from emompc_gym.explicit.validation.closed_loop import Effort, Outcomes, behind, shortfall, verify


def made_up_runs(rng, lost_share, excess):
    """Starts of very different sizes on a quarter circle. The library costs `excess` more on average."""
    sizes, luck, noise = rng.lognormal(0, 0.7, 1000), rng.uniform(size=1000), rng.exponential(size=1000)

    def runs(solver, starts, weights):
        front = 2 - weights / np.linalg.norm(weights, axis=1, keepdims=True)
        objectives = front * (sizes * (1 + (not solver) * excess * noise))[starts, np.newaxis]
        reach = 1 + 5.0 * (not solver) * (luck[starts, np.newaxis] < lost_share)
        return Outcomes(objectives, (not solver) * luck[starts], reach)

    return runs


@pytest.mark.slow
def test_the_bounds_hold_as_often_as_they_claim():
    rng, held, estimates = np.random.default_rng(0), [], []
    for _ in range(60):
        figures = verify(made_up_runs(rng, 0.02, 0.03), 2, Effort(500, 64), 9, 0.1, rng)[0]
        held.append(
            [figures["lost_bound"] >= 0.02, figures["excess_cost_bound"] >= 0.03, figures["violation_bound"] >= 0.99]
        )
        estimates.append([figures["lost"] / 500, figures["excess_cost"], figures["excess_cost_bound"]])
    assert np.mean(held, axis=0).min() >= 0.82  # 0.9, less twice the standard error
    assert np.mean(estimates, axis=0) == pytest.approx([0.02, 0.03, 0.04], rel=0.12)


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


def test_a_recipe_may_allow_some_lost_runs():
    figures = verify(made_up_runs(rng := np.random.default_rng(0), 0.02, 0), 2, Effort(500, 64), 9, 0.1, rng)[0]
    share = figures["lost"] / 500
    assert shortfall(figures | {"losses": 1.1 * share}) == ""
    assert "it loses" in shortfall(figures | {"losses": 0.9 * share})
