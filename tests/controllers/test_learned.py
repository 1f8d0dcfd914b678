import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import Learned
from emompc_gym.controllers.learned.weights import write_policy

from emompc_gym import InputError, Library

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize(("plant", "argument"), [("RaceTrack", "track"), ("EVCruise", "route")])
@pytest.mark.slow
def test_it_finishes_unseen_courses_and_trades_the_objectives(plant, argument):
    envs = gym.make_vec(
        f"emompc_gym/{plant}-v0", 12, autoreset_mode="disabled", **{argument: [f"random-{i}" for i in range(4)]}
    )
    agent, (observations, _), ended = Learned(envs, rho=np.repeat([0, 0.5, 1], 4)), envs.reset(seed=0), np.zeros(1)
    while not ended.all():
        observations, _, terminated, truncated, info = envs.step(agent(observations))
        ended = terminated | truncated
    assert info["finished"].all()
    assert not np.any(info.get("stops_run", 0))
    changes = np.diff(info["objectives"].reshape(3, 4, 2), axis=0)
    assert (changes * [1, -1] > 0).all()


@pytest.mark.slow
def test_it_needs_no_pytorch():
    code = "import sys, emompc_gym.controllers as c, emompc_gym.race as r\n"
    code += "c.Learned(r.RaceTrackEnv())([0] * 16); print('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "False\n"


def test_a_file_of_format_1_gives_the_network_that_it_holds(race):
    # One hidden unit, tanh(0.5 - d), and the output is half of it.
    observation = np.zeros(16, np.float32)
    observation[3] = 1.5
    action = Learned(race, weights=DATA / "policy-v1.npz")(observation)
    assert action == pytest.approx(0.5 * np.tanh(-1))


def test_wrong_files_are_named(race, tmp_path):
    shutil.copy(DATA / "library-v1.npz", tmp_path / "library.npz")
    write_policy(tmp_path / "cruise.npz", "cruise", [np.zeros((14, 1))], np.zeros((1, 3)))
    write_policy(tmp_path / "short.npz", "race", [np.zeros((14, 1))], np.zeros((1, 3)))
    (tmp_path / "cut.npz").write_bytes((DATA / "policy-v1.npz").read_bytes()[:-40])
    messages = {"library": "not an emompc_gym policy", "cruise": "for 'cruise'", "short": "21 rows", "cut": "truncated"}
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            Learned(race, weights=tmp_path / f"{name}.npz")
    with pytest.raises(InputError, match="not an emompc_gym library"):
        Library.load(DATA / "policy-v1.npz")
