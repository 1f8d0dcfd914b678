"""The picture of one node: its front, and the trajectories that its controls predict."""

from dataclasses import asdict

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..common.checks import Floats
from ..common.figures import plain, rho_colours
from ..pareto.front import Front
from ..pareto.solve import solve_pareto
from ..problem import transcription
from ..problem.symbols import evaluate_rows
from .recipe import Recipe
from .shipped import as_installed

_MOST_PANELS = 6


def draw_node(recipe: Recipe, point: Floats, stored: Front, figure: Figure) -> None:
    problem = recipe.problem
    where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(problem.coordinates, point, strict=True))
    figure.suptitle(
        plain(f"{'Point' if recipe.fit else 'Node'} {where}: {stored.status.name.lower()}"),
        fontsize="medium",
        wrap=True,
    )
    # A library that keeps only the first steps has the node solved again; IPOPT does so without compiling.
    whole = stored
    if stored.controls.shape[1] < problem.horizon:
        whole = solve_pareto(problem, point, "ipopt", **asdict(recipe.settings))
    state, parameters = evaluate_rows(problem.functions["lift"], np.tile(point, (len(whole), 1)))
    paths = evaluate_rows(transcription.horizon(problem), state, whole.controls.reshape(len(whole), -1), parameters)[2]
    paths = paths.reshape(len(whole), problem.horizon + 1, state.shape[1])
    held = np.concatenate([whole.controls, whole.controls[:, -1:]], axis=1)
    series = [(name, held[:, :, i], "steps-post") for i, name in enumerate(problem.control_names)]
    series = [*series, *((name, paths[:, :, i], "default") for i, name in enumerate(problem.state_names))][
        :_MOST_PANELS
    ]

    lower_rows = -(-len(series) // 3)
    figure.set_size_inches(11, 4 + 2.1 * lower_rows)
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=[4, 2.1 * lower_rows])[:, 0]
    front, *plane = top.subplots(1, 1 + (state.shape[1] > 1), squeeze=False)[0]
    shades = ScalarMappable(Normalize(0, 1), rho_colours())
    front.scatter(*stored.objectives[:, :2].T, color=shades.to_rgba(_shade(recipe, stored)))
    front.set(title="Front", xlabel=plain(problem.objective_names[0]), ylabel=plain(problem.objective_names[1]))
    label = "ρ" if stored.objectives.shape[1] == 2 else f"{plain(problem.objective_names[2])}, least to greatest"
    label = "position along the front" if recipe.fit and label == "ρ" else label
    top.colorbar(shades, ax=[front, *plane], label=label)

    colours = shades.to_rgba(_shade(recipe, whole))
    for axes in plane:
        axes.set_prop_cycle(color=colours)
        axes.plot(paths[:, :, 0].T, paths[:, :, 1].T, linewidth=1.2)
        axes.set(
            title="Predicted trajectories", xlabel=plain(problem.state_names[0]), ylabel=plain(problem.state_names[1])
        )
        if draw_scene := getattr(as_installed(problem, recipe.grid), "draw_scene", None):
            draw_scene(axes, dict(zip(problem.coordinates, point, strict=True)))
    for i, (name, values, style) in enumerate(series):
        axes = bottom.add_subplot(lower_rows, 3, i + 1, xlabel="step", ylabel=plain(name))
        axes.set_prop_cycle(color=colours)
        axes.plot(values.T, drawstyle=style, linewidth=1)


def _shade(recipe: Recipe, front: Front) -> Floats:
    """The rho that selects each point; with more objectives, its share of the third's range."""
    scaled = np.nan_to_num(front.objectives - front.objectives.min(axis=0)) / np.ptp(front.objectives, axis=0).clip(
        1e-300
    )
    if scaled.shape[1] > 2:
        return scaled[:, 2]
    if recipe.settings.weights and not recipe.fit:
        return np.linspace(0, 1, len(front))
    return np.interp((1 + scaled[:, 0] - scaled[:, 1]) / 2, recipe.dial, np.linspace(0, 1, len(recipe.dial)))
