"""A plant's routines of statements as C. They work on one row, and read the array `plant_table`."""

import itertools
import textwrap
from collections.abc import Iterator, Sequence

from ..codegen.blocks import Recorded
from ..codegen.statements import If, While
from .expressions import straight_line


def routine_as_c(name: str, routine: Sequence[Recorded]) -> tuple[str, int]:
    """`static void name(real *row, real *out)`, and its number of operations."""
    numbers = itertools.count()
    body = "\n".join(["(void)out;", *(_statement(each, numbers) for each in routine)])
    return f"static void {name}(real *row, real *out)\n{_block(body)}", next(numbers)


def _statement(statement: Recorded, numbers: Iterator[int]) -> str:
    def read(_: int, i: int) -> str:
        slot, offset = statement.reads[i]
        return f"row[{slot}]" if offset is None else f"table_entry(row[{slot}], {offset})"

    lines, (updates, results, conditions), _ = straight_line(statement.tape, read, numbers)
    body = [_statement(each, numbers) for each in statement.body]
    if statement.kind is If:
        return _block("\n".join([*lines, f"if ({conditions[0]} != 0)", _block("\n".join(body))]))
    if statement.kind is While:
        return "for (;;)\n" + _block("\n".join([*lines, f"if ({conditions[0]} == 0) break;", *body]))
    # All are worked out before any is stored.
    names = [f"v{next(numbers)}" for _ in updates]
    lines += [f"const real {each} = {value};" for each, value in zip(names, updates, strict=True)]
    lines += [f"out[{i}] = {value};" for i, value in enumerate(results)]
    lines += [f"row[{slot}] = {each};" for slot, each in zip(statement.writes, names, strict=True)]
    return _block("\n".join(lines))


def _block(text: str) -> str:
    return f"{{\n{textwrap.indent(text, '    ')}\n}}"
