import functools
import sys
from pathlib import Path

import gymnasium as gym
import nbformat
import pytest
from examples import CART_GRID, cart
from nbclient import NotebookClient

from emompc_gym import ProblemEnv, rho_slider


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem
)
def test_a_notebook_runs_and_draws_what_it_shows(path, tmp_path):
    def pictures(notebook):
        return sum(
            "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
        )

    notebook = nbformat.read(path, as_version=4)
    shown = pictures(notebook)
    for cell in notebook.cells:  # the manual's tutorial trains the same policy in full
        cell.source = cell.source.replace(".learn(400_000)", ".learn(40_000)")
        cell.source = cell.source.replace("STEPS = 400_000", "STEPS = 40_000")
    client = NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}, startup_timeout=300, iopub_timeout=60)
    if sys.platform != "win32":  # two kernels that start at once may pick the same port
        client.config.KernelManager.transport, client.config.KernelManager.ip = "ipc", str(tmp_path / "k")
    client.execute()
    assert pictures(notebook) == shown > 0


@pytest.mark.parametrize(
    "make",
    [
        *(functools.partial(gym.make, f"emompc_gym/{name}-v0") for name in ("RaceTrack", "HotLap", "EVCruise")),
        lambda: ProblemEnv(cart(), CART_GRID, max_steps=20),
    ],
)
def test_the_slider_redraws_both_pictures(make):
    slider, pictures = rho_slider(make()).children

    def drawn(rho):
        slider.value = rho
        return [bytes(picture.value) for picture in pictures.children]

    safe, fast = drawn(0.0), drawn(1.0)
    assert all(one != other for one, other in zip(safe, fast, strict=True))
    assert drawn(0.0) == safe
