"""Reverse-mode derivatives of routines of statements.

Going forwards, each statement first keeps the values that it reads. Going backwards, it hands the adjoints of what it
wrote on to what it read. A `While` is a search that corrects a first guess, so adjoints pass through it unchanged.
"""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import casadi as ca

from ...codegen.blocks import Routines, written_by
from ...codegen.statements import Append, If, Output, Statement, Values, While
from ...problem.analysis.singularities import regularised
from ...problem.symbols import column


class Differentiated(NamedTuple):
    forward: list[list[Statement]]
    backward: list[list[Statement]]  # for each of those
    adjoints: list[str]  # their names


def adjoint_of(name: str) -> str:
    return f"the adjoint of {name}"


def differentiated(routines: Routines, sources: Collection[str], results: Collection[str]) -> Differentiated:
    """For routines that run over and over. `sources` change between them, and `results` get adjoints from outside."""
    changing = {*sources, *(name for routine in routines for name in written_by(routine))}
    needed, assignments = {*sources, *results}, [each for routine in routines for each in _assignments(routine)]
    reads = [(name, _names(value) & changing) for each in assignments for name, value in each.items()]
    while more := {read for name, its in reads if name in needed for read in its} - needed:
        needed |= more
    sweep = _Sweep(changing, needed)
    forward, backward = zip(*map(sweep.both_ways, routines), strict=True)
    return Differentiated(list(forward), list(backward), sorted(map(adjoint_of, needed)))


def _assignments(statements: Sequence[Statement]) -> Iterator[Values]:
    for each in statements:
        if isinstance(each, If):
            yield from _assignments(each.body)
        elif not isinstance(each, While | Append):
            yield each.updates if isinstance(each, Output) else each


def _names(expression: ca.SX) -> set[str]:
    return {symbol.name() for symbol in ca.symvar(column(expression))}


def _by_name(expressions: ca.SX) -> ca.SX:
    """With one symbol for each name."""
    symbols = ca.symvar(expressions)
    first = {symbol.name(): symbol for symbol in symbols}
    return ca.substitute(expressions, column(symbols), column([first[symbol.name()] for symbol in symbols]))


class _Sweep:
    def __init__(self, changing: set[str], needed: set[str]) -> None:
        self._changing, self._needed, self._numbers = changing, needed, itertools.count()

    def both_ways(self, statements: Sequence[Statement]) -> tuple[list[Statement], list[Statement]]:
        forward, backward = list[Statement](), list[Statement]()
        for each in statements:
            if isinstance(each, While | Append):
                forward.append(each)
            elif isinstance(each, If):
                taken, (body, undone) = f"branch {next(self._numbers)}", self.both_ways(each.body)
                forward += [{taken: each.condition}, If(ca.SX.sym(taken), body)]
                backward.append(If(ca.SX.sym(taken), undone))
            else:
                updates = each.updates if isinstance(each, Output) else each
                kept, adjoints = self._reversed(updates)
                forward.append({**updates, **kept})
                backward.append(adjoints)
        return forward, backward[::-1]

    def _reversed(self, updates: Values) -> tuple[Values, Values]:
        """What to keep, and the new adjoints."""
        written = [name for name in updates if name in self._needed]
        values = _by_name(column([updates[name] for name in written]))
        symbols = column(ca.symvar(values))
        values = regularised(ca.Function("values", [symbols], [ca.densify(values)]))(symbols)
        seeds = column([ca.SX.sym(adjoint_of(name)) for name in written])
        slopes = ca.gradient(ca.dot(seeds, values), symbols) if symbols.numel() else symbols

        number, kept, earlier = next(self._numbers), dict[str, ca.SX](), []
        for symbol in symbols.elements():
            parts = symbol.name().split("@")  # of an entry of the table, it is the number of its row that changes
            changes = min(1, len(parts) - 1)
            if parts[changes] in self._changing and ca.depends_on(slopes, symbol):
                kept[f"{parts[changes]} before {number}"] = ca.SX.sym(parts[changes])
                parts[changes] = f"{parts[changes]} before {number}"
            earlier.append(ca.SX.sym("@".join(parts)))

        adjoints = dict.fromkeys(map(adjoint_of, written), ca.SX(0))
        slopes = ca.substitute(slopes, symbols, column(earlier))
        for symbol, slope in zip(symbols.elements(), ca.densify(slopes).elements(), strict=True):
            if symbol.name() in self._needed:
                name = adjoint_of(symbol.name())
                adjoints[name] = adjoints.get(name, ca.SX.sym(name)) + slope
        return kept, adjoints
