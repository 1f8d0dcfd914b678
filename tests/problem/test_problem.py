import json

import casadi as ca
import numpy as np
import pytest
from examples import cart

from emompc_gym import InputError, Problem, solve_pareto
from emompc_gym.problem import transcription
from emompc_gym.problem.comparison import differences
from emompc_gym.problem.record import from_record, to_record

POINTS = np.array([[0.3, -0.2], [1.0, 0.5], [-1.0, 0.1]])
x, u, other = ca.SX.sym("x"), ca.SX.sym("u"), ca.SX.sym("other")
VALID = {"state": x, "control": u, "dynamics": u - x, "running_cost": [x**2, u**2], "control_bounds": (-1, 1)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": [x, u]}, "needs 1 entries"),
        ({"dynamics": None}, "needs 1 entries"),
        ({"next_state": x}, "not both"),
        ({"dynamics": other}, "uses other"),
        ({"dynamics": "x + u"}, "must be CasADi expressions"),
        ({"terminal_cost": [u, 0]}, "terminal_cost may depend on state and parameters only"),
        ({"terminal_cost": [x, x, x]}, "not 2 and 3"),
        ({"running_cost": x**2}, "at least two objectives"),
        ({"control_bounds": (1, -1)}, "lower < upper"),
        ({"control_bounds": (-np.inf, 1)}, "finite"),
        ({"control_bounds": 1}, r"\(lower, upper\)"),
        ({"state": 2 * x}, "expected CasADi symbols"),
        ({"parameters": ca.SX.sym("x")}, "used twice: x"),
        ({"inequality": x == 1}, "inequality takes a <= b"),
        ({"terminal_equality": x <= 1}, "terminal_equality takes a == b"),
        ({"dynamics": u + np.nan}, "dynamics holds NaN"),
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"horizon": 2.5}, "whole number"),
        ({"h": -0.1}, "h must be positive"),
        ({"objective_names": ["one"]}, "needs 2 names"),
        ({"values": {"mass": object()}}, "values must map"),
    ],
)
def test_a_faulty_problem_is_refused_with_the_cause(changes, message):
    with pytest.raises(InputError, match=message):
        Problem(**VALID | changes)


def test_the_step_and_its_cost_converge_to_the_exact_solution():
    problem = Problem(**VALID, h=0.5, substeps=50)
    end, cost = transcription.step(problem)(2.0, 0.0, [])
    assert float(end) == pytest.approx(2 * np.exp(-0.5), rel=1e-9)
    assert float(cost[0]) == pytest.approx(2 * (1 - np.exp(-1)), rel=1e-4)


def test_a_mixed_inequality_holds_at_both_ends_of_a_step():
    problem = Problem(**VALID | {"dynamics": u}, inequality=[x + u, x - 5], equality=x - 7)
    assert transcription.stage(problem)(2.0, 1.0, [])[2].elements() == [3, 4, -2, -4]
    assert transcription.constraint_rows(problem)[1].tolist() == [False, False, False, True]


def test_mx_gives_the_front_of_sx():
    y, v = ca.MX.sym("y"), ca.MX.sym("v")
    mx = Problem(state=y, control=v, dynamics=v - y, running_cost=[y**2, v**2], control_bounds=(-1, 1), horizon=3)
    expected = solve_pareto(Problem(**VALID, horizon=3), [2.0])
    np.testing.assert_allclose(solve_pareto(mx, [2.0]).controls, expected.controls, atol=1e-8)


def test_a_recorded_problem_is_the_same_problem():
    again = from_record(json.loads(json.dumps(to_record(cart()))))
    assert differences(again, cart(), POINTS) == []
    np.testing.assert_allclose(solve_pareto(again, POINTS[1]).controls, solve_pareto(cart(), POINTS[1]).controls)


def test_problems_are_compared_by_value_and_not_by_text():
    rewritten = Problem(**VALID | {"dynamics": -(2 * x - 2 * u) / 2, "running_cost": [x * x, (-u) ** 2]})
    assert differences(Problem(**VALID), rewritten, POINTS[:, :1]) == []
    changed = Problem(**VALID | {"dynamics": u - 1.001 * x})
    assert differences(Problem(**VALID), changed, POINTS[:, :1]) == ["dynamics gives other values"]
    assert differences(cart(), cart(drag=0.3), POINTS) == ["drag is 0.2 in the library and 0.3 here"]
    assert differences(cart(), cart(horizon=5), POINTS) == ["horizon is 6 in the library and 5 here"]


def test_arguments_that_could_be_misread_are_refused():
    x, u = ca.SX.sym("x"), ca.SX.sym("u", 2)
    statement = {"state": x, "control": u, "next_state": x + u[0], "running_cost": [x**2, u[1] ** 2]}
    with pytest.raises(InputError, match=r"a pair for each input. For that write \(\[-1.0, 0.0\], \[1.0, 5.0\]\)"):
        Problem(**statement, control_bounds=[(-1, 1), (0, 5)])
    assert Problem(**statement, control_bounds=[(-1, -2), (1, 2)]).control_bounds.tolist() == [[-1, -2], [1, 2]]
    with pytest.raises(InputError, match="whole step already"):
        Problem(**statement, control_bounds=(-1, 1), substeps=4)
