"""Control laws of a user's own, on a problem whose exact one is known."""

import ctypes
import pickle
import shutil
import subprocess

import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC, ScheduleOptimiser
from examples import A, B, linear_quadratic

from emompc_gym import ControlLaw, InputError, Library, ProblemEnv, Recipe, build_library, export_c, rollout, validate

GRID, SETTINGS = {"x_0": [-1, 1], "x_1": [-1, 1]}, {"method": "weighted-sum", "weights": [0.1, 0.5, 0.9]}


def riccati_gains(rho):
    """Of the weighted sum that rho selects, for each step."""
    w = 0.1 + 0.8 * rho
    cost, gains = (1 - w) * np.eye(2), []
    for _ in range(8):
        gains.insert(0, np.linalg.solve(0.01 * (1 - w) + w + B.T @ cost @ B, B.T @ cost @ A))
        cost = (1 - w) * np.eye(2) + A.T @ cost @ (A - B @ gains[0])
    return gains


class Regulator(ControlLaw):
    """Exact, but for an error of `bias` times the square of x_1."""

    def __init__(self, bias=0.0):
        super().__init__(Recipe(linear_quadratic(), GRID, **SETTINGS))
        self.bias = bias

    def controls(self, points, weights):
        exact = [-riccati_gains(rho)[0] @ x for x, rho in zip(points, weights[:, 1], strict=True)]
        return exact + self.bias * points[:, 1:] ** 2


@pytest.fixture
def env():
    return ProblemEnv(linear_quadratic(), GRID, start=[1.5, 0], max_steps=30, **SETTINGS)


@pytest.mark.parametrize("rho", [0, 0.3])
def test_emompc_drives_it_as_the_online_solver_would_and_counts_what_it_does_not_cover(env, rho):
    agent = EMOMPC(env, rho, library=Regulator())
    run = rollout(env, pickle.loads(pickle.dumps(agent)))
    np.testing.assert_allclose(run.states, rollout(env, NMPC(env, rho)).states, atol=1e-5)
    np.testing.assert_array_equal(agent(run.observations[:-1]), run.actions)
    beyond = np.abs(run.observations[:-1]) > 1
    assert (agent.queries, agent.clamped) == (30, beyond.any(axis=1).sum())
    assert list(agent.clamped_by_axis.values()) == beyond.sum(axis=0).tolist() != [0, 0]


def test_validate_measures_its_error_and_finds_the_axis(env):
    assert validate(Regulator(), samples=50).values["control error"].max() < 1e-7
    for states in (None, env):
        result = validate(Regulator(bias=2), states, samples=200)
        np.testing.assert_allclose(result.values["control error"], 2 * result.points[:, 1] ** 2 / 100, atol=1e-7)
    assert validate(Regulator(bias=2), samples=200).axes["x_1"] > 0.9


def test_a_law_of_several_steps_serves_a_control_horizon(env):
    class Planner(Regulator):
        def controls(self, points, weights):
            first = super().controls(points, weights)
            return np.stack([first, -(points @ A.T + first @ B.T) @ riccati_gains(weights[0, 1])[1].T], axis=1)

    planner = Planner()
    with pytest.raises(InputError, match=r"must return the shape \(1, 1, 1\)"):
        EMOMPC(env, library=planner)(np.zeros(2))
    planner.steps, exact = (
        2,
        build_library(linear_quadratic(), {"x_0": [-2, 2], "x_1": [-2, 2]}, progress=False, **SETTINGS),
    )
    ours, theirs = (rollout(env, EMOMPC(env, 0.5, library=each, control_horizon=2)) for each in (planner, exact))
    np.testing.assert_allclose(ours.states, theirs.states, atol=1e-5)


def test_as_a_library_it_answers_queries_and_has_no_nodes(tmp_path):
    library = Library(Regulator())
    np.testing.assert_allclose(library.control([0.5, 0.2], 1)[0], library.front([0.5, 0.2]).controls[-1, 0], atol=1e-6)
    assert (library.size, library.status_counts()) == (0, {})
    assert library.plot([0.5, 0.2], tmp_path / "node.png").axes


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_its_own_c_is_exported(tmp_path):
    class Exported(Regulator):
        def as_c(self, bits):
            body = "(void)weights; control[0] = -gain[0] * point[0] - gain[LAST] * point[1]; return 0;"
            head = "static int look_up(real *point, const real *weights, real *control)"
            return f"{head} {{ {body} }}", {"LAST": 1, "gain": riccati_gains(1)[0]}

    export_c(Exported(), tmp_path)
    subprocess.run(["cc", "-shared", "-fPIC", "emompc.c", "-o", "law.so", "-lm"], cwd=tmp_path, check=True)
    state, control = (ctypes.c_double * 2)(0.5, 0.2), (ctypes.c_double * 1)()
    assert ctypes.CDLL(str(tmp_path / "law.so")).emompc_control(state, None, ctypes.c_double(1), control) == 0
    assert control[0] == pytest.approx(Library(Regulator()).control([0.5, 0.2], 1)[0, 0])


def test_what_it_cannot_do_is_named(env, race, race_library, tmp_path):
    class Straight(ControlLaw):
        def controls(self, points, weights):
            return np.zeros((len(points), 1))

    for call, message in [
        (lambda: Library(Regulator()).save(tmp_path / "law.npz"), "holds no code"),
        (lambda: export_c(Regulator(), tmp_path), "no method as_c"),
        (lambda: build_library(Library(Regulator()), max_nodes=9), "only a grid"),
        (lambda: EMOMPC(env, library=Regulator(), interpolation="multilinear"), "for a grid"),
        (lambda: EMOMPC(env, library=Regulator(np.nan))(np.ones(2)), "NaN"),
        (lambda: EMOMPC(race, library=Regulator()), "does not fit"),
        (lambda: ScheduleOptimiser(race, library=Straight(race_library.recipe)), "in Python"),
        (lambda: Straight(linear_quadratic()), "needs a Recipe"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    assert not list(tmp_path.iterdir())
