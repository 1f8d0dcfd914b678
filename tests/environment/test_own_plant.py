"""A plant that the package has never heard of, on public names alone: a kart with seven states and two inputs."""

import copy
import ctypes
import pickle
import shutil
import subprocess

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC
from gymnasium.utils.env_checker import check_env

from emompc_gym import Problem, Sensor, Task, TrackPlant, compare, export_c, register_plant, rollout
from emompc_gym.problem import Reflection

FASTEST_WHEEL, STRONGEST, WHEELBASE = 1.5, 4.0, 2.0  # rad/s, m/s², m


class Kart(TrackPlant):
    states, inputs = ("p1", "p2", "theta", "v_x", "v_y", "r", "delta"), ("wheel", "pedal")
    parameters, substeps, pace = ("wind", "mass", "grip"), 2, 6.0

    def start(self, now):
        return {"v_x": 8 + now.random_start * now.uniform(3)}

    def rates(self, now):
        front = 100 * now.grip * ca.sin(now.delta - ca.atan2(now.v_y + now.r, now.v_x))  # per unit of mass
        rear = 110 * now.grip * ca.sin(-ca.atan2(now.v_y - now.r, now.v_x))
        return {
            "p1": now.v_x * ca.cos(now.theta) - now.v_y * ca.sin(now.theta),
            "p2": now.v_x * ca.sin(now.theta) + now.v_y * ca.cos(now.theta),
            "theta": now.r,
            "v_x": (STRONGEST * now.pedal - 0.01 * (now.v_x + now.wind) ** 2) / now.mass,
            "v_y": (front + rear) / now.mass - now.v_x * now.r,
            "r": (front - rear) / now.mass,
            "delta": FASTEST_WHEEL * now.wheel,
        }

    def observe(self, now):
        return {"v": Sensor(now.v_x, 0, 50, noise=0.05), "delta": Sensor(now.delta, -1, 1)} | super().observe(now)

    def rewards(self, now):
        return {"drag": -0.01 * now.v_x**3 * now.duration, "time": -now.duration}

    def endings(self, now):
        return super().endings(now) | {"stalled": now.v_x < 2}

    def tasks(self):
        v, delta, xi, d, kappa, wheel, pedal = map(ca.SX.sym, ("v", "delta", "xi", "d", "kappa", "wheel", "pedal"))
        steady = d**2 + 0.3 * wheel**2 + 0.3 * pedal**2
        problem = Problem(
            state=[v, delta, xi, d],
            control=[wheel, pedal],
            parameters=kappa,
            dynamics=[STRONGEST * pedal - 0.01 * v**2, FASTEST_WHEEL * wheel, v * (delta / WHEELBASE - kappa), v * xi],
            running_cost=[steady + 0.1 * (v - 6) ** 2, steady + 0.1 * (v - 12) ** 2],
            control_bounds=(-1, 1),
            horizon=6,
            h=0.15,
            symmetries=[Reflection(d, xi, delta, kappa, wheel)],
        )
        grid = {"v": [5, 9, 13], "delta": [-0.2, 0, 0.2], "xi": [-0.2, 0, 0.2], "d": [0, 1], "kappa": [-0.1, 0, 0.1]}
        return {"follow": Task(problem, grid, method="weighted-sum", weights=[0, 0.5, 1])}


@pytest.fixture(scope="module", autouse=True)
def _registered():
    register_plant("kart", "lab/Kart-v0", Kart)
    yield
    del gym.registry["lab/Kart-v0"], gym.registry["lab/MOKart-v0"]


DISTURBED = {"random_start": True, "sensor_noise": 1, "action_delay": 2, "gusts": 2, "mismatch": {"grip": (0.8, 1.2)}}


def test_it_is_an_environment_that_keeps_its_own_equations():
    check_env(gym.make("lab/Kart-v0", track=["harbour", "random-1"], **DISTURBED).unwrapped)
    env = gym.make("lab/MOKart-v0", track=[[0, 0], [80, 0]], mismatch={"mass": 2}, wind=3)
    run = rollout(env, lambda observation: [0, 0])
    assert run.finished
    np.testing.assert_allclose(run.states[:, 3], 1 / (1 / 11 + 0.005 * run.times) - 3, rtol=1e-9)
    np.testing.assert_allclose(-run.rewards.sum(axis=0), run.objectives, rtol=1e-5)
    assert rollout(env, lambda observation: [0, -1]).info["ending"] == "stalled"


@pytest.mark.slow
def test_a_batch_equals_single_environments_and_snapshots_and_copies_continue():
    envs = gym.make_vec("lab/Kart-v0", 18, **DISTURBED)
    single = gym.make("lab/Kart-v0", **DISTURBED)
    singles = gym.vector.SyncVectorEnv([lambda: copy.deepcopy(single)] * 18)
    np.testing.assert_array_equal(envs.reset(seed=4)[0], singles.reset(seed=4)[0])
    actions, snapshot = np.random.default_rng(0).uniform(-1, 1, (90, 18, 2)), envs.get_state()
    expected = [singles.step(action)[:4] for action in actions]
    assert any(terminated.any() for _, _, terminated, _ in expected)
    for batch in (pickle.loads(pickle.dumps(envs)), envs, envs):
        np.testing.assert_equal([batch.step(action)[:4] for action in actions], expected)
        batch.set_state(snapshot)


@pytest.mark.slow
def test_both_mpcs_trade_drag_for_time(tmp_path):
    result = compare("kart", rhos=[0, 0.5, 1], courses=["random-1"], progress=False)
    assert result.objective_names == ("drag", "time")
    assert len(result.front("emompc")) == len(result.front("nmpc")) == 3
    np.testing.assert_allclose(result.front("emompc"), result.front("nmpc"), rtol=0.1)
    assert result.front("emompc")[0, 1] > 1.5 * result.front("emompc")[2, 1]
    assert all(path.stat().st_size for path in result.save(tmp_path))
    env = gym.make("lab/Kart-v0", render_mode="rgb_array")
    assert rollout(env, NMPC(env, task="follow")).plot(tmp_path / "lap.png").axes
    assert env.render().shape == (448, 720, 3)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.slow
def test_its_agent_is_exported(tmp_path):
    env = gym.make("lab/Kart-v0")
    agent = EMOMPC(env, rho=0.7, progress=False)
    export_c(agent.library, tmp_path, env=env)
    subprocess.run(["cc", "-shared", "-fPIC", "emompc.c", "-o", "kart.so", "-lm"], cwd=tmp_path, check=True)
    code, lap, action = ctypes.CDLL(str(tmp_path / "kart.so")), rollout(env, agent), (ctypes.c_double * 2)()
    assert lap.finished
    for observation, expected in zip(lap.observations, lap.actions, strict=False):
        code.emompc_act((ctypes.c_double * len(observation))(*observation), ctypes.c_double(0.7), action)
        np.testing.assert_allclose(action, expected, atol=1e-6)
