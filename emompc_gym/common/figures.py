"""Making and saving figures."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .storage import atomic_write

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure
else:  # for annotations in modules that draw only when asked, since Matplotlib is slow to import
    Axes = Colormap = Figure = Any


@functools.cache
def rho_colours() -> Colormap:
    """From dark blue at rho = 0 to orange at 1, stopping short of a yellow that white would swallow."""
    from matplotlib import colormaps, colors

    return colors.ListedColormap(colormaps["plasma"](range(215)))


def make_figure(draw: Callable[[Figure], None], path: str | os.PathLike[str] | None) -> Figure:
    """With a path, the figure is saved and needs no display. Without, it is pyplot's, to be shown."""
    if path is None:
        from matplotlib.pyplot import figure as new_figure
    else:
        from matplotlib.figure import Figure as new_figure  # type: ignore[assignment]
    figure = new_figure(layout="constrained")
    draw(figure)
    if path is not None:
        with atomic_write(Path(path)) as file:
            figure.savefig(file, format=Path(path).suffix[1:] or "png", dpi=130)
    return figure


def plain(text: str) -> str:
    """Users' text, kept from being read as Matplotlib's mathematics, or as a label to leave out of a legend."""
    return (f" {text}" if text.startswith("_") else text).replace("$", r"\$")
