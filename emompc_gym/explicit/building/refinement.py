"""Growing an adaptive library: probe it at random states, and halve the cells that err along the axis at fault.

Cells are halved a plane at a time, the one that is predicted to gain most for each new node. A whole plane shares its
nodes and keeps the control continuous, so a part of one is taken only if the probes show that the error is confined to
it.

Every cell of the initial grid gets equally many probes, and a build costs about three solves for each node. Where the
exact control jumps between two minima, the mean of two controls costs more than either. Such jumps are located to 1/64
of a range, and errors that come only from that are not held against the tolerance.
"""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.checks import Flags, Floats, Integers
from ...common.copies import joined
from ...errors import InputError
from ...problem.symbols import evaluate_rows
from ..exact.checkpoint import Checkpoint
from ..exact.entries import Entries
from ..exact.jumps import cell_gaps, front_gaps
from ..exact.solver import Exact
from ..grid.cells import STEPS, Cells, Splitter, cells_of, points_at
from ..grid.laws import AdaptiveLaw, GridLaw
from ..recipe import Recipe
from .estimate import announce, node_bar

WITHIN = 0.99  # the share of fresh probes that must keep the tolerance
_RESERVE = 0.9  # of the tolerance, since that share is itself an estimate
_PROBES, _CONFIRMING = 300, 2000  # fresh ones in a round, at least; and before stopping
_TRACED = 60  # probes whose error is traced to the axes, in a round
_GROWTH = 0.15  # of the cells, in a round
_FEW_CELLS = 300  # below that, rounds take half as many of both and grow twice as fast
_NEGLIGIBLE = 1e-4  # an error that no budget is spent on
_LARGE = 0.1  # errors beyond it count no more, or a jump would draw the whole budget
_NARROWEST_AT_A_JUMP = 1 / 64  # of an axis's range
_CONFINED, _EVIDENCE = 0.35, 4  # a part has at most this share of a plane's nodes, with this many probes for each cell
_MOST_PROBES = 4  # for each node of the budget. Then rounds take every plane, and at twice as many the build ends
_SOLVES_A_NODE = 3  # with its probes; for the estimate alone


def build_adaptively(
    recipe: Recipe, start: GridLaw | None, checkpoint: Checkpoint | None, threads: int, client: Any, progress: bool
) -> AdaptiveLaw:
    exact = Exact(recipe, threads, client, checkpoint)
    if progress:
        known = len(start.entries.counts) if start else 0
        solves = max(0, _SOLVES_A_NODE * (recipe.most_nodes - known) - exact.resumed)
        resumed = f"{exact.resumed:,} solves" if exact.resumed else ""
        announce(recipe, f"up to {recipe.most_nodes:,}", resumed, solves, threads, client)
    cells = start.cells if isinstance(start, AdaptiveLaw) else cells_of(recipe.grid)
    if start is None:
        entries = exact.solve(cells.points(recipe.grid))
    else:
        missing = [(0, 0), (0, 0), (0, recipe.problem.horizon - recipe.stored_steps), (0, 0)]
        entries = start.entries._replace(controls=np.pad(start.entries.controls, missing, constant_values=np.nan))
    refiner = Refiner(recipe, exact, entries, cells)

    with node_bar(recipe.max_nodes, progress) as bar:

        def report(nodes: int, error: float) -> None:
            bar.set_postfix_str(f"error {error:.3g}", refresh=False)
            bar.update(nodes - bar.n)

        reached = refiner.run(report)
        bar.total = bar.n
    if recipe.tolerance and reached > recipe.tolerance:
        cause = "max_nodes" if len(refiner.cells.places) > 0.9 * recipe.most_nodes else "the smallest cells"
        reason = f"{cause} stopped the refinement at an error of {reached:.3g}"
        print(f"The tolerance of {recipe.tolerance:g} was not reached: {reason}.", file=sys.stderr)
    elif progress:
        jumps = ", but for those right at a jump" if np.isfinite(refiner.cells.gaps).any() else ""
        print(f"{WITHIN:.0%} of fresh probes are within {reached:.3g} of the control's range{jumps}.", file=sys.stderr)
    controls = np.ascontiguousarray(refiner.entries.controls[:, :, : recipe.stored_steps])
    return AdaptiveLaw(recipe, refiner.entries._replace(controls=controls), refiner.cells)


class Probes(NamedTuple):
    points: Floats
    levels: Integers
    controls: Floats  # the exact first ones


class Plane(NamedTuple):
    priority: float
    axis: int
    leaves: Integers


class Refiner:
    """`entries` may lack their later steps, as NaN. Such a node is solved again only if its cell is halved."""

    def __init__(self, recipe: Recipe, exact: Exact, entries: Entries, cells: Cells) -> None:
        self._recipe, self._exact, self._grid = recipe, exact, recipe.grid
        self._first_steps = recipe.replace(stored_steps=1)
        self._splitter, self._rng = Splitter(cells, recipe.grid), np.random.default_rng(0)
        self.entries, self.cells, self._points = entries, cells, cells.points(recipe.grid)
        self._probes = Probes(np.zeros((0, len(self._grid))), np.zeros(0, int), np.zeros((0, len(exact.ranges))))
        self._own_gaps = cells.gaps.copy()  # along each node's front, or inherited
        self._leaf_gaps = np.full(len(cells.corners), np.inf, np.float32)
        self._most_probes = _MOST_PROBES * max(recipe.most_nodes, 5000)
        self._smallest: set[int] = set()  # leaves that may not be halved along the axes that matter
        whole = np.isfinite(entries.controls[:, :, -1]).reshape(len(self._points), -1).min(axis=1)
        self._find_jumps(np.flatnonzero(whole), np.flatnonzero(whole[cells.corners].all(axis=1)))

    def run(self, report: Callable[[int, float], None]) -> float:
        """Returns the error that WITHIN of the last fresh probes kept. `report` gets the nodes and that, each round."""
        aim, last = _RESERVE * (self._recipe.tolerance or _NEGLIGIBLE), False
        while True:
            usual = max(_PROBES // self._speed_up, len(self.cells.corners) // (2 if self._recipe.tolerance else 20))
            fresh = self._draw(max(usual, _CONFIRMING) if last else usual)
            errors, leaves, at_jump = self._errors()
            smallest = np.isin(leaves, list(self._smallest))
            counted = errors[fresh][~(at_jump & smallest)[fresh]]
            reached = float(np.quantile(counted, WITHIN, method="higher")) if len(counted) else 0.0
            report(len(self._points), reached)
            weights = np.where(at_jump, 0.25, 1) * np.minimum(errors, _LARGE) * (errors > aim)
            weights[smallest] = 0
            done = reached <= aim or not weights.any() or not self._refine(leaves, weights)
            done |= len(self._probes.points) > 2 * self._most_probes
            if done and last:
                return reached
            last = done

    @property
    def _speed_up(self) -> int:
        return 2 if len(self.cells.corners) < _FEW_CELLS else 1

    def _draw(self, count: int) -> slice:
        """More probes, evenly from the grid's cells, so that its packing says where to look. Returns their rows."""
        grid, maps, first = self._grid, self._recipe.problem.functions, len(self._probes.points)
        points = points_at(grid, self._rng.random((count, len(grid))) * (np.array(grid.shape) - 1) * STEPS)
        reduced = evaluate_rows(maps["reduce"], *evaluate_rows(maps["lift"], points))[0]
        points = np.where(np.isfinite(reduced), reduced, points).clip(grid.bounds[0], grid.bounds[1])
        levels = self._rng.integers(len(self._exact.weights), size=count)
        plans = self._exact.plans(points, levels)
        if not first and not plans.feasible.any():
            raise InputError(f"none of {count} states from the grid's range has a feasible control; narrow the range")
        fresh = (array[plans.feasible] for array in (points, levels, plans.controls[:, 0]))
        self._probes = joined([self._probes, Probes._make(fresh)])
        return slice(first, None)

    def _errors(self) -> tuple[Floats, Integers, Flags]:
        """Each probe's error and leaf, and whether it is only on the wrong side of a jump."""
        law, probes = AdaptiveLaw(self._first_steps, self.entries, self.cells), self._probes
        controls, leaves = law.controls(probes.points, self._exact.weights[probes.levels]), law.leaves(probes.points)
        errors = self._exact.distance(controls[:, 0], probes.controls)
        return errors, leaves, errors > self._leaf_gaps[leaves]

    def _refine(self, leaves: Integers, weights: Floats) -> bool:
        """One round. Returns False if the budget had room for no plane that is worth its nodes."""
        planes = sorted(self._planes(leaves, weights), key=lambda plane: -plane.priority)
        halved: set[int] = set()
        drags = len(self._probes.points) > self._most_probes  # as it may along many jumps
        growth, least = (1, 0) if drags else (_GROWTH * self._speed_up, 0.2)
        for priority, axis, own in planes:
            if len(halved) >= growth * len(self.cells.corners) or priority < least * planes[0].priority:
                break
            if halved.isdisjoint(own.tolist()) and self._splitter.halve(own, axis, self._recipe.most_nodes):
                halved |= set(own.tolist())
        if halved:
            self._complete(np.array(sorted(halved)))
        return bool(halved) or not planes

    def _planes(self, leaves: Integers, weights: Floats) -> list[Plane]:
        cells, count = self.cells, max(_TRACED // self._speed_up, len(self.cells.corners) // 50)
        drawn = np.searchsorted(np.cumsum(weights), (np.arange(count) + self._rng.random()) / count * weights.sum())
        rows, votes = np.unique(drawn.clip(max=len(weights) - 1), return_counts=True)
        own, lowest, highest = leaves[rows], cells.corners[:, 0], cells.corners[:, -1]
        low, high = self._points[lowest], self._points[highest]
        widths = (high - low) / np.ptp(self._grid.bounds, axis=0).clip(1e-300)
        traced = Probes(*(array[rows] for array in self._probes))
        causes = self._exact.axis_errors(*traced, low[own], high[own]) + 1e-6 * widths[own]
        narrowest = np.where(np.isfinite(self._leaf_gaps), _NARROWEST_AT_A_JUMP, 0)[:, np.newaxis]
        may_halve = (cells.places[highest] - cells.places[lowest] > 1) & (widths > 1.01 * narrowest)
        shares = may_halve[own] * causes / causes.sum(axis=1, keepdims=True).clip(1e-300)
        unsplittable = shares.sum(axis=1) < 0.1
        self._smallest |= set(own[unsplittable].tolist())
        gains = shares * (votes * ~unsplittable)[:, np.newaxis]

        scores, evidence = np.bincount(leaves, weights, len(low)), np.bincount(leaves, minlength=len(low))
        middles, planes = cells.places[lowest] + cells.places[highest], []
        for axis in range(len(self._grid)):
            for middle in np.unique(middles[own[gains[:, axis] > 0], axis]):
                crossed = np.flatnonzero((middles[:, axis] == middle) & may_halve[:, axis])
                crossed = crossed[np.argsort(-scores[crossed], kind="stable")]
                erring = crossed[: np.searchsorted(np.cumsum(scores[crossed]), 0.95 * scores[crossed].sum()) + 1]
                few, many = (len(np.unique(cells.corners[some])) for some in (erring, crossed))
                confined = few <= _CONFINED * many and evidence[crossed].mean() >= _EVIDENCE
                chosen, cost = (erring, few) if confined else (crossed, many)
                planes.append(Plane(gains[middles[own, axis] == middle, axis].sum() / cost, axis, chosen))
        return planes

    def _complete(self, halved: Integers) -> None:
        """Solve the nodes that halving these leaves has made, and look for jumps in the halves."""
        splitter, old_nodes, old_leaves = self._splitter, len(self._points), len(self.cells.corners)
        if len(splitter.places) > old_nodes:
            points = points_at(self._grid, np.array(splitter.places[old_nodes:]))
            self._points = np.vstack([self._points, points])
            self.entries = joined([self.entries, self._exact.solve(points)])
        self._own_gaps = np.pad(self._own_gaps, (0, len(self._points) - old_nodes), constant_values=np.inf)
        self._leaf_gaps = np.pad(self._leaf_gaps, (0, len(halved)))
        self.cells = splitter.cells(self._own_gaps)
        changed = np.concatenate([halved, old_leaves + np.arange(len(halved))])
        self._smallest -= set(halved.tolist())
        needed = np.unique(self.cells.corners[changed])
        if len(partial := needed[np.isnan(self.entries.controls[needed]).any(axis=(1, 2, 3))]):
            kept = self._recipe.stored_steps
            self.entries.controls[partial, :, kept:] = self._exact.solve(self._points[partial]).controls[:, :, kept:]
        self._find_jumps(np.arange(old_nodes, len(self._points)), changed)

    def _find_jumps(self, nodes: Integers, leaves: Integers) -> None:
        """Along the fronts of these nodes, and within these leaves."""
        found = front_gaps(self._recipe, self._points[nodes], self.entries.rows(nodes))
        self._own_gaps[nodes] = np.minimum(self._own_gaps[nodes], found)
        at_once = max(1, 50_000 // self.cells.corners.shape[1])
        for some in (leaves[first:][:at_once] for first in range(0, len(leaves), at_once)):
            used, corners = np.unique(self.cells.corners[some], return_inverse=True)
            known = self._points[used], self.entries.rows(used), self._own_gaps[used]
            self._leaf_gaps[some] = cell_gaps(self._recipe, *known, corners.reshape(len(some), -1))
        gaps, jumping = self._own_gaps.copy(), np.isfinite(self._leaf_gaps)
        np.minimum.at(gaps, self.cells.corners[jumping], self._leaf_gaps[jumping, np.newaxis])
        self.cells = self.cells._replace(gaps=gaps)
