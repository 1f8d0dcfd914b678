"""The exported guard decides as Python's does."""

import ctypes

import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC
from firmware import Compiled, assert_same_in_c, needs_compiler
from release_record import DATA
from walls import RANGES, bang_bang, between_walls, walled

from emompc_gym import Guard, InputError, ProblemEnv, export_c
from emompc_gym.cli import main

pytestmark = needs_compiler
STORED, CODES = DATA / "library-v6.npz", {"passed": 0, "replaced": 2, "unsafe": 3}
slow = pytest.mark.slow


class GuardInC:
    def __init__(self, env, folder, single=False, optimise="-Os"):
        export_c(env, folder)
        self.code, self._kind = Compiled(folder, single, optimise).code, np.float32 if single else float
        self.memory = np.zeros(env.guard_decisions.memory, self._kind)

    def __call__(self, observation, asked):
        seen, action = np.array(observation, self._kind), np.array(asked, self._kind)
        if self.memory.size:
            return self.code.emompc_guard_step(self.memory.ctypes, seen.ctypes, action.ctypes), action
        return self.code.emompc_guard(seen.ctypes, action.ctypes), action


def rate_limited():
    return ProblemEnv(walled(rate_bounds=(-3, 3)), RANGES, max_steps=60)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Guard(between_walls(), library=STORED),
        pytest.param(lambda: Guard(between_walls(action_delay=2), library=STORED), marks=slow),
        pytest.param(lambda: Guard(rate_limited()), marks=slow),
        pytest.param(lambda: Guard(gym.make("emompc_gym/HotLap-v0", random_start=True)), marks=slow),
    ],
    ids=["plain", "delay", "rate limit", "hot lap"],
)
def test_the_guard_alone_makes_the_same_decisions(make, tmp_path):
    env, statuses = make(), set()
    in_c = GuardInC(env, tmp_path)
    for seed in range(8):
        seen, info = env.reset(seed=seed)
        in_c.memory[:] = 0
        assert in_c.code.emompc_accepts(seen.astype(float).ctypes) == (info["guard"] == "passed")
        for asked in bang_bang(env.action_space.shape, 50, seed):
            status, action = in_c(seen, asked)
            seen, _, _, _, info = env.step(asked)
            assert status == CODES[info["guard"]]
            np.testing.assert_allclose(action, info["applied_action"], atol=1e-4)
            statuses.add(info["guard"])
    assert statuses >= {"passed", "replaced"}


@pytest.mark.parametrize(
    "make",
    [lambda: Guard(between_walls(), library=STORED), pytest.param(lambda: Guard(rate_limited()), marks=slow)],
    ids=["plain", "rate limit"],
)
def test_in_single_precision_it_keeps_the_limits_even_behind_a_controller_that_gives_nan(make, tmp_path):
    guarded = make()
    env, in_c, statuses = guarded.env, GuardInC(guarded, tmp_path, single=True, optimise="-Ofast"), []
    for seed in range(10):
        seen, _ = env.reset(options={"state": np.zeros(env.observation_space.shape)})
        for step, asked in enumerate(bang_bang((1,), 60, seed)):
            status, action = in_c(seen, asked * (np.nan if step % 7 == 6 else 1))
            seen, _, _, _, info = env.step(action)
            statuses.append(status)
        assert info["violation"] < 1e-6
    assert set(statuses) == {CODES["passed"], CODES["replaced"]}
    assert in_c(seen * np.nan, [0.5]) == (-1, 0.5)


@slow
@pytest.mark.parametrize("delay", [0, 2])
def test_a_guarded_agent_is_exported_with_its_guard(delay, tmp_path):
    env = between_walls(start=[-0.5, 0], action_delay=delay)
    run = assert_same_in_c(env, EMOMPC(env, 1, library=STORED, delay=delay, guard=True), tmp_path)
    assert run.info["violation"] == 0
    assert run.observations[:, 0].max() > 0.98


def test_the_command_exports_a_guard_and_an_environment_without_one_is_refused(tmp_path, race):
    assert main(["export", "race-preview", "--guard", "--out", str(tmp_path)]) == 0
    seen = race.reset()[0].astype(float)
    seen[race.unwrapped.observation_names.index("xi")] = 1.5
    code, action = Compiled(tmp_path).code, np.zeros(1)
    assert code.emompc_act(seen.ctypes, ctypes.c_double(0.5), action.ctypes) == CODES["unsafe"]
    with pytest.raises(InputError, match="only its Guard"):
        export_c(race, tmp_path)
