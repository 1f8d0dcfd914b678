import gymnasium as gym
import numpy as np
import pytest
from cortex_m4 import CortexM4
from emompc_gym.controllers import EMOMPC

from emompc_gym import export_c, rollout


@pytest.mark.parametrize(
    ("library", "plant", "options", "most_instructions"),
    [("race-preview", "RaceTrack", {}, 18_250), ("hotlap-model", "HotLap", {"vehicle": "model"}, 169_500)],
)
def test_the_firmware_drives_a_lap_as_python_does_within_its_count(
    tmp_path, library, plant, options, most_instructions
):
    env, rho = gym.make(f"emompc_gym/{plant}-v0", **options), 0.8
    agent = EMOMPC(env, rho, library=library)
    reported = export_c(agent, tmp_path).flash_bytes
    chip = CortexM4(tmp_path, env.action_space.shape[0])

    run = rollout(env, lambda observation: chip(observation, rho), seed=0)
    assert run.finished
    np.testing.assert_allclose(run.objectives, rollout(env, agent, seed=0).objectives, rtol=1e-3)
    assert chip.flash_bytes < reported
    assert 0 < chip.stack_bytes < 2048

    counts = [chip.instructions(observation, rho) for observation in run.observations[:: len(run.actions) // 5]]
    assert agent.library.law.network.hidden.size < min(counts) <= max(counts) <= most_instructions
