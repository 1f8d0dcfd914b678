"""A problem is a value: it is changed by `replace`, frozen by use, and known by an exact identity."""

import copy
import pickle

import casadi as ca
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC
from examples import CART_GRID, cart
from plants import lifting
from release_record import DATA

from emompc_gym import InputError, Library, LibraryError, Problem, ProblemEnv, Recipe, check_symmetry, solve_pareto
from emompc_gym.explicit.cache import shipped_library
from emompc_gym.problem import Reflection
from emompc_gym.problem.comparison import differences
from emompc_gym.problem.record import from_record, to_record
from emompc_gym.race import RaceProblem

position, speed, force = map(ca.SX.sym, ("position", "speed", "force"))


@pytest.mark.parametrize(
    "changes",
    [
        {"horizon": 3, "h": 0.1, "substeps": 2},
        {"control_bounds": (-0.2, 0.3), "name": "other"},
        {"inequality": None},
        {"rate_bounds": (-1, 2)},
    ],
)
def test_replace_gives_what_the_constructor_does(changes):
    first = cart()
    assert first.replace(**changes) == cart(**changes) != first == cart()


def test_replace_takes_expressions_in_any_symbols_of_the_same_names():
    for kind in (ca.SX, ca.MX):
        x, v, u = map(kind.sym, ("position", "speed", "force"))
        assert cart().replace(dynamics=[v, u - 0.5 * v], values={"drag": 0.5}) == cart(drag=0.5)
    kept = cart().replace(symmetries=[Reflection("position", "speed", "force")], inequality={"near": x <= 0.5})
    assert solve_pareto(kept.replace(symmetries=()), [0.45, 0.3]).controls[-1, 0] < -0.5  # it has to brake
    assert check_symmetry(kept).failures  # the new limit is on one side only


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"control_bounds": (1, -1)}, "lower < upper"),
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"dynamics": speed}, "needs 2 entries"),
        ({"terminal_cost": [force, 0]}, "state and parameters only, but uses force"),
        ({"inequality": ca.SX.sym("height")}, "but uses height"),
        ({"soft_inequality": speed}, "go together"),
        ({"horizont": 3}, "did you mean 'horizon'"),
        ({"inequality": {"a": speed}, "terminal_equality": {"a": speed}}, "used twice: a"),
    ],
)
def test_replace_and_an_early_assignment_check_as_the_constructor_does(changes, message):
    with pytest.raises(InputError, match=message):
        cart().replace(**changes)
    if len(changes) == 1 and "horizont" not in changes:
        with pytest.raises(InputError, match=message):
            setattr(problem := cart(), *changes.popitem())
        assert problem == cart()


def test_an_assignment_before_its_first_use_takes_effect():
    problem = cart()
    problem.control_bounds, problem.horizon, problem.remark = np.array([[-0.2], [0.5]]), 3, "mine"
    problem.control_bounds[1] = 0.3
    assert problem == cart(control_bounds=(-0.2, 0.3), horizon=3)
    assert solve_pareto(problem, [1, 0]).controls.min() == pytest.approx(-0.2)
    assert problem.remark == "mine"


@pytest.mark.parametrize(
    "use", [lambda each: solve_pareto(each, [1, 0]), ProblemEnv, lambda each: Recipe(each, CART_GRID)]
)
def test_after_that_it_is_frozen_but_its_copies_are_not(use):
    use(problem := cart())
    for name, value in {"control_bounds": (-0.2, 0.2), "horizon": 3, "name": "late", "remark": 1}.items():
        with pytest.raises(AttributeError, match=r"frozen .* problem\.replace"):
            setattr(problem, name, value)
    with pytest.raises(ValueError, match="read-only"):
        problem.control_bounds[0] = -0.2
    with pytest.raises(TypeError):
        problem.functions["dynamics"] = None
    for twin in (copy.copy(problem), copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        twin.horizon = 3
        assert (twin, problem) == (cart(horizon=3), cart())


def test_constraints_have_names_and_are_hard_or_soft():
    limits = {"wall": position <= 2, "band": [speed <= 1, speed >= -1]}
    problem = cart().replace(
        inequality=limits, terminal_equality=speed, soft_inequality={"gentle": force <= 0.5}, soft_price=3
    )
    assert [(each.name, each.soft, each.equality, each.terminal) for each in problem.constraints] == [
        ("wall", False, False, False),
        ("band[0]", False, False, False),
        ("band[1]", False, False, False),
        ("terminal_equality[0]", False, True, True),
        ("gentle", True, False, False),
    ]
    assert problem.functions["inequality"]([3, 0.5], 0, []).elements() == [1, -0.5, -1.5]
    assert from_record(to_record(problem)).constraints == problem.constraints[:4]


def test_a_vehicles_problem_is_replaced_by_its_own_arguments():
    assert RaceProblem().replace(speed=4, horizon=5) == RaceProblem(speed=4, horizon=5)
    early = RaceProblem()
    early.d_max = 1.0
    assert early == RaceProblem(d_max=1)
    assert RaceProblem().replace(inequality=None).constraints == ()


def test_a_stored_problem_is_the_one_that_it_was_made_from_and_can_be_replaced():
    stored, limited = Library.load(DATA / "library-rates.npz").problem, lifting(rate_bounds=(-1, 1))
    assert stored == limited
    assert stored.replace(horizon=4, h=0.1) == limited.replace(horizon=4, h=0.1)
    smooth = limited.replace(control_rate=(rate := ca.SX.sym("rate")), inequality=rate**2 - 1)
    with pytest.raises(InputError, match="h is part of this problem's control rate"):
        from_record(to_record(smooth)).replace(h=0.1)


SETTINGS = {"horizon": 4, "substeps": 2, "integrator": "runge-kutta", "symmetric": False}


def drawn_numbers(rng):
    sizes = {
        "table": 30,
        "gain": 1,
        "weights": 6,
        "limits": 6,
        "prices": 4,
        "bounds": 2,
        "rates": 2,
        "h": 1,
        "times": 2,
    }
    return {name: rng.uniform(0.5, 1.5, size) for name, size in sizes.items()}


def everything(numbers, settings=SETTINGS, symbols=("x", "v", "u", "rate", "load", "aim"), limit="limit", **labels):
    """A problem in which each number counts, and each argument is used."""
    (x, v, u, rate, load, aim), (w, c) = (
        map(ca.SX.sym, symbols),
        (numbers[key].tolist() for key in ("weights", "limits")),
    )
    table = ca.pw_lin(x, ca.DM(np.linspace(-3, 3, 30)), ca.DM(numbers["table"]))
    return Problem(
        state=[x, v],
        control=u,
        control_rate=rate,
        parameters=load,
        forecast=aim,
        forecast_times=np.cumsum(numbers["times"]),
        dynamics=[v, table * u - numbers["gain"].item() * load],
        running_cost=[w[0] * u**2 + w[1] * rate**2, w[2] * (x - aim) ** 2],
        terminal_cost=[w[3] * v**2, w[4] * x**2],
        inequality={limit: x <= c[0]},
        equality=u == w[5] * v,
        terminal_inequality=v <= c[1],
        terminal_equality=x == c[2],
        soft_inequality=v <= c[3],
        soft_price=[numbers["prices"][:2]],
        terminal_soft_inequality=x <= c[4],
        terminal_soft_price=[numbers["prices"][2:]],
        domain=load + c[5],
        control_bounds=tuple(numbers["bounds"] * [-1, 1]),
        rate_bounds=tuple(numbers["rates"] * [-1, 1]),
        h=numbers["h"].item(),
        symmetries=[Reflection(x, v, u)] if settings["symmetric"] else [],
        **{key: value for key, value in settings.items() if key != "symmetric"} | labels,
    )


@pytest.mark.parametrize("seed", range(2))
def test_the_identity_changes_with_each_number_and_setting_and_with_no_label(seed):
    rng = np.random.default_rng(seed)
    numbers, changed = drawn_numbers(rng), []
    for name, values in numbers.items():
        for i in rng.permutation(len(values))[:8]:
            other = values.copy()
            other[i] *= 1 + 10 ** rng.uniform(-13, -1)
            changed.append(everything(numbers | {name: other}))
    settings = [{"horizon": 5}, {"substeps": 3}, {"substeps": "auto"}, {"integrator": "implicit"}, {"symmetric": True}]
    changed += [everything(numbers, SETTINGS | each) for each in settings]
    identity = everything(numbers).identity
    assert len({identity, *(each.identity for each in changed)}) == 1 + len(changed) > 30

    labels = [
        {"name": "hotlap"},
        {"values": {"mass": 3}},
        {"objective_names": "ab"},
        {"limit": "rail"},
        {"symbols": "abcdef"},
    ]
    assert {everything(numbers, **each).identity for each in labels} == {identity}
    assert from_record(to_record(everything(numbers))).identity == identity


def pumping(entry=18, gain=1.0, size=101):
    level, pump, gains = ca.SX.sym("level"), ca.SX.sym("pump"), np.ones(size)
    gains[entry] = gain
    dynamics, error = ca.pw_lin(level, ca.DM(np.linspace(0, 100, size)), ca.DM(gains)) * pump, (level - 20) ** 2
    costs = [pump**2 + error, error + 0.3 * pump**2]
    return Problem(
        state=level, control=pump, dynamics=dynamics, running_cost=costs, control_bounds=(-1, 1), horizon=2, h=0.1
    )


@pytest.mark.filterwarnings("ignore:.*missed its check")  # with so few nodes
@pytest.mark.slow
def test_after_an_edit_of_a_table_the_old_library_is_neither_reused_nor_accepted(no_libraries):
    first, edited = (ProblemEnv(pumping(gain=g), {"level": [0, 18, 100]}, start=[18], max_steps=2) for g in (1, 0.1))
    old = EMOMPC(first, 1.0, progress=False)
    exact = NMPC(edited, 1.0)([18.0])
    assert EMOMPC(edited, 1.0, progress=False)([18.0]) == pytest.approx(exact, abs=0.01)
    assert old([18.0]) - exact > 0.3
    with pytest.raises(LibraryError, match="dynamics gives other values"):
        EMOMPC(edited, library=old.library)


def test_any_entry_of_a_long_table_is_noticed():
    usual, box = pumping(size=401), np.array([[0.0], [100]])
    for entry in np.random.default_rng(0).integers(401, size=4):
        assert differences(usual, pumping(entry, 1.0001, size=401), box) == ["dynamics gives other values"]


def test_labels_choose_no_library(no_libraries):
    for name in ("first", "second"):
        env = ProblemEnv(cart(name=name, values={name: 1}), CART_GRID, max_steps=3)
        assert EMOMPC(env, progress=False).library.problem.name == name
    assert len(list(no_libraries.glob("*.npz"))) == 1
    renamed = Recipe.load("race", RaceProblem().replace(name="mine", values={}))
    assert shipped_library(renamed).problem.name == "race"
