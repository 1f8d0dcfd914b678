"""A policy's file: an .npz of plain arrays. Each layer is a matrix from input to output, with its bias as last row."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...common.checks import Floats
from ...errors import InputError
from ...explicit.archive import Kind, read_archive, write_archive

POLICY = Kind("policy", version=1, members=("layer_0",), error=InputError, remedy="train")


def write_policy(path: Path, plant: str, layers: Sequence[np.ndarray], curve: Floats) -> None:
    """`curve` has a row for each update: steps, seconds, and the mean reward of a step."""
    arrays = {f"layer_{i}": layer for i, layer in enumerate(layers)}
    write_archive(path, {"plant": plant}, arrays | {"curve": curve}, POLICY)


def read_layers(path: Path, plant: str, inputs: int, outputs: int = 1) -> list[Floats]:
    header, arrays = read_archive(path, POLICY)
    if header.get("plant") != plant:
        raise InputError(f"{path} holds a policy for {header.get('plant')!r:.40}, not for {plant!r}")
    layers: list[Floats] = []
    while (layer := arrays.get(f"layer_{len(layers)}")) is not None:
        if layer.dtype.kind != "f" or layer.ndim != 2 or len(layer) != inputs + 1 or not np.isfinite(layer).all():
            raise InputError(f"{path}: layer {len(layers)} must be finite, with {inputs + 1} rows")
        layers.append(layer.astype(float))
        inputs = layer.shape[1]
    if inputs != outputs:
        raise InputError(
            f"{path}: the last layer must have {'one output' if outputs == 1 else f'{outputs} outputs'}, not {inputs}"
        )
    return layers
