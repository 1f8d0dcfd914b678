"""The shipped libraries on an emulated Cortex-M4:  python benchmarks/microcontroller.py

It needs arm-none-eabi-gcc with newlib, and unicorn. The counts are of 100 decisions along a run, each at another rho.
"""

import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
from emompc_gym.controllers import EMOMPC

from emompc_gym import Guard, export_c, rollout

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from cortex_m4 import CortexM4
from rail import cartpole

DECISIONS = 100
EXPORTS = [  # the library, its bits, and its environment
    ("race-preview", 32, "RaceTrack", {}),
    ("race-preview", 16, "RaceTrack", {}),
    ("hotlap-model", 32, "HotLap", {"vehicle": "model"}),
    ("hotlap-model", 16, "HotLap", {"vehicle": "model"}),
    ("race-small", 16, "RaceTrack", {}),
    ("cruise", 16, "EVCruise", {}),
]

if __name__ == "__main__":
    print("| Library | Bits | Flash | Stack | Instructions: median | Most |")
    for library, bits, plant, options in EXPORTS:
        env = gym.make(f"emompc_gym/{plant}-v0", **options)
        agent = EMOMPC(env, 0.9, library=library)
        with tempfile.TemporaryDirectory() as folder:
            export_c(agent, folder, bits=bits)
            chip = CortexM4(Path(folder), env.action_space.shape[0])
        seen = rollout(env, agent, seed=0).observations
        seen = seen[np.linspace(0, len(seen) - 1, DECISIONS).astype(int)]
        rhos = np.random.default_rng(0).uniform(size=DECISIONS)
        counts = [chip.instructions(observation, rho) for observation, rho in zip(seen, rhos, strict=True)]
        print(
            f"| `{library}` | {bits} | {chip.flash_bytes / 1e3:.0f} kB | {chip.stack_bytes / 1e3:.1f} kB "
            f"| {np.median(counts):,.0f} | {max(counts):,} |",
            flush=True,
        )

    # Hostile actions lead to the states in which the guard has most to do.
    env, rng = Guard(cartpole(), progress=False), np.random.default_rng(0)
    agent = EMOMPC(env, guard=True, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        export_c(agent, folder)
        chip = CortexM4(Path(folder), 1)
    runs = [rollout(env, lambda _: rng.choice([-1.0, 1.0], 1), seed=seed) for seed in range(10)]
    seen = rng.choice(np.vstack([run.observations for run in runs]), DECISIONS)
    counts = [chip.instructions(observation, rng.uniform()) for observation in seen]
    bound = agent.guard_decisions.most_predictions * chip.instructions([0.1, 0.1, 0, 0], 0.5)
    print(f"| guarded cart-pole | 32 | {chip.flash_bytes / 1e3:.0f} kB | {chip.stack_bytes / 1e3:.1f} kB", end=" ")
    print(f"| {np.median(counts):,.0f} | {max(counts):,} |\nAs many passing decisions as it may predict take {bound:,}")
