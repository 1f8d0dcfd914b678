"""The rounds of a fitted build: how large each is, and how many there may be."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..fitted.settings import FitSettings
from ..loop.effort import solve_seconds
from ..loop.pool import DriverPool
from ..recipe import Recipe

_EXAMPLES_AN_INPUT, _FIT_STEPS, _GROWTH = 2000, 3500, 1.4  # of the first round, and from round to round
_FEWEST_EXAMPLES = 2000  # of a first round that is followed by another
_WIDER_FROM, _MORE_WIDTH = 4, 32  # the round from which a network that still misses has more units
_FEWEST, _MOST, _SECONDS = 4, 6, 210  # without a budget: rounds, and their estimated time on two cores
_FIT_STEP, _CHECK = 24e-6, 12  # s: for each unit of the width; and in each loop


class Round(NamedTuple):
    number: int  # from 0
    examples: int  # new ones
    fit_steps: int
    width: int
    is_last: bool = False


def rounds(pools: Sequence[DriverPool], fit: FitSettings) -> Iterator[Round]:
    """Their time is estimated from sizes and not read from a clock, so that a seed gives one result."""
    recipe, training = pools[0].recipe, pools[0].loop.training
    examples, seconds = 0, 0.0
    for this, following in itertools.pairwise(_growing(recipe, training.width or _usual_width(recipe))):
        if fit.budget and this.number == 0:  # only the later rounds see where the network goes, and where it rests
            this = this._replace(examples=min(this.examples, max(_FEWEST_EXAMPLES, fit.budget // 2)))
        examples, seconds = examples + this.examples, seconds + _seconds(pools, this)
        if fit.budget:
            is_last = examples >= fit.budget
            this = this._replace(examples=this.examples - max(0, examples - fit.budget))
        else:
            is_out_of_time = following.number >= _FEWEST and seconds + _seconds(pools, following) > _SECONDS
            is_last = following.number == _MOST or is_out_of_time
        yield this._replace(is_last=True, fit_steps=this.fit_steps * training.last_fit) if is_last else this


def _growing(recipe: Recipe, width: int) -> Iterator[Round]:
    for number in itertools.count():
        examples = round(_EXAMPLES_AN_INPUT * min(max(8, _inputs(recipe)), 20) * _GROWTH**number)
        more = _MORE_WIDTH if number >= _WIDER_FROM else 0
        yield Round(number, examples, round(_FIT_STEPS * _GROWTH**number), width + more)


def _seconds(pools: Sequence[DriverPool], this: Round) -> float:
    """With noise and short runs, a solve takes four times as long as in an episode."""
    is_checked = this.number >= pools[0].loop.training.first_verified_round
    solving = this.examples * 4 * solve_seconds(pools[0]) / 2
    return solving + this.fit_steps * this.width * _FIT_STEP + is_checked * len(pools) * _CHECK


def _inputs(recipe: Recipe) -> int:
    return len(recipe.grid) + len(recipe.problem.objective_names) - 1


def _usual_width(recipe: Recipe) -> int:
    is_small = _inputs(recipe) * len(recipe.problem.control_names) <= 24
    return 32 if is_small and not recipe.problem.functions["inequality"].numel_out(0) else 64
