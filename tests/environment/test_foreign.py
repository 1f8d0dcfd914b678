import math

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC
from gymnasium import spaces

from emompc_gym import InputError, Problem, ProblemWrapper, build_library, compare, rollout, solve_pareto_many
from emompc_gym.examples import pendulum


class Slider(gym.Env):
    """Someone else's: a nested observation, actions beyond ±1, a vector of rewards, and a goal."""

    observation_space = spaces.Dict({"goal": spaces.Box(-9, 9, (1,), float), "place": spaces.Box(-99, 99, (1,), float)})
    action_space, reward_space = spaces.Box(-5, 5, (1,), float), spaces.Box(-np.inf, 0, (2,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, self.steps = np.zeros(1), 0
        return {"goal": np.array([4.0]), "place": self.place}, {}

    def step(self, action):
        assert self.action_space.contains(action)
        self.place, self.steps = self.place + 0.1 * action, self.steps + 1
        seen, rewards = {"goal": np.array([4.0]), "place": self.place}, np.array([-(action[0] ** 2), -1.0])
        return seen, rewards, bool(self.place[0] > 3.9), self.steps == 50, {"own": 1}


def sliding(**changes):
    gap, speed = ca.SX.sym("gap"), ca.SX.sym("speed")
    costs = [speed**2 + gap**2, gap**2 + 0.01 * speed**2]
    model = {"state": gap, "control": speed, "next_state": gap - 0.1 * speed, "running_cost": costs}
    return Problem(**model | {"control_bounds": (-5, 5), "horizon": 15, "h": 0.1} | changes)


def wrapped(problem=None, **options):
    options = {"observe": lambda o: [o["goal"] - o["place"]], "finished": "terminated"} | options
    return ProblemWrapper(Slider(), problem or sliding(), {"gap": np.linspace(-1, 5, 13)}, **options)


def test_all_passes_through_and_the_objectives_are_those_of_what_was_observed():
    env, plain = pendulum.make(), gym.make("Pendulum-v1")
    torques = np.random.default_rng(0).uniform(-2, 2, (200, 1)).astype(np.float32)
    run, (seen, _) = rollout(env, lambda _, left=iter(torques): next(left), seed=3), plain.reset(seed=3)  # noqa: B008
    observations, rewards, *_ = zip(*(plain.step(torque) for torque in torques), strict=True)
    np.testing.assert_array_equal(run.observations, [seen, *observations])
    np.testing.assert_array_equal(run.rewards, rewards)
    np.testing.assert_array_equal(run.actions, torques)
    height, _, rate = run.observations.astype(float).T
    lack = ((rate**2 / 2 + 15 * (height - 1)) / 30) ** 2
    distance = np.trapezoid(lack + 0.5 * (1 - height + 0.01 * rate**2), dx=0.05)
    effort = 0.05 * np.sum(torques.astype(float) ** 2)
    np.testing.assert_allclose(
        run.objectives, 3 * lack[-1] + np.array([effort + distance, distance + 0.005 * effort]), rtol=1e-5
    )
    assert (run.finished, run.info["ending"]) == (True, "truncated")
    assert isinstance(gym.make(env.spec), ProblemWrapper)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [EMOMPC, NMPC])
@pytest.mark.usefixtures("no_libraries")
def test_both_mpcs_act_in_the_environments_units_and_remember_their_last_action(kind, tmp_path):
    env = wrapped(sliding(rate_bounds=(-20, 20)))
    run = rollout(env, kind(env, 1.0))
    np.testing.assert_allclose(run.actions[:3, 0], [2, 4, 5], atol=1e-3)
    assert (run.finished, run.info["own"]) == (True, 1)
    assert run.info["violation"] < 1e-4
    assert len(run.plot(tmp_path / "run.png").axes) == 3


def test_observe_may_unpack_its_argument():
    def observe(seen):
        cos, sin, rate = seen
        return [ca.atan2(sin, cos), rate]

    env = ProblemWrapper(gym.make("Pendulum-v1"), pendulum.problem(), observe=observe)
    env.reset(seed=0)
    np.testing.assert_allclose(env.state, env.unwrapped.state, atol=1e-6)


@pytest.mark.slow
def test_compare_counts_the_ending_that_is_a_success():
    result = compare(wrapped(), {"nmpc": "nmpc", "idle": lambda _: [0.0], "random": "random"}, rhos=[1], progress=False)
    assert [run.left_out for run in result.runs[:2]] == [None, "ended as truncated"]
    assert result.runs[2].error is None


def test_a_plain_multiobjective_environment_is_ranked_by_its_returns(tmp_path):
    agents = {"dial": lambda observation, rho: np.array([1 + 4 * rho]), "slow": lambda observation: np.array([0.5])}
    assert rollout(Slider(), agents["slow"]).objectives.tolist() == [12.5, 50]
    result = compare(Slider(), agents, rhos=[0, 0.25, 1], progress=False)
    np.testing.assert_allclose(result.front("dial")[1:], [[80, 20], [200, 8]])
    assert result.front("slow").tolist() == [[12.5, 50]]
    assert all(path.exists() for path in result.save(tmp_path))
    with pytest.raises(InputError, match="give agents="):
        compare(Slider())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: EMOMPC(gym.make("Pendulum-v1")), "ProblemWrapper"),
        (lambda: ProblemWrapper(gym.make("CartPole-v1"), sliding()), "continuous actions"),
        (lambda: wrapped(observe=None), "has 2 entries, and the problem needs 1: gap"),
        (lambda: wrapped(observe=lambda o: [math.sin(o["goal"])]), "gives NaN"),
        (lambda: wrapped(observe=lambda o: [o["gaol"]]), "KeyError: 'gaol'"),
        (lambda: wrapped(sliding(control_bounds=(-6, 6))), "go beyond the actions"),
        (lambda: NMPC(gym.wrappers.RescaleAction(wrapped(), -1, 1)), "rescales"),
        (lambda: wrapped(observe=lambda o: {"gap": o["goal"]}), "returns a dict"),
        (lambda: wrapped(finished="done"), "finished"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.slow
def test_a_build_notices_minima_that_three_starts_miss():
    angle, rate, torque = map(ca.SX.sym, ("angle", "rate", "torque"))
    distance = 2 * (1 - ca.cos(angle)) + 0.01 * rate**2
    model = {"state": [angle, rate], "control": torque, "dynamics": [rate, 15 * ca.sin(angle) + 3 * torque]}
    costs = [torque**2 + 0.01 * distance, distance + 0.001 * torque**2]
    problem = Problem(
        **model, running_cost=costs, terminal_cost=[0, distance], control_bounds=(-2, 2), horizon=30, h=0.05
    )
    grid = {"angle": np.linspace(-3, 3, 10), "rate": np.linspace(-8, 8, 10)}
    library = build_library(problem, grid, progress=False)
    thorough, hasty = (
        np.array([front.objectives[:, 1].min() for front in solve_pareto_many(problem, library.points, starts=starts)])
        for starts in (100, 3)
    )
    stored = np.array([library.front(point).objectives[:, 1].min() for point in library.points])
    assert np.mean(hasty > 1.03 * thorough + 0.01) > 0.04
    assert np.mean(stored > 1.03 * thorough + 0.01) < 0.5 * np.mean(hasty > 1.03 * thorough + 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seeds"), [(EMOMPC, 100), (NMPC, 25)])
def test_the_pendulum_comes_up_from_every_seed_and_stays(kind, seeds, monkeypatch):
    """Without the library's verdict, which takes most of the time. benchmarks/pendulum.py takes it."""
    monkeypatch.setattr("emompc_gym.controllers.emompc.with_verdict", lambda library, *_: library)
    env = pendulum.make()
    agent = kind(env, 1.0)
    for seed in range(seeds):
        seen = rollout(env, agent, seed=seed).observations[-50:]
        assert np.abs(np.arctan2(seen[:, 1], seen[:, 0])).max() < 0.1
