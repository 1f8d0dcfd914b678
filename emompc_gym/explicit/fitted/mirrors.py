"""The mirrors across which a network's control is made continuous.

A library sees one side of a mirror only, so a fit's error would leave a step where the sides meet: often just where the
plant settles. The mean over both images has none. Where the true control jumps there, the step is right and is kept.
"""

from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from ...common.checks import Floats
from ...pareto.solve import solve_pareto_many
from ...problem.problem import Problem
from ...problem.symbols import evaluate_rows
from ..axes import wall_planes
from ..recipe import Recipe
from .exact import whole_fronts

_MOST = 4  # images, each of which costs an evaluation


class Image(NamedTuple):
    """Affine maps of rows, each its own inverse; a last row is the offset."""

    points: Floats
    controls: Floats  # scaled to [-1, 1]


def apply(matrix: Floats, rows: np.ndarray) -> np.ndarray:
    return rows @ matrix[:-1] + matrix[-1]


def find_images(recipe: Recipe, threads: int, continuous: bool = False) -> list[Image]:
    """A group of them, the identity first. `continuous` spares the search for a jump."""
    problem, points = recipe.problem, recipe.grid.sample(48)
    images = [Image(*(np.eye(size + 1, size) for size in (len(recipe.grid), len(problem.control_names))))]
    for normal, offset in zip(*wall_planes(problem), strict=True):
        across = points[0] - 2 * (points[0] @ normal + offset) / (normal @ normal) * normal
        image = _image_at(problem, across, np.ptp(recipe.grid.bounds, axis=0))
        is_new = not any(np.allclose(image.points, known.points) for known in images)
        if 2 * len(images) <= _MOST and is_new:
            products = [Image(*map(_then, known, image)) for known in images]
            if all(
                _is_mirror(problem, each, points) and (continuous or not _jumps(recipe, each, points, threads))
                for each in products
            ):
                images += products
    return images


def _then(first: Floats, second: Floats) -> Floats:
    return np.vstack([first[:-1] @ second[:-1], apply(second, first[-1])])


def _maps(problem: Problem, points: Floats, scaled: Floats) -> tuple[Floats, Floats]:
    """The points' representatives, and what the representatives' scaled controls are at the points."""
    lifted, (lower, upper) = evaluate_rows(problem.functions["lift"], points), problem.control_range
    (controls,) = evaluate_rows(problem.functions["restore"], *lifted, lower + (1 + scaled) / 2 * (upper - lower))
    return evaluate_rows(problem.functions["reduce"], *lifted)[0], 2 * (controls - lower) / (upper - lower) - 1


def _image_at(problem: Problem, point: Floats, spans: Floats) -> Image:
    """The affine maps that the symmetries are near that point."""
    inputs, steps = len(problem.control_names), 1e-4 * np.where(spans > 0, spans, 1)
    moved = _maps(problem, point + np.eye(len(point) + 1, len(point)) * steps, np.zeros((len(point) + 1, inputs)))[0]
    slopes = ((moved[:-1] - moved[-1]) / steps[:, np.newaxis]).round(8)
    controls = _maps(problem, np.tile(point, (inputs + 1, 1)), np.eye(inputs + 1, inputs))[1]
    controls[:-1] -= controls[-1]
    return Image(np.vstack([slopes, (moved[-1] - point @ slopes).round(10)]), controls.round(10))


def _is_mirror(problem: Problem, image: Image, points: Floats) -> bool:
    scaled = np.random.default_rng(0).uniform(-1, 1, (len(points), len(problem.control_names)))
    (own, controls), (other, mirrored) = (
        _maps(problem, each, scaled) for each in (points, apply(image.points, points))
    )
    pairs = [(own, other), (apply(image.controls, controls), mirrored)]
    pairs += [(_then(matrix, matrix), np.eye(*matrix.shape)) for matrix in image]
    return all(np.allclose(a, b, atol=1e-6) for a, b in pairs)


def _jumps(recipe: Recipe, image: Image, points: Floats, threads: int) -> bool:
    """Whether the best control at a point that is its own image goes to one side, as round an obstacle dead ahead."""
    fixed, (lower, upper) = (points + apply(image.points, points)) / 2, recipe.problem.control_range
    fronts = solve_pareto_many(recipe.problem, fixed, recipe.solver, threads=threads, **asdict(whole_fronts(recipe)))
    firsts = [2 * (front.controls[:, 0] - lower) / (upper - lower) - 1 for front in fronts if front.status.feasible]
    return any(np.abs(first - apply(image.controls, first)).max() > 0.2 for first in firsts)
