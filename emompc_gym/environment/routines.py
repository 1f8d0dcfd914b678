"""What the plants' routines share. See `stepping`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca

from ..codegen.blocks import Pass
from .events import REPORT, TIME_LIMIT
from .layout import ENDING, EVENT, MAX_STEPS, RECORD, STEPS


class Routines(NamedTuple):
    move: Sequence[Pass]
    settle: Pass
    observe: Pass


def within(value: Any, low: Any, high: Any) -> ca.SX:
    return ca.fmin(high, ca.fmax(low, value))


def while_running(row: ca.SX, updates: Mapping[int, Any]) -> dict[int, ca.SX]:
    return {entry: ca.if_else(row[ENDING], row[entry], value) for entry, value in updates.items()}


def settling(
    row: ca.SX, totals: Mapping[int, Any], ending: ca.SX, rewards: Sequence[ca.SX], limit: float, news: Any = 0
) -> Pass:
    """It counts the step and minds the step limit. After its end an episode repeats that event, and pays nothing."""
    steps = row[STEPS] + 1
    ending = ca.if_else(ending, ending, ca.if_else(steps >= row[RECORD + MAX_STEPS], TIME_LIMIT, 0))
    updates = while_running(row, {**totals, STEPS: steps, ENDING: ending})
    updates[EVENT] = ca.if_else(updates[ENDING], updates[ENDING], ca.if_else(news, REPORT, 0))
    return Pass(updates, results=[ca.if_else(row[ENDING], 0, within(each, -limit, limit)) for each in rewards])
