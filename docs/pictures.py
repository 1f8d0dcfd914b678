"""Draw the manual's pictures again:  python docs/pictures.py [NAME ...]

The gallery's come from benchmarks/gallery.py, and baselines.png from benchmarks/baselines.py.
"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from emompc_gym.controllers import EMOMPC
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image

from emompc_gym import Library, compare, rollout, solve_pareto, validate
from emompc_gym.common.figures import rho_colours
from emompc_gym.race import RaceProblem, Track

DOCS = Path(__file__).parent
COLOURS = rho_colours()


def lap():
    """The README's animation: a hot lap in which rho is turned up and down again."""
    env = gym.make("emompc_gym/HotLap-v0", track="harbour")
    track, seconds, dial = env.unwrapped.track, [0, 16, 22, 42, 48], [0, 0, 1, 1, 0.3]
    turned = rollout(env, EMOMPC(env, lambda time, _: np.interp(time, seconds, dial)))

    def speed_along(run):
        return np.column_stack([run.observations[:, -1] * track.length, 3.6 * run.states[:, 3]])

    figure = Figure((8.8, 3.1), 100, layout="constrained")
    panels = figure.subplot_mosaic([["map", "dial"], ["map", "speed"]], width_ratios=[1, 1.5], height_ratios=[1, 7])
    panels["map"].plot(*track.position(np.linspace(0, track.length, 900)).T, color="0.87", linewidth=9)
    panels["map"].set(aspect="equal", frame_on=False, xticks=[], yticks=[])
    panels["dial"].imshow([np.linspace(0, 1, 24)], COLOURS, extent=(0, 1, -1, 1), aspect="auto")
    panels["dial"].set(frame_on=False, yticks=[], ylim=(-4, 4), xlim=(-0.08, 1.08))
    panels["dial"].set_xticks([0, 1], ["0: spare the tyres", "1: fastest"])
    for rho in (0, 1):
        panels["speed"].plot(*speed_along(rollout(env, EMOMPC(env, rho))).T, color="0.8", linewidth=1)
    panels["speed"].set(
        xlabel="distance (m); in grey, whole laps at ρ = 0 and 1", ylabel="km/h", xlim=(0, track.length)
    )
    panels["speed"].spines[["top", "right"]].set_visible(False)

    paths = {"map": turned.states[:, :2], "speed": speed_along(turned)}
    trails = {name: panels[name].add_collection(LineCollection([], linewidths=2.6, capstyle="round")) for name in paths}
    dots = {
        name: axes.plot([], [], "o", color="black", markersize=8, clip_on=False)[0] for name, axes in panels.items()
    }
    dots["dial"].set(markersize=14, markerfacecolor="white", markeredgewidth=2, in_layout=False)
    canvas, frames = FigureCanvasAgg(figure), []
    for step in range(1, len(turned.rho), 8):
        for name, path in paths.items():
            pieces = np.stack([path[:step], path[1 : step + 1]], axis=1)
            trails[name].set(segments=pieces, color=COLOURS(turned.rho[:step].round(1)), zorder=2)
            dots[name].set_data(path[step, :, np.newaxis])
        dots["dial"].set_data([turned.rho[step]], [0])
        panels["dial"].set_title(f"agent.rho = {turned.rho[step]:.2f}", family="monospace")
        canvas.draw()
        figure.set_layout_engine("none")
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    palette = frames[-1].quantize(128, Image.Quantize.MAXCOVERAGE)
    first, *later = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(DOCS / "lap.gif", save_all=True, append_images=later, duration=[70] * len(later) + [1500], loop=0)


def method():
    """The four ideas of how-it-works.md, on the race car."""
    figure = Figure((10, 7), layout="constrained")
    (plans, values), (places, grid) = figure.subplots(2, 2)
    front = solve_pareto(RaceProblem(horizon=20), [0, 0.6, 0, 0, 0.04], gains=True)
    scaled = (front.objectives - front.objectives.min(axis=0)) / np.ptp(front.objectives, axis=0)
    shades = COLOURS((1 + scaled[:, 0] - scaled[:, 1]) / 2)

    angles = np.linspace(-0.08, 0.68, 50)
    outer, centre, inner = (25j + radius * -1j * np.exp(1j * angles) for radius in (28, 25, 22))
    road = np.concatenate([outer, inner[::-1]])
    plans.fill(road.real, road.imag, color="0.92")
    plans.plot(centre.real, centre.imag, color="0.5", dashes=(5, 5), linewidth=1)
    for states, shade in zip(front.states, shades, strict=True):
        plans.plot(*states[:, :2].T, color=shade, linewidth=1.2)
    plans.plot(0, 0, ">", color="black", markersize=12)
    plans.annotate("the car", (0, 0), (-14, -20), textcoords="offset points")
    plans.annotate("keep to\nthe centre line", front.states[0, -1, :2], (12, -2.5), arrowprops={"arrowstyle": "-"})
    plans.annotate("cut the bend", front.states[-1, -1, :2], (4, 7), arrowprops={"arrowstyle": "-"})
    plans.set(aspect="equal", title="1. Pareto set: the best plans for one situation")
    plans.set_axis_off()

    values.scatter(front.objectives[:, 0], -front.objectives[:, 1], color=shades, zorder=3)
    for rho, offset in ((0, (25, 0)), (0.5, (15, -25)), (1, (-35, -30))):
        i = np.abs((1 + scaled[:, 0] - scaled[:, 1]) / 2 - rho).argmin()
        pointing = {"textcoords": "offset points", "arrowprops": {"arrowstyle": "->"}}
        values.annotate(f"ρ = {rho}", front.objectives[i] * [1, -1], offset, **pointing)
    values.set(xlabel="deviation from the centre line", ylabel="progress along the track", xticks=[], yticks=[])
    values.set_title("2. ρ picks one of them")

    track = Track.builtin("parkland")
    arc = np.linspace(0, track.length, 3000)
    places.plot(*track.position(arc).T, color="0.85", linewidth=8)
    curvature = track.curvature(arc)
    for i in np.flatnonzero(np.diff(np.sign(np.abs(curvature) - 0.012)) > 0):
        look = {"marker": (3, 0, np.degrees(track.heading(arc[i])) - 90), "markersize": 13, "color": "black"}
        places.plot(*track.position(arc[i]), markerfacecolor="black" if curvature[i] > 0 else "white", **look)
    places.set(aspect="equal", title="3. Symmetry: these situations are one", xticks=[], yticks=[], frame_on=False)
    places.set_xlabel("the same curvature: turned (black), or mirrored too (white)")

    library = Library.load("race")
    d, kappa = np.unique(library.points[:, 3:], axis=0).T
    grid.plot(kappa, d, ".", color="0.45", markersize=4)
    here = 0.032, 1.45
    around = [
        (axis[axis < value].max(), axis[axis > value].min()) for axis, value in zip((kappa, d), here, strict=True)
    ]
    grid.fill_between(around[0], *around[1], color="C0", alpha=0.3, linewidth=0)
    grid.plot(*here, ">", color="black", markersize=7)
    label = {"arrowprops": {"arrowstyle": "->"}, "bbox": {"color": "white"}}
    grid.annotate("now: blend the\nnodes around", here, (0.05, 1.9), **label)
    grid.set(xlabel="curvature (1/m)", ylabel="offset from the centre line (m)", xlim=(-0.1, 0.1), ylim=(-0.1, 2.6))
    grid.set_xticks([-0.1, -0.05, 0, 0.05, 0.1])
    grid.set_title("4. Library: a Pareto set at every node")
    figure.savefig(DOCS / "method.png", dpi=110)


def runs():
    for plant, name, options, rho in (
        ("RaceTrack", "race", {"track": "harbour"}, "heuristic"),
        ("HotLap", "hotlap", {"track": "harbour"}, 0.8),
        ("EVCruise", "cruise", {"route": "paper", "charge": 0.6}, "0,2000m:0.5,4000m:1"),
    ):
        env = gym.make(f"emompc_gym/{plant}-v0", **options)
        rollout(env, EMOMPC(env, rho)).plot(DOCS / f"{name}.png")


def comparison():
    compare("race").plot(DOCS / "compare-race.png")


def validation():
    validate("race", gym.make("emompc_gym/RaceTrack-v0", track="harbour")).plot(DOCS / "validation.png")


def verification():
    """The page's own example."""
    code = (DOCS / "verification.md").read_text(encoding="utf-8").split("```python\n")[1].split("```")[0]
    exec(code.replace('"lost.png"', repr(str(DOCS / "verification.png"))), {})


if __name__ == "__main__":
    pictures = {draw.__name__: draw for draw in (lap, method, runs, comparison, validation, verification)}
    for name in sys.argv[1:] or pictures:
        pictures[name]()
