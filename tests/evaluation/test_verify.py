"""`verify` against verdicts that are worked out by hand."""

import json

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC
from known_truths import before_a_wall, careless, wall

from emompc_gym import InputError, Problem, ProblemEnv, ProblemWrapper, build_library, rollout, verify
from emompc_gym.cli import main
from emompc_gym.explicit.validation.report import shortfall

QUIET = {"progress": False}


@pytest.fixture(scope="module")
def env():
    return before_a_wall()


@pytest.fixture(scope="module")
def found(env):
    return verify(careless, env, 600, **QUIET)


@pytest.fixture(scope="module")
def good():
    return build_library(wall(), {"x": np.linspace(-1, 0.8, 19)}, progress=False)


def test_the_share_of_lost_runs_is_that_of_the_whole_range(found):
    assert found["lost"] / found["runs"] == pytest.approx(1 / 6, abs=0.04)
    assert found["lost_bound"] > 1 / 6
    assert (found["shared"], found["unrecoverable"]) == (0, 0)
    assert f"it loses {found['lost']} of 600 runs" in found["missed"]
    assert "it loses" not in shortfall(found | {"losses": 0.25})


def test_the_report_says_what_broke_by_how_much_and_from_where(found):
    broken = found["constraints"]["wall"]
    assert broken["broken"] == found["lost"]
    assert broken["worst"] == pytest.approx(broken["start"]["state"][0] + 15 * 0.2 - 0.8, abs=1e-3)
    assert broken["tolerance"] == pytest.approx(0.018)
    assert f"wall, in {found['lost']} runs, by up to 3, where 0.018 is tolerated" in str(found)
    assert "as from x = 0.7" in str(found)
    assert json.loads(json.dumps(found)) == found


def test_a_violation_without_bound_is_printed(found):
    endless = type(found)(found | {"constraints": {"wall": found["constraints"]["wall"] | {"worst": None}}})
    assert "by up to inf" in str(endless)


@pytest.mark.slow
def test_an_agent_may_take_the_info(env, found):
    assert verify(lambda observation, info: careless(observation), env, 600, **QUIET)["lost"] == found["lost"]


def test_lost_starts_replay_and_those_of_the_search_are_apart(env, found):
    assert len(found["lost_starts"]) == found["lost"]
    for options in found["lost_starts"][:3] + found["search"]["starts"][:3]:
        assert rollout(env, careless, options=options).info["violation"] > 2
    assert found["search"]["lost"] > 0
    assert not any(each in found["lost_starts"] for each in found["search"]["starts"])


def test_the_picture_holds_the_lost_starts(found, tmp_path):
    drawn = {each.get_label(): each.get_offsets() for each in found.plot(tmp_path / "lost.png").axes[0].collections}
    assert len(drawn["lost"]) == found["lost"]
    assert drawn["lost"][:, 0].min() >= 0.5


def test_a_constraint_has_its_own_tolerance(env):
    assert verify(careless, env, 40, violation={"wall": 3.1}, **QUIET)["constraints"]["wall"]["broken"] == 0
    with pytest.raises(InputError, match="unknown constraint 'floor'"):
        verify(careless, env, violation={"floor": 1}, **QUIET)


@pytest.mark.slow
def test_starts_follow_the_ranges_that_the_environment_gives():
    near = verify(careless, before_a_wall(start={"x": (0.4, 0.6)}), 200, **QUIET)
    assert near["lost"] / 200 == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_starts_that_nothing_recovers_are_a_share_and_no_fault():
    found = verify(lambda seen: np.clip(-8 * seen, -1, 1), before_a_wall(2.0, -0.4, max_steps=30), 400, **QUIET)
    assert found["unrecoverable"] == pytest.approx(0.3 / 1.2, abs=0.05)
    assert found["lost"] == 0


def test_an_offset_at_rest_is_measured(env):
    found = verify(lambda seen: 0.018 - seen, env, 40, **QUIET)
    assert found["rest_offset"] == pytest.approx(0.01, rel=0.01)
    assert "of the range of x from rest" in found["missed"]


class Tiring:
    """Careless only in its first episode, unless it is reset."""

    steps = 0

    def reset(self):
        self.steps = 0

    def __call__(self, seen):
        self.steps += 1
        return careless(seen) if self.steps <= 15 else -seen


@pytest.mark.parametrize("agent", [Tiring(), lambda seen: [float(careless(seen[0]))], lambda seen, rho: careless(seen)])
def test_any_kind_of_agent_gets_the_same_runs(agent, env):
    assert verify(agent, env, 30, **QUIET)["lost"] == verify(careless, env, 30, **QUIET)["lost"] > 0


@pytest.mark.slow
def test_a_good_library_and_the_solver_pass(good, env):
    for agent in (good, EMOMPC(env, library=good), NMPC(env)):
        found = verify(agent, env, 100, **QUIET)
        assert (found["missed"], found["lost"], found["model_offset"]) == ("", 0, None)
        assert found["excess_cost"] < 0.005


def test_a_coarse_grid_misses(env):
    coarse = build_library(wall(), {"x": [-1, 0.8]}, progress=False)
    assert "from rest" in verify(coarse, env, 100, **QUIET)["missed"]


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"endings": lambda now: {"stalled": ca.fabs(now.x + 0.5) < 0.1}}, "end in failure"),
        ({"plant": wall(gain=0.001)}, "from where its model does"),
        ({"plant": wall(growth=2, gain=0.5)}, "break a limit, as the solver's do here"),
    ],
    ids=["stricter ending", "weak actuator", "weak and unstable"],
)
@pytest.mark.slow
def test_a_good_library_misses_on_a_worse_plant(good, changes, fault):
    assert fault in verify(good, before_a_wall(**changes), 100, **QUIET)["missed"]


@pytest.mark.slow
def test_a_lost_start_replays_its_noise():
    env = before_a_wall(sensor_noise=20)
    found = verify(careless, env, 100, **QUIET)
    worst = found["constraints"]["wall"]
    assert rollout(env, careless, options=worst["start"]).info["violation"] == pytest.approx(worst["worst"], rel=1e-3)


@pytest.mark.slow
def test_wrappers_count_and_it_says_that_it_drove_fewer_runs(good, env, short_verdicts, monkeypatch):
    monkeypatch.setattr("emompc_gym.evaluation.verifying.affordable_runs", lambda loop, length: 11)
    mirrored = gym.wrappers.TransformAction(before_a_wall(), lambda action: np.abs(action), env.action_space)
    found = verify(EMOMPC(env, library=good), mirrored, **QUIET)
    assert found["lost"] > 0
    assert "It drove 11 runs and not 20,000, since Python steps this environment" in str(found)


class Line(gym.Env):
    """Someone else's, whose wall ends the episode."""

    observation_space, action_space = gym.spaces.Box(-9, 9, (1,)), gym.spaces.Box(-1, 1, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.np_random.uniform(-1, 0.8)
        return np.float32([self.x]), {}

    def step(self, action):
        self.x += 0.2 * float(action[0])
        return np.float32([self.x]), 0.0, self.x > 0.8, False, {}


@pytest.mark.slow
def test_a_foreign_environment_is_driven_from_its_own_starts():
    spec = gym.envs.registration.EnvSpec("Line-v0", Line, max_episode_steps=15, disable_env_checker=True)
    env = ProblemWrapper(gym.make(spec), wall(), {"x": [-1, 0.8]})
    found = verify(careless, env, 150, **QUIET)
    assert found["lost"] / 150 == pytest.approx(1 / 6, abs=0.08)
    assert env.reset(options=found["lost_starts"][0])[0] > 0.5


@pytest.mark.slow
def test_the_command_exits_with_1_on_a_miss(good, tmp_path, capsys):
    good.save(tmp_path / "good.npz")
    command = ["verify", "known_truths:before_a_wall", "--runs", "60", "--out", str(tmp_path)]
    assert main([*command, "--agent", "known_truths:careless"]) == 1
    assert "MISSED: it loses" in capsys.readouterr().out
    assert main([*command, "--library", str(tmp_path / "good.npz"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["figure"] == str(tmp_path / "wall-verdict.png")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda env: verify(env, careless), "the agent and then a single environment"),
        (lambda env: verify(careless, env, 0), "runs"),
        (lambda env: verify(lambda seen: [0, 0], env, **QUIET), "an action of 1 numbers"),
    ],
)
def test_bad_input_is_refused(call, message, env):
    with pytest.raises(InputError, match=message):
        call(env)


def test_a_limit_on_the_controls_alone_is_kept_between_nodes():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u", 2)
    statement = {"running_cost": [ca.sumsqr(x), ca.sumsqr(u)], "control_bounds": (-1, 1), "horizon": 2, "h": 0.1}
    env = ProblemEnv(Problem(state=x, control=u, dynamics=u, inequality=ca.sumsqr(u) <= 1, **statement))
    library = build_library(env.problem, {"x_0": [-1, 1], "x_1": [-1, 1]}, targets=1, progress=False)
    library.law.entries.controls[:] = 0.9
    assert library.control([0.1, 0.2], 0.5)[0] == pytest.approx([0.5**0.5] * 2, abs=1e-5)


@pytest.mark.slow
def test_a_rare_run_that_ends_far_out_is_lost_and_does_not_count_in_the_cost_too():
    env = before_a_wall(lowest=-1.0, max_steps=30)

    def usual(seen):
        return (-2 * seen).clip(-1, 1)

    def bolting(seen):
        return np.where(seen < -0.996, -1.0, usual(seen))

    calm, found = (verify(policy, env, runs=2000, progress=False) for policy in (usual, bolting))
    assert calm["lost"] == 0 < found["lost"]
    assert found["excess_cost"] == pytest.approx(calm["excess_cost"], abs=0.02)
