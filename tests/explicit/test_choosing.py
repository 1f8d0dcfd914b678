"""Where the kind of library is left open, the build chooses by results."""

import casadi as ca
import pytest
from emompc_gym.controllers import EMOMPC
from known_truths import before_a_wall, wall

from emompc_gym import Library, LibraryWarning, Problem, ProblemEnv, build_library
from emompc_gym.explicit.building.choosing import first_that_verifies

RANGE = {"from": -1, "to": 1}


def chain(count, grid=RANGE, **options):
    x, u = ca.SX.sym("x", count), ca.SX.sym("u")
    statement = {"running_cost": [u**2, ca.sumsqr(x)], "control_bounds": (-1, 1), "horizon": 3, "h": 0.1}
    problem = Problem(state=x, control=u, dynamics=u - x, **statement)
    return ProblemEnv(problem, dict.fromkeys(problem.state_names, grid), **options)


@pytest.mark.parametrize(
    ("make", "kinds"),
    [
        (lambda: chain(2), ["grid", "fitted"]),
        (lambda: chain(3), ["fitted", "grid"]),
        (lambda: chain(6), ["fitted"]),
        (lambda: chain(3, kind="grid"), ["grid"]),
        (lambda: chain(3, [-1, 0, 1]), ["grid"]),
        (lambda: chain(3, max_nodes=100), ["grid"]),
        (lambda: chain(2, kind="fitted"), ["fitted"]),
        (lambda: chain(2, budget=100), ["fitted"]),
    ],
)
def test_what_the_user_gives_decides(make, kinds):
    assert [recipe.kind for recipe in make().plant.task.recipes()] == kinds


@pytest.mark.parametrize(("lost", "built", "delivered"), [([2, 0], 1, 0), ([9, 0], 2, 1), ([9, 30], 2, 0)])
def test_the_first_that_verifies_is_delivered_or_else_the_better(lost, built, delivered):
    libraries = []

    def provide(count):
        libraries.append(library := Library(Library.load("race").law))
        library.verification = {"runs": 1000, "lost": count, "losses": 0.0025, "excess_cost": 0}
        return library

    assert first_that_verifies(lost, provide) is libraries[delivered]
    assert len(libraries) == built


@pytest.mark.slow
def test_a_grid_that_misses_gives_way_and_programs_that_expect_one_go_on(no_libraries, monkeypatch, tmp_path):
    with monkeypatch.context() as starved:
        starved.setattr("emompc_gym.environment.task._USUAL_ERROR", 1)
        library = build_library(before_a_wall(), out=tmp_path / "wall.npz", progress=False)
    assert (Library.load(tmp_path / "wall.npz").recipe.kind, library.verification["missed"]) == ("fitted", "")

    assert build_library(library, max_nodes=9, progress=False).size == 9
    for options in ({"control_horizon": 3}, {"interpolation": "multilinear"}):
        with pytest.warns(LibraryWarning, match="so another is built"):
            agent = EMOMPC(before_a_wall(), 1, library=library, progress=False, **options)
        assert agent([0.1]) == pytest.approx(EMOMPC(before_a_wall(), 1, library=library)([0.1]), abs=0.05)
    assert library.problem.identity == wall().identity
