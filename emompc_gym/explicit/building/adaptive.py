"""An adaptive build, from its start to its report."""

import sys
from typing import Any

import numpy as np

from ..exact.checkpoint import Checkpoint
from ..exact.solver import Exact, PointSolver
from ..grid.cells import cells_of
from ..grid.laws import AdaptiveLaw, GridLaw
from ..recipe import Recipe
from .estimate import announce, node_bar
from .refinement import WITHIN, Refiner

_SOLVES_A_NODE = 3  # with its probes; for the estimate alone


def build_adaptively(
    recipe: Recipe, start: GridLaw | None, checkpoint: Checkpoint | None, threads: int, client: Any, progress: bool
) -> AdaptiveLaw:
    solve = PointSolver(recipe, threads, client, checkpoint)
    if progress:
        solves = max(
            0, _SOLVES_A_NODE * (recipe.most_nodes - (len(start.entries.counts) if start else 0)) - solve.resumed
        )
        resumed = f"{solve.resumed:,} solves" if solve.resumed else ""
        announce(recipe, f"up to {recipe.most_nodes:,}", resumed, solves, threads, client)
    cells = start.cells if isinstance(start, AdaptiveLaw) else cells_of(recipe.grid)
    if start is None:
        entries = solve(cells.points(recipe.grid))
    else:
        missing = [(0, 0), (0, 0), (0, recipe.problem.horizon - recipe.stored_steps), (0, 0)]
        entries = start.entries._replace(controls=np.pad(start.entries.controls, missing, constant_values=np.nan))
    refiner = Refiner(recipe, Exact(recipe, solve), entries, cells)

    with node_bar(recipe.max_nodes, progress) as bar:

        def report(nodes: int, error: float) -> None:
            bar.set_postfix_str(f"error {error:.3g}", refresh=False)
            bar.update(nodes - bar.n)

        reached = refiner.run(report)
        bar.total = bar.n
    if recipe.tolerance and reached > recipe.tolerance:
        cause = "max_nodes" if len(refiner.cells.places) > 0.9 * recipe.most_nodes else "the smallest cells"
        print(f"The tolerance of {recipe.tolerance:g} was not reached: {cause} allowed {reached:.3g}.", file=sys.stderr)
    elif progress:
        jumps = ", but for those right at a jump" * bool(np.isfinite(refiner.cells.gaps).any())
        print(f"{WITHIN:.0%} of fresh probes are within {reached:.3g} of the control's range{jumps}.", file=sys.stderr)
    controls = np.ascontiguousarray(refiner.entries.controls[:, :, : recipe.stored_steps])
    return AdaptiveLaw(recipe, refiner.entries._replace(controls=controls), refiner.cells)
