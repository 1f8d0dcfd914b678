"""A slider for rho in a notebook."""

import io
from typing import Any

import gymnasium as gym
import numpy as np

from ..common.checks import Floats
from ..common.figures import plain, rho_colours
from ..environment.single import simulator_of, unwrap
from ..errors import InputError
from .agents import Adapted, find_agent, is_factory
from .rollout import Rollout, rollout

_DPI = 62


def rho_slider(env: gym.Env, agent: Any = "emompc", rho: float = 0.5) -> Any:
    """A widget that drives the episode again whenever its slider moves, and marks the result on the closed-loop front.

    It needs the extra `notebooks`. `agent` may be anyone's, as for `compare`.
    """
    try:
        import ipywidgets as widgets
    except ImportError:
        raise InputError("rho_slider needs ipywidgets; install emompc_gym with its extra [notebooks]") from None
    from matplotlib.figure import Figure

    plant, found = unwrap(env), find_agent(agent)
    if plant.reward_dim != 2:
        raise InputError(f"one slider suits two objectives, not {plant.reward_dim}")
    driver = Adapted(found(env) if is_factory(found) else found, plant)

    def drive(value: float) -> tuple[Rollout, Floats]:
        driver.rho = value
        run = rollout(env, driver, seed=0)
        return run, plant.plant.score(run).objectives if run.finished else np.full(2, np.nan)

    front = Figure((4.6, 4.2), layout="constrained")
    first, second = (plain(name).replace("^2", "²") for name in simulator_of(env).plant.score_names)
    axes = front.add_subplot(xlabel=second, ylabel=first)
    axes.plot(*np.array([drive(each)[1] for each in np.linspace(0, 1, 11)]).T[::-1], ".-", color="0.5")
    axes.grid(linewidth=0.4)
    (mark,) = axes.plot([], [], "o", markersize=12)
    slider = widgets.FloatSlider(rho, min=0, max=1, step=0.05, description="ρ")
    pictures = [widgets.Image(format="png", layout={"width": width}) for width in ("64%", "34%")]

    def redraw(_: Any = None) -> None:
        run, point = drive(slider.value)
        episode = Figure(layout="constrained")
        plant.plant.draw(run, plant.course, episode)
        mark.set(data=point[::-1, np.newaxis], color=rho_colours()(float(slider.value)))
        axes.set_title(f"Closed-loop front, ρ = {slider.value:.2f}")
        for picture, figure, dpi in zip(pictures, (episode, front), (_DPI, 80), strict=True):
            figure.savefig(content := io.BytesIO(), format="png", dpi=dpi)
            picture.value = content.getvalue()

    slider.observe(redraw, "value")
    redraw()
    return widgets.VBox([slider, widgets.HBox(pictures, layout={"align_items": "center"})])
