import math

import casadi as ca
import numpy as np
import pytest

from emompc_gym import InputError, Problem, ProblemEnv, compare
from emompc_gym.examples import planar_quadrotor


def fenced():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    costs = [(x - 2) ** 2 + 0.01 * u**2, u**2]
    problem = Problem(
        state=x, control=u, dynamics=u, running_cost=costs, inequality=x <= 1, control_bounds=(-1, 1), horizon=5, h=0.2
    )
    return ProblemEnv(problem, {"x": np.linspace(-2, 2, 5)}, start=[0], max_steps=30)


def heedless(observation, rho):
    return [(1 - rho) * min(1, 2 - observation[0])]


def test_a_run_that_breaks_a_constraint_is_left_out_and_the_table_says_so(tmp_path):
    agents, settings = {"heedless": heedless, "nmpc": "nmpc"}, {"rhos": [0, 0.2, 0.5], "progress": False}
    result = compare(fenced(), agents, **settings)
    assert list(result.summary()) == ["nmpc", "heedless"]
    assert [result.summary()[agent]["completion"]["mean"] for agent in agents] == [0, 1]
    # Five steps at full speed, and then a fifth of what is left in each of the other 25.
    assert result.runs[0].violations["violation"] == pytest.approx(1 - 0.8**25, abs=1e-6)
    assert "Runs of heedless that are left out: 3 broke a constraint by over 0.04" in str(result)
    assert "broke a constraint" in result.save(tmp_path)[1].read_text()
    assert next(iter(compare(fenced(), agents, max_violation=1, **settings).summary())) == "heedless"
    with pytest.raises(InputError, match="max_violation"):
        compare(fenced(), agents, max_violation=-1)


def test_a_craft_that_falls_neither_counts_nor_sets_the_reference_point():
    env, agents = planar_quadrotor.make(start=[0.5, 0, 0, 0, 0, 0], parameters=[0.486]), {"hovering": lambda _: [0, 0]}
    agents["falling"] = lambda _: [-1, 0]
    result = compare(env, agents, progress=False)
    assert result.runs[1].objectives is None
    assert "1 left the range of z far behind" in str(result)
    np.testing.assert_allclose(result.references["planar quadrotor"], [1.25 + 0.1, 0.25 * 5 + 1.25 + 0.1])
    fallen = compare(env, agents, max_reach=math.inf, progress=False).runs[1]
    assert fallen._states[-1, 1] == pytest.approx(-9.81 * 5**2 / 2)
    assert fallen.objectives is not None


def test_a_start_beyond_the_ranges_is_not_held_against_a_run():
    env = ProblemEnv(fenced().problem, start=[-7], max_steps=3)
    assert compare(env, [lambda _: [0.0]], progress=False).runs[0].left_out is None
