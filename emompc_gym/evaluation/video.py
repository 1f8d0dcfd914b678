"""Filming an episode."""

import math
from pathlib import Path
from typing import Any

from PIL import Image

from ..common.storage import atomic_write
from ..environment.single import PlantEnv
from .agents import Adapted

_FRAME_RATE = 20
_MOST_FRAMES = 400


def film(env: PlantEnv, agent: Adapted, steps: int, path: Path, seed: int = 0) -> float:
    """Write the episode of `steps` steps from that seed as a GIF of at most 20 s. Returns its pace over real time."""
    stride = max(1, round(1 / (_FRAME_RATE * env.h)), math.ceil(steps / _MOST_FRAMES))
    observation, info = env.reset(seed=seed)
    agent.reset()
    frames: list[Any] = []
    for step in range(steps):
        observation, *_, info = env.step(agent(observation, info))
        if step % stride == 0 or step == steps - 1:
            if agent.takes_rho:
                env.rho = agent.rho  # which is what a frame shows
            frames.append(Image.fromarray(env.render()).quantize(method=Image.Quantize.FASTOCTREE))
    with atomic_write(path) as file:
        frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=1000 // _FRAME_RATE, loop=0)
    return stride * env.h * _FRAME_RATE
