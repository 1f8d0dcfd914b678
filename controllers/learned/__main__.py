"""python -m emompc_gym.controllers.learned --out FOLDER"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import click

from ...common.checks import Floats
from ...common.figures import make_figure
from .tasks import TASKS


@click.command(context_settings={"show_default": True})
@click.argument("plants", nargs=-1, type=click.Choice(list(TASKS)))
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="The folder to write to.")
@click.option("--steps", type=click.IntRange(min=1), help="For each plant.  [default: as for the shipped policies]")
@click.option("--seed", type=click.IntRange(min=0), default=0)
def main(plants: tuple[str, ...], out: Path, steps: int | None, seed: int) -> None:
    """Train the policies, each on a core of its own. Writes PLANT.npz, and the learning curves as learning.png."""
    out.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        from .training import train_into

        jobs = {plant: pool.submit(train_into, out / f"{plant}.npz", plant, steps, seed) for plant in plants or TASKS}
        curves = {plant: job.result() for plant, job in jobs.items()}
    make_figure(lambda figure: _draw(curves, figure), out / "learning.png")
    for plant, curve in curves.items():
        click.echo(f"{out / f'{plant}.npz'}: {curve[-1, 0]:,.0f} steps in {curve[-1, 1] / 60:.1f} minutes")


def _draw(curves: dict[str, Floats], figure: Any) -> None:
    figure.set_size_inches(4.5 * len(curves), 3)
    for axes, (plant, curve) in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves.items(), strict=True):
        axes.semilogx(curve[:, 0], curve[:, 2], linewidth=1)
        axes.set(
            title=f"{plant}, {curve[-1, 1] / 60:.0f} minutes", xlabel="steps", ylabel="mean training reward a step"
        )
        axes.grid(linewidth=0.4)


if __name__ == "__main__":
    main()
