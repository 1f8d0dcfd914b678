"""A slider for rho in a notebook."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..environment.single import objective_count, unwrap
from ..errors import InputError
from .agents import Adapted, find_agent, is_factory
from .rollout import Rollout, rollout


def rho_slider(env: gym.Env, agent: Any = "emompc", rho: float = 0.5) -> Any:
    """A notebook widget that drives the episode again whenever its slider moves.

    It shows the run between those at rho = 0 and 1, and marks its result on the closed-loop front. It needs the extra
    `notebooks`.

    Args:
        env: a single environment with two objectives.
        agent: anyone's agent, in any form that `compare` takes.
        rho: where the slider starts, from 0 to 1.

    Returns:
        An `ipywidgets.VBox`. Make it the last line of a cell to show it.
    """
    try:
        import ipywidgets as widgets
    except ImportError:
        raise InputError("rho_slider needs ipywidgets; install emompc_gym with its extra [notebooks]") from None
    from .live import FrontPicture, RunPicture

    plant, found = unwrap(env), find_agent(agent)
    if (count := objective_count(env)) != 2:
        raise InputError(f"one slider suits two objectives, not {count}")
    driver = Adapted(found(env) if is_factory(found) else found, plant)

    def drive(value: float) -> Rollout:
        driver.rho = value
        return rollout(env, driver, seed=0)

    runs = [drive(each) for each in np.linspace(0, 1, 11)]
    pictures: list[RunPicture | FrontPicture] = [RunPicture(plant, runs), FrontPicture(plant, runs)]
    slider = widgets.FloatSlider(rho, min=0, max=1, step=0.05, description="ρ")
    images = [widgets.Image(format="png", layout={"width": width}) for width in ("62%", "36%")]

    def redraw(_: Any = None) -> None:
        run = drive(slider.value)
        for image, picture in zip(images, pictures, strict=True):
            image.value = picture.png(run, slider.value)

    slider.observe(redraw, "value")
    redraw()
    return widgets.VBox([slider, widgets.HBox(images, layout={"align_items": "center"})])
