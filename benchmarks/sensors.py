"""What estimating the state costs, and what offset_free removes:  python benchmarks/sensors.py

Only positions are measured. The same library drives from the same starts, once with the true state and once with the
estimate, at rho = 0.5. As in a verdict, runs in which either fails or breaks a limit are left out of the cost.
"""

import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
from emompc_gym.controllers import EMOMPC

from emompc_gym import LibraryWarning, Sensor
from emompc_gym.examples import planar_quadrotor

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from rail import cartpole
from tanks import four_tanks, tanks_problem

TOLERATED = 0.02  # m beyond the rail
RUNS, NOISES = 2000, (0.001, 0.005)  # as shares of each measured state's range
PLANTS = {
    "cart-pole": (cartpole, {"x": 2, "theta": 0.8}),
    "four tanks": (four_tanks, {"h1": 16, "h2": 16}),
    "planar quadrotor": (planar_quadrotor.make, {"x": 4, "z": 4, "tilt": 1.2}),
}


def measuring(ranges, share):
    def sensors(now):
        return {name: Sensor(now[name], -100, 100, share * width) for name, width in ranges.items()}

    return {"sensors": sensors, "sensor_noise": 1}


def drive(env, agent, count=RUNS):
    """The objectives, with NaN for a failure; the squared errors over their variances; and the last states."""
    envs, squares = gym.make_vec(env.spec, count, autoreset_mode="Disabled"), []
    seen, objectives, running = envs.reset(seed=2026)[0], np.full((count, 2), np.nan), np.ones(count, bool)
    while running.any():
        actions = agent(seen)
        if estimates := list(agent.estimates.values()):
            states = envs.unwrapped.state
            errors = np.transpose(estimates)[:, : states.shape[1]] - states
            variances = np.diagonal(agent.covariance, axis1=1, axis2=2)[:, : states.shape[1]]
            squares.append((errors**2 / variances)[running])
        seen, _, terminated, truncated, info = envs.step(actions)
        if (over := running & (terminated | truncated)).any():
            is_kept = over & info["finished"] & (info["violation"] <= TOLERATED)
            objectives[is_kept] = info["objectives"][is_kept]
        running &= ~over
    return objectives, squares, np.hstack([envs.unwrapped.state, seen])


if __name__ == "__main__":
    warnings.simplefilter("ignore", LibraryWarning)
    for name, (make, ranges) in PLANTS.items():
        law = EMOMPC(make(), progress=False).library.law
        weights, true = law.dial.goals(np.array([[0.5, 0.5]]))[0], drive(make(), EMOMPC(make(), library=law))[0]
        for share in NOISES:
            env = make(**measuring(ranges, share))
            estimated, squares, _ = drive(env, EMOMPC(env, library=law))
            costs = np.column_stack([true @ weights, estimated @ weights])
            kept, sizes = costs[np.isfinite(costs).all(axis=1)], np.sqrt(np.vstack(squares).mean(axis=0))
            print(
                f"{name}, noise {share:.1%}: {kept[:, 1].sum() / kept[:, 0].sum() - 1:.1%} more in the mean, and "
                f"{np.median(kept[:, 1] / kept[:, 0]) - 1:.1%} in the median; {np.isnan(costs).sum(axis=0)} go wrong; "
                f"errors are {sizes.min():.2f} to {sizes.max():.2f} of their standard deviations",
                flush=True,
            )

    env = four_tanks(plant=tanks_problem(0.9), max_steps=300, **measuring(PLANTS["four tanks"][1], NOISES[1]))
    law = EMOMPC(four_tanks(), progress=False).library.law
    for rho in (0, 0.5, 1):
        ends = [drive(env, EMOMPC(env, rho, library=law, offset_free=each), 100)[2] for each in (False, True)]
        plain, free = (np.abs(each[:, :2] - each[:, -2:]).max() for each in ends)
        print(
            f"pumps 10% weak, rho = {rho}: the levels end up to {plain:.2f} cm off, and {free:.3f} cm with offset_free"
        )
