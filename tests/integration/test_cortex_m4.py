import gymnasium as gym
import numpy as np
import pytest
from cortex_m4 import CortexM4
from emompc_gym.controllers import EMOMPC
from rail import cartpole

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


@pytest.mark.usefixtures("short_verdicts")
@pytest.mark.filterwarnings("ignore:.*library.* missed its check")
def test_the_guarded_cartpole_keeps_its_rail_within_its_count(tmp_path):
    """Its library is too hasty to be good, so that the guard has work to do."""
    env, rho = cartpole(kind="fitted", budget=300), 0.0
    plain, guarded = (EMOMPC(env, rho, guard=guard) for guard in (False, True))
    export_c(guarded, tmp_path)
    chip, seen = CortexM4(tmp_path, 1), {}

    def firmware(observation):
        action = chip(observation, rho)
        seen.setdefault(chip.status, []).append(observation)
        return action

    starts = [{"state": [x, theta, v, 0]} for x, theta, v in [(0.6, 0.2, 1), (0.8, 0.1, 0.5), (0.3, 0.3, 1.5)]]
    assert max(rollout(env, plain, options=start).info["violation"] for start in starts) > 0.01
    for start in starts:
        run = rollout(env, firmware, options=start)
        assert (run.finished, run.info["violation"]) == (True, 0)
    firmware(np.array([0.99, 0.3, 2, 2]))
    passed, replaced, unsafe = ([chip.instructions(each, rho) for each in seen[status][:3]] for status in (0, 2, 3))
    # A decision that passes makes one prediction, so this bounds every decision.
    assert max(*replaced, *unsafe) <= guarded.guard_decisions.most_predictions * max(passed) <= 2_000_000
