"""Long courses and long runs:  python benchmarks/endurance.py"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np
import psutil
from emompc_gym.controllers import EMOMPC
from speed import seconds_per_step

from emompc_gym import rollout

STEPS = 10**7


def track_file(path, length, noise):
    angles = np.linspace(0, 2 * np.pi, length // 5, endpoint=False)
    z = (length / 7 + 25 * np.sin(length // 250 * angles)) * np.exp(1j * angles)
    points = np.column_stack([z.real, z.imag]) + np.random.default_rng(0).normal(0, noise, (len(z), 2))
    np.savetxt(path, points, delimiter=",", header="x,y")


def route_file(path, length, noise):
    at = np.arange(0, length, 10)
    rows = np.column_stack([at, 50 + 30 * (at // 900 % 2), 3 * np.sin(at / 300), 5 * (at % 2000 == 1000)])
    np.savetxt(path, rows, delimiter=",", header="distance_m,speed_limit_kmh,grade_percent,stop_s")


def lengths(name, plant, argument, write, usual, noise=0.0):
    with tempfile.TemporaryDirectory() as folder:
        for length in (usual, 10 * usual, 100 * usual):
            write(path := Path(folder) / "course.csv", length, noise)

            def make(path=path):
                return gym.make(f"emompc_gym/{plant}-v0", **{argument: path})

            tracemalloc.start()
            make()
            memory = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            start = time.perf_counter()
            env = make()
            loading = time.perf_counter() - start
            if length < 100 * usual:
                actions = list(rollout(env, EMOMPC(env)).actions.astype(np.float32))
            stepping = min(seconds_per_step(env, actions) for _ in range(3))
            print(f"{name:<12}{length / 1e3:6.0f} km{loading:7.2f} s{memory:7.1f} MB{1e6 * stepping:6.2f} us a step")


def random_actions(plant):
    env, process = gym.make(f"emompc_gym/{plant}-v0", random_start=True), psutil.Process()
    rng, memory, total = np.random.default_rng(0), [], 0.0
    env.reset(seed=0)
    for _ in range(100):
        for action in rng.uniform(-1, 1, (STEPS // 100, 1)).astype(np.float32):
            observation, reward, terminated, truncated, _ = env.step(action)
            total += reward + sum(observation.tolist())  # one NaN or infinity would stay in it
            if terminated or truncated:
                env.reset()
        memory.append(process.memory_info().rss / 1e6)
    print(f"{plant}: {STEPS:,} steps, all finite: {np.isfinite(total)}, memory {memory[1]:.1f} to {memory[-1]:.1f} MB")


if __name__ == "__main__":
    lengths("track", "RaceTrack", "track", track_file, 5000)
    lengths("noisy track", "RaceTrack", "track", track_file, 5000, noise=0.5)
    lengths("route", "EVCruise", "route", route_file, 25_000)
    for plant in ("RaceTrack", "EVCruise"):
        random_actions(plant)
