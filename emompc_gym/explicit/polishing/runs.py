"""The runs that a network is polished on, in one loop."""

import functools
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from ...codegen.wide import padded
from ...common.checks import Flags, Floats, Singles
from ..fitted.dial import Dial
from ..loop.base import ClosedLoop, Starts
from ..validation.closed_loop import preferences
from .batches import Batch, Results, Runner
from .kernel import LANES
from .program import Program
from .weighting import Weighting

LONGER = 3  # times an episode's steps, for runs that keep the network from exploiting its end
_LONGEST = 400  # steps of an episode, in a loop that could go on
_STEPS, _FEWEST, _MOST = 2_500_000, 512, 32_768  # of all runs together; and their number
_FRONT_STARTS = 64
_OWN_SHARE = 0.7  # of a run's scale is its own cost, and the rest the usual one. So cheap runs count too
_REPLAYED = 0.25  # of a batch, at most
_NEARLY, _HOPELESS = 0.3, 6  # times a tolerance


class Caution(NamedTuple):
    """How much counts beside the cost of ordinary runs, which is 1 for each."""

    price: float  # of the penalty for nearing a limit
    long_runs: float  # their share
    at_rest: float  # the mean error in the scaled controls of the solver's examples at rest
    elsewhere: float  # and of its others
    other_choice: float = 0  # and of those in which the network does something quite different


class TrainingRuns:
    """Starts, each with its own place on the dial. Those that have come near a limit are replayed.

    Attributes:
        steps: the most of an ordinary run.
        asked: the loop's own settings, if it has any.
        mean_steps: once it is prepared.
    """

    def __init__(self, loop: ClosedLoop, program: Program, dial: Dial, threads: Executor) -> None:
        self._loop, self._dial, self.program = loop, dial, program
        self.steps = min(loop.steps, _LONGEST) if loop.is_endless else loop.training.run_length or loop.steps
        self.asked = loop.training.polishing
        self._longer = LONGER if loop.is_endless else 1
        self._length = program.equations.names.index("max_steps")
        self._runner = Runner(program, self._longer * self.steps, threads)

    def prepare(self, layers: list[Singles], rng: np.random.Generator) -> str:
        """Draw the starts. Returns why polishing is of no use, or else nothing."""
        some = self._loop.wide_starts(_FRONT_STARTS, rng)
        are_goals = self._dial.weighted and self.program.equations.in_problems_units
        front = functools.partial(self._front, layers, some)
        weighting = Weighting(self._dial, front, are_goals, has_gains=not self._loop.ruled_by_problem)
        if not weighting.reaches_the_front:
            return "its front is not convex"

        count = self.asked.starts if self.asked else int(np.clip(_STEPS // self.steps, _FEWEST, _MOST))
        positions = self._dial.positions(preferences(len(self._dial.tables), count, rng))
        runs = self._batch(self._loop.wide_starts(count, rng), positions)
        found, (weights, gains) = self._runner(layers, runs, 0), weighting(positions)
        scales = _OWN_SHARE * np.abs(weights * found.objectives).sum(axis=1, keepdims=True) + 1 - _OWN_SHARE
        runs.settings[:] = np.column_stack([positions, weights / scales, gains, np.ones(count)])
        self._has_hope = self._is_hopeful(found)
        is_kept = np.isfinite(scales[:, 0]) if self._loop.nominal else self._has_hope
        self._runs, self._has_hope = runs.part(is_kept), self._has_hope[is_kept]
        self._is_near, self.mean_steps = _is_near(found)[is_kept], found.steps.mean()
        return "" if self._has_hope.any() else "the imitation loses every run"

    def _is_hopeful(self, results: Results) -> Flags:
        """Without disturbances the imitation shows what can be saved. With them, more is as the network improves."""
        return ~results.failed & (results.worst < (_HOPELESS if self._loop.nominal else 1))

    def _batch(self, starts: Starts, positions: Floats) -> Batch:
        rows = self.program.equations.rows(starts, positions)
        settings = np.zeros((len(positions), len(self.program.settings)))
        rows[:, self._length], settings[:, : positions.shape[1]] = rows[:, self._length].clip(max=self.steps), positions
        return Batch(starts, rows, settings)

    def _front(self, layers: list[Singles], starts: Starts, positions: Floats) -> Floats:
        """Of the starts that fare best at all positions."""
        count = len(starts.states)
        each = starts.rows(np.tile(np.arange(count), len(positions)))
        found = self._runner(layers, self._batch(each, positions.repeat(count, axis=0)), 0)
        faults = (found.failed | (found.worst > 1)).reshape(-1, count).sum(axis=0)
        objectives = np.nan_to_num(found.objectives).reshape(len(positions), count, -1)
        return objectives[:, faults <= np.quantile(faults, 0.25)].mean(axis=1)

    def gradients(self, layers: list[Singles], count: int, caution: Caution, rng: np.random.Generator) -> list[Singles]:
        """Of the summed loss of so many runs. A replayed run has no loss but its penalty."""
        near = np.flatnonzero(self._is_near & self._has_hope)
        replayed = int(_REPLAYED * min(count, len(near)))
        numbers = np.append(rng.integers(len(self._is_near), size=count - replayed), rng.choice(near, replayed))
        batch = self._runs.part(numbers)
        batch.settings[count - replayed :, -2], batch.settings[:, -1] = 0, caution.price
        batch.settings[~self._has_hope[numbers], -2:] = 0
        batch.rows[: padded(round(caution.long_runs * count), LANES), self._length] *= self._longer
        found = self._runner(layers, batch, int(rng.integers(2**63)), with_gradient=True)
        self._is_near[numbers] = _is_near(found)
        self._has_hope[numbers] |= self._is_hopeful(found)
        return found.gradients


def _is_near(results: Results) -> Flags:
    return results.failed | (results.worst > _NEARLY)
