"""Models whose derivatives are NaN somewhere: those that are sound work, and the others are named."""

import casadi as ca
import numpy as np
import pytest

from emompc_gym import ModelWarning, Problem, ProblemEnv, build_library, solve_pareto

V, PUSH = ca.SX.sym("v", 2), ca.SX.sym("push", 2)
MISS = ca.sumsqr(V - 1)


def boat(drag, **changes):
    arguments = {
        "state": V,
        "control": PUSH,
        "dynamics": PUSH - 0.3 * drag,
        "running_cost": [ca.sumsqr(PUSH) + 0.1 * MISS, MISS + 0.1 * ca.sumsqr(PUSH)],
        "control_bounds": (-1, 1),
        "horizon": 4,
        "h": 0.2,
    }
    return Problem(**arguments | changes)


HEADING = ca.atan2(V[1], V[0])
DRAGS = {
    "norm": ca.norm_2(V) * V,
    "hypot": ca.hypot(V[0], V[1]) * V,
    "power": ca.sumsqr(V) ** 0.5 * V,
    "heading": ca.sumsqr(V) * ca.vertcat(ca.cos(HEADING), ca.sin(HEADING)),
    "branch": ca.if_else(ca.sumsqr(V) > 0, ca.sumsqr(V) * V / ca.norm_2(V), 0),
}


@pytest.fixture(scope="module")
def smoothed():
    return solve_pareto(boat(ca.sqrt(ca.sumsqr(V) + 1e-12) * V), [0, 0]).objectives.min(axis=0)


@pytest.mark.parametrize(
    "name", [name if name in ("norm", "branch") else pytest.param(name, marks=pytest.mark.slow) for name in DRAGS]
)
def test_a_boat_leaves_from_rest(name, smoothed):
    ProblemEnv(boat(DRAGS[name]))  # with no warning
    np.testing.assert_allclose(solve_pareto(boat(DRAGS[name]), [0, 0]).objectives.min(axis=0), smoothed, rtol=1e-4)


@pytest.mark.slow
def test_a_norm_may_be_a_constraint_and_ipopt_may_solve(smoothed):
    problem = boat(DRAGS["norm"], inequality=ca.norm_2(PUSH) <= 5)
    np.testing.assert_allclose(solve_pareto(problem, [0, 0], "ipopt").objectives.min(axis=0), smoothed, rtol=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": PUSH - ca.sqrt(V)}, r"dynamics of v_(\d) is NaN at v_\1 = -0\.\d+, because of sqrt\(v_\1\)"),
        ({"terminal_cost": [1 / V[1], MISS]}, r"terminal_cost of J1 is infinite at v_1 = 0, because of"),
        ({"running_cost": [MISS, -ca.log(1 - PUSH[0])]}, r"running_cost of J2 is infinite at push_0 = 1,"),
    ],
)
def test_a_fault_is_named_with_its_point(changes, message):
    with pytest.warns(ModelWarning, match=message) as said:
        ProblemEnv(boat(V, **changes))
    assert [each.filename for each in said if each.category is ModelWarning] == [__file__]


def test_a_library_is_checked_over_its_grid():
    problem = boat(ca.sqrt(V + 2))
    assert build_library(problem, {"v_0": [0, 1], "v_1": [0, 1]}, progress=False).size == 4
    with pytest.warns(ModelWarning, match="dynamics of v_1 is NaN at v_1 = -2") as said:
        build_library(problem, {"v_0": [0, 1], "v_1": [-2.5, 1]}, progress=False)
    assert said[0].filename == __file__
