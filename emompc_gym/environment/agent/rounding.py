"""The stage that brings controls onto their levels."""

import casadi as ca

from ...explicit.pipeline import Signals, Stage
from ...problem.arguments.levels import level_at, rank_among
from ...problem.problem import Problem
from ...problem.symbols import column


class Rounding(Stage):
    """Sum-up rounding (Sager): what one step rounds away is added to the next, so the mean is the law's control."""

    def __init__(self, problem: Problem) -> None:
        self._levels = {problem.control_names.index(name): levels for name, levels in problem.levels.items()}
        self.memory = len(self._levels)

    def act(self, signals: Signals, memory: ca.SX) -> ca.SX:
        control, left_over = signals.control.elements(), []
        for (i, levels), carried in zip(self._levels.items(), memory.elements(), strict=True):
            rank = rank_among(levels, control[i]) + carried
            control[i] = level_at(levels, rank)
            left_over.append(rank - rank_among(levels, control[i]))
        signals.control = column(control)
        return column(left_over)
