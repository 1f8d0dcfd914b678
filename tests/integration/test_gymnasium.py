import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC
from moviepy import VideoFileClip

from emompc_gym import Recipe, build_library, rollout
from emompc_gym.race import RaceProblem

names = pytest.mark.parametrize("name", ["emompc_gym/RaceTrack-v0", "emompc_gym/EVCruise-v0"])


@names
def test_record_video_writes_a_file(name, tmp_path):
    env = gym.wrappers.RecordVideo(
        gym.make(name, render_mode="rgb_array", max_episode_steps=19), str(tmp_path / "film")
    )
    rollout(env, EMOMPC(env))
    last = env.unwrapped.render()
    env.close()
    with VideoFileClip(next((tmp_path / "film").glob("*.mp4"))) as clip:
        assert clip.duration == pytest.approx(20 * env.unwrapped.h, abs=0.11)
        assert np.abs(list(clip.iter_frames())[-1].astype(int) - last).mean() < 4


@names
@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_worker_processes_equal_the_batch_also_after_a_build(name, context):
    def make():
        axes = dict.fromkeys(("v_y", "r", "xi"), (-0.1, 0.1)) | {"d": (0, 1), "kappa": (-0.01, 0.01)}
        assert build_library(Recipe(RaceProblem(), axes), progress=False).control([0, 0, 0, 0.5, 0], 0)[0] < 0
        return gym.make(f"emompc_gym:{name}", random_start=True)

    make()  # in the parent first; threads and compiled code must then still work in its children
    workers, batch = gym.vector.AsyncVectorEnv([make] * 2, context=context), gym.make_vec(name, 2, random_start=True)
    try:
        agent, (observations, _) = EMOMPC(batch), workers.reset(seed=0)
        batch.reset(seed=0)
        for _ in range(200):
            actions = agent(observations)
            observations = workers.step(actions)[0]
            np.testing.assert_array_equal(observations, batch.step(actions)[0])
    finally:
        workers.close(terminate=True)


@pytest.mark.parametrize("mode", ["next_step", "same_step", None])
def test_numpy_to_torch_keeps_the_ending(mode):
    import torch

    race = "emompc_gym/RaceTrack-v0"
    env = (
        gym.wrappers.vector.NumpyToTorch(gym.make_vec(race, 2, autoreset_mode=mode))
        if mode
        else gym.wrappers.NumpyToTorch(gym.make(race))
    )
    env.reset(seed=0)
    while not torch.as_tensor((result := env.step(torch.ones(env.action_space.shape)))[2]).all():
        pass
    info = result[4].get("final_info", result[4])
    assert set(info["ending"] if mode else [info["ending"]]) <= {"off_track", "spun"}
    assert isinstance(info["objectives"], torch.Tensor)


def test_array_conversion_over_worker_processes_gets_through_an_ending():
    envs = gym.make_vec("emompc_gym/RaceTrack-v0", 2, vectorization_mode="async")
    envs = gym.wrappers.vector.ArrayConversion(envs, np, np)
    try:
        envs.reset(seed=0)
        infos = [envs.step(np.ones((2, 1), np.float32))[4] for _ in range(60)]
    finally:
        envs.close()
    assert {ending for info in infos for ending in info.get("ending", ())} & {"off_track", "spun"}
