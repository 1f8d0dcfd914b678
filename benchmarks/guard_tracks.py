"""The guard on unseen tracks:  python benchmarks/guard_tracks.py [race] [hotlap] [hotlap-model]

Careless drivers take 20 random tracks. Then EMOMPC drives ten of them, with the guard and without.
"""

import sys
from collections import Counter

import gymnasium as gym
import numpy as np
from emompc_gym.controllers import EMOMPC
from table import UNSEEN

from emompc_gym import Guard, rollout

TRACKS, RHOS = [f"random-{seed}" for seed in range(4000, 4020)], (0.0, 0.5, 1.0)
PLANTS = {
    "race": ("emompc_gym/RaceTrack-v0", {}),
    "hotlap": ("emompc_gym/HotLap-v0", {}),
    "hotlap-model": ("emompc_gym/HotLap-v0", {"vehicle": "model", "scale": 0.2}),
}
DRIVERS = {  # for how many steps an action holds, and how it is drawn
    "random": (1, lambda rng, shape: rng.uniform(-1, 1, shape)),
    "random, held for ten steps": (10, lambda rng, shape: rng.uniform(-1, 1, shape)),
    "full throttle, straight on": (1, lambda rng, shape: np.broadcast_to([0, 1][: shape[1]], shape)),
    "full throttle, random steering": (
        10,
        lambda rng, shape: np.maximum([-1, 1][: shape[1]], rng.uniform(-1, 1, shape)),
    ),
}


def careless(name, options, hold, draw, tracks=TRACKS):
    envs = Guard(gym.make_vec(name, len(tracks), track=tracks, autoreset_mode="Disabled", **options))
    rng, endings, statuses = np.random.default_rng(0), np.full(len(tracks), "", "U20"), Counter()
    envs.reset(seed=0)
    while (running := endings == "").any():
        actions = draw(rng, envs.action_space.shape)
        for _ in range(hold):
            info = envs.step(actions)[4]
            statuses.update(info["guard"][running].tolist())
            endings = np.where(running & info.get("_ending", False), info.get("ending", ""), endings)
            running = endings == ""
    passed = statuses["passed"] / statuses.total()
    return f"{dict(Counter(endings.tolist()))}; {passed:.0%} of actions passed, and {statuses['unsafe']} were unsafe"


def rises(name, options, rho):
    """Of the two objectives, in the mean over the tracks that it finishes without the guard."""
    found, finished = [], 0
    for track in UNSEEN:
        env = gym.make(name, track=track, **options)
        plain, guarded = (rollout(env, EMOMPC(env, rho, guard=guard), seed=0) for guard in (False, True))
        finished += guarded.finished
        if plain.finished:
            found.append(guarded.objectives / plain.objectives - 1)
    risen = " and ".join(f"{each:.2%}" for each in np.mean(found, axis=0))
    return f"{risen}; it finishes {len(found)} laps, and {finished} guarded"


if __name__ == "__main__":
    for plant in sys.argv[1:] or PLANTS:
        print(plant)
        for label, driver in DRIVERS.items():
            print(f"  {label}: {careless(*PLANTS[plant], *driver)}", flush=True)
        for rho in RHOS:
            print(f"  at rho = {rho:g}, EMOMPC's objectives rise by {rises(*PLANTS[plant], rho)}", flush=True)
