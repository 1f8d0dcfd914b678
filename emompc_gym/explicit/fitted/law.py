"""The control law of a fitted library."""

from collections.abc import Mapping
from dataclasses import asdict
from importlib import resources
from typing import Any, Self

import numpy as np

from ...codegen.wide import LONG
from ...common.checks import Flags, Floats
from ...pareto.front import Front
from ...pareto.solve import solve_pareto
from ...pareto.status import Status
from ..grid.coverage import coverage
from ..law import ControlLaw
from ..recipe import Recipe
from .dial import Dial
from .exact import whole_fronts
from .network import Network, Tables, evaluate, layer_as_c, look_up, make_tables

_WEIGHTS = ("first", "hidden", "last", "offsets")  # stored in single precision


class FittedLaw(ControlLaw):
    """`points` are a sample of where it was fitted, and `statuses` those of the solves there."""

    file_format = 4

    def __init__(self, recipe: Recipe, network: Network, dial: Dial, points: Floats, statuses: np.ndarray) -> None:
        super().__init__(recipe, recipe.stored_steps)
        self.network, self.dial, self._points, self._statuses = network, dial, points, statuses

    @classmethod
    def from_arrays(cls, recipe: Recipe, arrays: Mapping[str, np.ndarray]) -> Self:
        _check(recipe, arrays)
        network = Network._make(np.array(arrays[name], float, order="C") for name in Network._fields)
        dial = Dial(np.array(arrays["dial"], float, order="C"), bool(arrays["weighted"]))
        return cls(recipe, network, dial, arrays["points"].astype(float), arrays["statuses"])

    def arrays(self) -> dict[str, np.ndarray]:
        own = {
            name: array.astype("<f4" if name in _WEIGHTS else "<f8") for name, array in self.network._asdict().items()
        }
        own |= {"dial": self.dial.tables, "weighted": np.array(self.dial.weighted, np.uint8)}
        return own | {"points": self._points.astype("<f4"), "statuses": self._statuses}

    def compiled(self, steps: int) -> tuple[Any, Tables]:
        bounds = np.tile(self.recipe.problem.control_range, steps)
        return look_up, make_tables(self.network, self.dial.tables, bounds, self._covered())

    def _covered(self) -> Floats:
        box = self.network.box
        return np.where(box[0] < box[1], box, coverage(self.recipe))

    @property
    def weight_count(self) -> int:
        return sum(getattr(self.network, name).size for name in _WEIGHTS)

    def controls(self, points: Floats, weights: Floats) -> Floats:
        return evaluate(self.compiled(self.steps)[1], points, self.dial.positions(weights))[0].reshape(
            len(points), self.steps, -1
        )

    def outside(self, points: Floats) -> Flags:
        return evaluate(self.compiled(1)[1], points, np.zeros((len(points), len(self.dial.tables) - 1)))[1] > 0

    def node_points(self) -> Floats:
        return self._points.copy()

    def node_statuses(self) -> np.ndarray:
        return self._statuses

    def front_near(self, point: Floats) -> tuple[Floats, Front]:
        return point, solve_pareto(self.recipe.problem, point, self.recipe.solver, **asdict(whole_fronts(self.recipe)))

    def as_c(self, bits: int) -> tuple[str, dict[str, int | np.ndarray]]:
        net, bounds = self.network, self.recipe.problem.control_range
        layers = {"first_layer": net.first, "hidden_layers": net.hidden, "last_layer": net.last[:, : bounds.shape[1]]}
        units = np.array([np.abs(each).max().clip(1e-30) / 32767 if bits == 16 else 1.0 for each in layers.values()])
        stored = {
            name: np.rint(each / unit).astype(np.int16) if bits == 16 else each.astype(np.float32)
            for (name, each), unit in zip(layers.items(), units, strict=True)
        }
        layer = layer_as_c("layer", "int16_t" if bits == 16 else "float", "WIDTH")
        return layer + resources.files(__package__).joinpath("look_up.c").read_text(encoding="ascii"), {
            **{"IMAGES": len(net.first), "LAYERS": len(net.hidden), "WIDTH": net.first.shape[2]},
            **{"DIAL_ENTRIES": self.dial.tables.shape[1], "dial": self.dial.tables, "bounds": bounds, "units": units},
            **{name: getattr(net, name) for name in ("centre", "spread", "box", "axes", "slabs")},
            **{"covered": self._covered(), "offsets": net.offsets[: bounds.shape[1]], **stored},
        }


def _check(recipe: Recipe, arrays: Mapping[str, np.ndarray]) -> None:
    """The kernels trust all of this."""
    count, objectives = len(recipe.grid), len(recipe.problem.objective_names)
    inputs, outputs = count + objectives - 1, recipe.stored_steps * len(recipe.problem.control_names)
    (images, _, width), layers, samples = arrays["first"].shape, len(arrays["hidden"]), len(arrays["points"])
    shapes = {
        **{"centre": (inputs,), "spread": (inputs,), "box": (2, count), "axes": (count, count), "slabs": (2, count)},
        **{
            "first": (images, inputs + 1, width),
            "hidden": (layers, width + 1, width),
            "last": (images, outputs, width),
        },
        **{"offsets": (outputs,), "dial": (objectives, max(2, arrays["dial"].shape[1])), "weighted": ()},
        **{"points": (samples, count), "statuses": (samples,)},
    }
    for name, shape in shapes.items():
        if arrays[name].shape != shape or not arrays[name].size or (name == "first" and width % LONG):
            raise ValueError(f"{name} does not match the recipe")
        if (
            arrays[name].dtype.kind != ("u" if name in ("weighted", "statuses") else "f")
            or not np.isfinite(arrays[name]).all()
        ):
            raise ValueError(f"{name} holds other than finite numbers")
    if (arrays["spread"] <= 0).any() or arrays["statuses"].max() > max(Status):
        raise ValueError("a spread or status is out of range")
