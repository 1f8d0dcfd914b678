import os
import re
import shlex
import subprocess
import sys
import types
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from map_files import CIRCLE, degrees, gpx

from emompc_gym import Library, export_c

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def test_the_rl_tutorial_runs_and_its_policy_finishes_last(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("tutorial-rl.md", "py")), names := {})
    *_, (last, figures) = names["result"].summary().items()
    assert (last, figures["completion"]["mean"]) == ("mine", 1)
    assert not any(row["errors"] for row in names["rough"].summary().values())


def write_users_files(folder):
    """Those that the manual's commands name."""
    lap = degrees(np.column_stack([CIRCLE, 300 + CIRCLE[:, 0] / 50]))
    (folder / "lap.gpx").write_text(gpx(lap))
    (folder / "ride.gpx").write_text(gpx(lap[:50]))
    np.savetxt(folder / "model_car_track.csv", CIRCLE / 10, delimiter=",", header="x_m,y_m")
    np.savetxt(folder / "waypoints.csv", np.column_stack([CIRCLE, CIRCLE]) / 10, delimiter=",")
    (folder / "my_file.py").write_text(blocks("comparison.md", "python")[0].partition("\nresult =")[0])
    (folder / "puck.py").write_text(blocks("own-problem.md", "python")[0].partition("\nprint(")[0])
    (folder / "grid.toml").write_text("[grid]\nx = [0, 1, 5]\nvx = [-2, 0, 2]\nvy = [0, 2]\n")


# The README's other command is the one that CI begins with.
COMMANDS = [
    line.rpartition("&& .venv/bin/")[2]
    for page in ["../README.md", *sorted(path.name for path in DOCS.glob("*.md"))]
    for block in blocks(page, "sh")
    for line in block.splitlines()
    if not line.endswith("pytest")
]


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_runs_as_printed(command, tmp_path):
    write_users_files(tmp_path)
    shorter = " --steps 1" * ("controllers.learned" in command)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        shlex.split(command + shorter), cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    assert done.stdout


def test_the_cluster_example_runs_on_a_local_one(tmp_path, monkeypatch):
    import distributed

    class Local(distributed.LocalCluster):
        def __init__(self, **slurm):
            loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            super().__init__(n_workers=1, threads_per_worker=2, processes=False, **loopback)

        def scale(self, n=1, jobs=None):
            return super().scale(n)  # closing scales to 0, so that the workers stop before the scheduler

    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=Local))
    Path("few.toml").write_text('[problem]\nname = "race"\n[refine]\nmax_nodes = 60\n')
    exec(blocks("libraries.md", "py")[0].replace('"race-paper"', '"few.toml"'), {})
    assert Library.load("paper.npz").size > 32


def test_the_c_example_runs(tmp_path):
    export_c("race", tmp_path, env=gym.make("emompc_gym/RaceTrack-v0"))
    include, _, body = blocks("export.md", "c")[0].partition("\n")
    given = "emompc_real observation[16] = {0, 0, 0, 1}, state[5] = {0, 1}, parameters[4] = {0}, rho = 0.5;"
    check = "return status || !(steering < 0 && action == 2 * steering);"
    (tmp_path / "main.c").write_text(f"{include}\nint main(void) {{ {given} {body} {check} }}")
    subprocess.run(["cc", "main.c", "emompc.c", "-lm", "-o", "main"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "main"]).returncode == 0
