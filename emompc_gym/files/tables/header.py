"""Finding a table's header among titles, comments and rows of units, and the names that it gives the columns."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import InputError
from .cells import NO_VALUE, NUMBER, count_values, is_data
from .units import COMPASS_WORDS, UNIT_WORDS, stem_and_unit, words_of

AN_AXIS = re.compile(r"\W*(x|y|s|lon|lng|lat|longitude|latitude|dist|distance)(?![a-z])", re.IGNORECASE)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_LONGEST = 500  # lines above a header
_SAME_UNITS = {"kph": "kmh", "kmph": "kmh", "mps": "ms", "pct": "percent", "sec": "s"}
_USUAL_WORDS = {  # by which the row of names is told from those of sources and descriptions
    *("x", "y", "z", "easting", "northing", "lon", "lng", "long", "longitude", "lat", "latitude"),
    *("w", "width", "left", "right", "s", "dist", "distance", "t", "time", "timestamp"),
    *("v", "vmax", "speed", "limit", "grad", "grade", "gradient", "slope", "stop", "wait"),
    *("ele", "elev", "elevation", "alt", "altitude", "height"),
}


class Row(NamedTuple):
    number: int  # of its line
    cells: list[str]
    is_comment: bool


class Header(NamedTuple):
    names: list[str]  # with their units
    rows: list[Row]  # as written, from that of the names down

    @property
    def note(self) -> str:
        """Of rows that are left out unread."""
        unread = [str(row.number) for row in self.rows[1:] if not row.is_comment and not _has_units(row)]
        return f"lines taken as part of the header: {', '.join(unread):.60}" if unread else ""


def header_and_body(rows: list[Row]) -> tuple[Header | None, list[Row]]:
    data = [i for i, row in enumerate(rows) if not row.is_comment and is_data(row.cells)]
    if not data:
        raise InputError("has no rows of numbers")
    width = Counter(len(rows[i].cells) for i in data).most_common(1)[0][0]
    first = _first_of_data(rows, [i for i in data if len(rows[i].cells) == width])
    if (start := _row_of_names(rows[:first], width)) is not None:
        end = _end_of_header(rows, start)
        above = [row for row in rows[:start][-1:] if not row.is_comment and _describes_columns(row, width)]
        return Header(_with_units(rows[start].cells, rows[start + 1 : end] + above), rows[start:end]), rows[end:]
    units = max((i for i in range(first) if _is_all_units(rows[i])), default=None)
    if units is not None and any(words_of(unit) not in ([], ["m"]) for unit in rows[units].cells):
        return Header(rows[units].cells, [rows[units]]), rows[units + 1 :]  # by position they would be read as metres
    # A faulty first row is no title.
    return None, rows[next(i for i, row in enumerate(rows) if i == first or _is_faulty_data(row, width)) :]


def count_axes(cells: Sequence[str]) -> int:
    """Of cells that name a coordinate and at most its unit."""
    return sum(bool(AN_AXIS.match(cell)) and set(words_of(cell)[1:]) <= UNIT_WORDS for cell in cells)


def _first_of_data(rows: list[Row], data: list[int]) -> int:
    """Lap timers put labelled numbers above the header, such as "Beacon Markers, 83.2, 165.9"."""
    unlabelled = next((i for i in data if not rows[i].cells[0][:1].isalpha()), data[-1])
    texts = [i for i, row in enumerate(rows[:unlabelled][:_LONGEST]) if not (row.is_comment or is_data(row.cells))]
    names = max(texts, key=lambda i: _usual_names(rows[i]), default=0)
    return next(i for i in data if i > names) if texts and _usual_names(rows[names]) > 1 else data[0]


def _row_of_names(above: list[Row], width: int) -> int | None:
    """The lowest that may be it, unless one higher up in the same block has clearly more of the usual names."""
    possible = [i for i, row in enumerate(above) if _may_be_names(row, width)]
    plain = [i for i in possible if not above[i].is_comment]
    comments = [i for i in possible if i > max(plain, default=-1)]  # below the header, or else the header itself
    comment = max(reversed(comments), key=lambda i: count_axes(above[i].cells), default=None)
    if not plain:
        return comment
    best = plain[-1]
    for i in reversed(range(best)):
        if not above[i].is_comment and is_data(above[i].cells):
            break
        if _may_be_names(above[i], width) and not above[i].is_comment:
            best = i if _usual_names(above[i]) > 1.5 * _usual_names(above[best]) else best
    if comment is None or _has_units(above[comment]):
        return best
    return max((best, comment), key=lambda i: count_axes(above[i].cells))


def _may_be_names(row: Row, width: int) -> bool:
    count = len(row.cells)
    if count < 2 or any(map(NUMBER.fullmatch, row.cells)) or is_data(row.cells) or _is_all_units(row):
        return False
    if row.is_comment and not count_axes(row.cells):
        return count == width and all(len(cell.split()) < 3 for cell in row.cells)  # or else it is prose
    # The second kind is too short because decimal commas split every value; reading on will say so.
    return count >= width or 2 * count == width > 4


def _usual_names(row: Row) -> float:
    """How many it has. A cell with other words too counts in part."""
    stems = [stem.split() for stem in {stem_and_unit(cell)[0] for cell in row.cells} if stem]
    return sum(sum(word in _USUAL_WORDS for word in words) / len(words) for words in stems)


def _end_of_header(rows: list[Row], start: int) -> int:
    for i in range(start + 1, len(rows) - 1):
        cells, below = rows[i].cells, rows[i + 1]
        is_text = not count_values(cells) and (not all(map(_is_missing, cells)) or _is_all_units(rows[i]))
        is_above_units = _has_units(below) and not below.is_comment and below.cells != rows[start].cells
        numbers_channels = i > start + 1 and cells and _counts_up(cells)
        if not (rows[i].is_comment or is_text or is_above_units or numbers_channels):
            return i
    return len(rows) - 1


def _counts_up(cells: list[str]) -> bool:
    """AiM numbers the channels in a row below their units, but not the time."""
    given = [cell for cell in cells if cell]
    return not cells[0] and len(given) > 1 and given == [str(n + 1) for n in range(len(given))]


def _describes_columns(row: Row, width: int) -> bool:
    return _is_all_units(row) or (_may_be_names(row, width) and _usual_names(row) >= 2)


def _is_known_unit(text: str) -> bool:
    words = words_of(text)
    return bool(words) and words[0] in UNIT_WORDS and set(words) <= UNIT_WORDS | COMPASS_WORDS


def _is_all_units(row: Row) -> bool:
    units = (cell in ("", "-") or _BRACKETS.match(cell) or _is_known_unit(cell) for cell in row.cells)
    return len(row.cells) > 1 and all(units)


def _has_units(row: Row) -> bool:
    """A logger's row of units also has some that are of no use here, such as rpm."""
    if row.is_comment or count_values(row.cells):
        return _is_all_units(row)
    return _is_all_units(row) or sum(map(_is_known_unit, row.cells)) > max(1, _usual_names(row))


def _with_units(names: list[str], others: list[Row]) -> list[str]:
    """Each takes its unit from the row of units, even an unknown one; or else from any other row of the header."""
    units = next((dict(enumerate(row.cells)) for row in others if _has_units(row)), {})
    for row in (row for row in others if not row.is_comment):
        for place, (name, cell) in enumerate(zip(names, row.cells, strict=False)):
            unit = bracketed[1] if (bracketed := _BRACKETS.search(cell)) else cell
            if _is_known_unit(unit) and not units.get(place) and cell != name:
                units[place] = unit
    return [_with_unit(name, units.get(place, "")) for place, name in enumerate(names)]


def _with_unit(name: str, unit: str) -> str:
    def spelt(words: list[str]) -> str:
        return _SAME_UNITS.get("".join(words), "".join(words))

    repeated = any(spelt(words_of(name)[1:][-count:]) == spelt(words_of(unit)) for count in (1, 2))
    return name if repeated or not unit else f"{name} {unit}"


def _is_faulty_data(row: Row, width: int) -> bool:
    if row.is_comment or len(row.cells) > width or (len(row.cells) == 1 and row.cells[0].isdecimal()):
        return False  # some programs begin with the number of rows
    if any(map(NUMBER.fullmatch, [*row.cells[:1], *(cell for cell in row.cells if not cell.isdecimal())])):
        return True
    # A whole number may be the year in a title, but not if the rest is a broken number.
    rest = [cell for cell in row.cells if not cell.isdecimal()]
    is_broken = all(_is_missing(cell) or (len(cell.split()) < 3 and cell[-1].isdigit()) for cell in rest)
    return len(rest) < len(row.cells) == width and is_broken


def _is_missing(cell: str) -> bool:
    return cell.lower() in NO_VALUE or cell.startswith("#")  # such as #DIV/0!
