"""Controls that take only some values."""

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC
from firmware import Compiled, assert_same_in_c, needs_compiler
from walls import bang_bang, between_walls, walled

from emompc_gym import Guard, InputError, Library, Problem, ProblemEnv, rollout

H, STEPS, START = 0.3, 20, 15.0


def heated(**changes):
    warmth, heater = ca.SX.sym("warmth"), ca.SX.sym("heater")
    costs = [10 * heater**2 + 0.3 * (warmth - 21) ** 2, (warmth - 21) ** 2 + heater**2]
    model = {"state": warmth, "control": heater, "dynamics": 8 * heater - 0.3 * (warmth - 5), "running_cost": costs}
    return Problem(**model, horizon=10, h=H, **{"control_bounds": (0, 1), "levels": {"heater": [0, 1]}} | changes)


def room():
    return ProblemEnv(heated(), {"warmth": np.linspace(10, 26, 65)}, start=[START], max_steps=STEPS)


def all_objectives():
    """Of each of the million ways to switch, by the exact solution."""
    warmth, objectives = np.array([START]), np.zeros((1, 2))
    for _ in range(STEPS):
        on, before = np.repeat([0, 1], len(warmth)), np.tile(warmth, 2)
        warmth = 5 + 8 * on / 0.3 + (before - 5 - 8 * on / 0.3) * np.exp(-0.3 * H)
        miss = ((before - 21) ** 2 + (warmth - 21) ** 2) / 2
        objectives = np.tile(objectives, (2, 1)) + H * np.column_stack([10 * on + 0.3 * miss, miss + on])
    return objectives


@pytest.mark.parametrize("kind", [NMPC, pytest.param(EMOMPC, marks=pytest.mark.slow)])
def test_an_on_off_heater_is_within_five_percent_of_the_integer_optimum(kind):
    env, weights = room(), np.linspace([1, 0], [0, 1], 11)
    agent, least = kind(env), (all_objectives() @ weights.T).min(axis=0)
    for agent.rho in (0, 0.25, 0.5, 0.75, 1):
        run = rollout(env, agent)
        assert set(run.actions.ravel()) == {-1, 1}
        assert 1 - 1e-5 < (weights @ run.objectives / least).min() < 1.05


def test_the_plant_takes_the_nearest_level_and_the_bounds_are_the_outer_levels():
    env = ProblemEnv(heated(control_bounds=(-5, 5), levels={"heater": [2, 0, 0.5]}), start=[5], max_steps=1)
    ends = [rollout(env, lambda _, action=action: [action]).states[-1, 0] for action in (-0.8, -0.7, 0.2, 0.3)]
    np.testing.assert_allclose(
        np.subtract(ends, 5), np.array([0, 0.5, 0.5, 2]) * 8 / 0.3 * (1 - np.exp(-0.3 * H)), 1e-5
    )


@needs_compiler
@pytest.mark.slow
def test_a_stored_library_and_its_c_keep_the_levels(tmp_path):
    EMOMPC(room()).library.save(tmp_path / "room.npz")
    library = Library.load(tmp_path / "room.npz")
    assert library.problem.levels == {"heater": (0, 1)}
    assert_same_in_c(room(), EMOMPC(room(), library=library), tmp_path)
    control = Compiled(tmp_path)
    assert {control("control", [warmth], [0], 0.5)[0] for warmth in np.linspace(15, 25, 200)} == {0, 1}


@pytest.mark.slow
def test_the_guard_replaces_an_action_by_a_level():
    envs = Guard(gym.make_vec(between_walls(walled(levels={"u": [-1, 0, 1]})).spec, 500, autoreset_mode="Disabled"))
    accepted = envs.reset(seed=0)[1]["guard"] == "passed"
    steps = [envs.step(actions)[4] for actions in bang_bang((500, 1), 60)]
    assert set(np.ravel([each["applied_action"] for each in steps])) == {-1, 0, 1}
    assert accepted.mean() > 0.8
    assert steps[-1]["violation"][accepted].max() == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"levels": [0, 1]}, "must be a dict"),
        ({"levels": {"heat": [0, 1]}}, "unknown control 'heat'"),
        ({"levels": {"heater": [1, 1]}}, "two or more levels"),
        ({"levels": {"heater": [0, 2]}}, "within its bounds"),
        ({"rate_bounds": (-1, 1)}, "exclude each other"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        heated(**changes)
