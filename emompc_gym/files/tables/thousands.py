"""Telling a thousands separator from a decimal mark."""

from collections.abc import Sequence

from ...errors import InputError
from .cells import MAYBE_THOUSANDS, number_and_unit
from .header import Row


def refuse_thousands(rows: list[Row], delimiter: str) -> None:
    """12,000 is twelve only if the comma may be this file's decimal mark, and 12.000 likewise."""
    doubtful: dict[str, tuple[int, str]] = {}
    marks: set[str] = set()
    for number, cells, _ in rows:
        for cell in cells:
            digits = number_and_unit(cell)[0]
            if match := MAYBE_THOUSANDS.fullmatch(digits):
                doubtful.setdefault(match[1], (number, cell))
            elif len(marks) < 2:
                marks |= {".", ","} & set(digits)
    for mark, (number, cell) in doubtful.items():
        if mark in marks:
            continue
        columns = list(zip(*(row.cells for row in rows), strict=True))
        has_other_role = marks or mark == delimiter or len(doubtful) > 1
        is_unusual = (mark, delimiter) == (".", ";")  # semicolons go with decimal commas
        if has_other_role or any(map(_is_padded_in_part, columns)) or (is_unusual and _may_be_thousands(columns)):
            raise InputError(f"line {number}: {cell} seems to have a thousands separator; save the numbers without one")


def _is_padded_in_part(column: Sequence[str]) -> bool:
    """As with 800 and 1.500: whatever writes needless zeros after a decimal mark would have written 800.000."""
    measures = list(map(number_and_unit, column))
    units_of_whole = {unit for digits, unit in measures if digits.isdecimal()}
    padded = (unit for digits, unit in measures if MAYBE_THOUSANDS.fullmatch(digits) and digits.endswith("0"))
    return bool(units_of_whole.intersection(padded))


def _may_be_thousands(columns: Sequence[Sequence[str]]) -> bool:
    """Whether all such numbers are from 1.000 to 9.999, and a column has them alone or beside whole hundreds."""
    found = False
    for column in columns:
        numbers = [number_and_unit(cell)[0].lstrip("+-") for cell in column]
        dotted = [float(number) for number in numbers if "." in number]
        if any(number >= 10 for number in dotted):
            return False
        whole = [float(number) for number in numbers if number.isdecimal()]
        found |= bool(dotted) and 100 <= max(whole, default=100) < 1000
    return found
