"""Which of a file's courses is meant."""

import math
import numbers
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from .globe import in_space
from .lines import Line, chained, is_pit_lane
from .rings import Ring, rings_in

_GAPS = 0.25  # the share of a ride that longer gaps may make up
_CLOSING = 0.1  # a line is a circuit if its ends are less than this share of its length apart
_BYPASS = 0.05  # the share by which a lap through a pit lane or a chicane may differ in length
_LISTED = 50  # courses in a message


def choose_line(lines: Sequence[Line], wanted: str | int | None, option: str) -> Line:
    """`option` is the user's name for `wanted`: "circuit" or "ride"."""
    lines = [line for line in lines if len(line.points) > 1]
    if not lines:
        raise InputError("holds no line of two or more points; single waypoints are not read")
    on_circuit = option == "circuit" or any(is_pit_lane(line.names) for line in lines)
    named = [line for line in lines if wanted is None or _matches(wanted, line.names)]
    if len(whole := chained(named, circuit=on_circuit)) == 1:
        return whole[0]
    if wanted is None and option == "ride" and all(line.resumes for line in lines[1:]):
        ride = lines[0]._replace(points=np.concatenate([line.points for line in lines]))
        if sum(line.length for line in lines) > (1 - _GAPS) * ride.length:
            return ride
    if on_circuit and (circuit := _only_circuit(named, option)):
        return circuit
    # The circuits that pieces form are numbered after the file's own lines.
    by_number = wanted is None or str(wanted).strip().isdecimal()
    rings = _circuits(lines)[0] if on_circuit and by_number else []
    courses = [*lines, *(ring.line for ring in rings)]
    if wanted is None and rings:
        labels = {i: _name(lines, i) for i, line in enumerate(lines) if _closes(line)}
        labels |= {len(lines) + i: _label(ring, rings, lines) for i, ring in enumerate(rings[:_LISTED])}
        listed = [f"{i + 1}: {label} ({courses[i].length / 1e3:.2f} km)" for i, label in labels.items()][-_LISTED:]
        raise InputError(
            f"holds {len(lines)} lines; choose one by name or number with {option}= or --{option}, "
            f"or a circuit that they form: {', '.join(listed)}"
        )
    names = [*(line.names for line in lines), *[()] * len(rings)]
    return courses[choose(names, [f"{line.length / 1e3:.2f} km" for line in courses[:_LISTED]], wanted, option)]


def _circuits(lines: Sequence[Line]) -> tuple[list[Ring], list[int]]:
    """The rings that pieces form without pit lanes, and the lines that are in none and no pit lane."""
    racing = [i for i, line in enumerate(lines) if not is_pit_lane(line.names)]
    rings = rings_in([lines[i] for i in racing])
    rings = [ring._replace(pieces=frozenset(racing[i] for i in ring.pieces)) for ring in rings]
    return rings, [i for i in racing if not any(i in ring.pieces for ring in rings)]


def _only_circuit(lines: Sequence[Line], option: str) -> Line | None:
    """The one course that there is beside pit lanes, bypasses and short spurs."""
    racing = [line for line in lines if not is_pit_lane(line.names)]
    if len(racing) < len(lines) and len(whole := chained(racing, circuit=True)) == 1:
        return whole[0].noted("its pit lane was left out")
    rings, others = _circuits(lines)
    closed = [Ring(lines[i], frozenset([i]), 0.0) for i in others if _closes(lines[i])]
    if len(closed) + bool(rings) != 1:
        return None
    best = min(rings or closed, key=lambda ring: ring.turning)
    if not all(ring.pieces & best.pieces and abs(ring.line.length / best.line.length - 1) < _BYPASS for ring in rings):
        return None
    if any(lines[i].length > best.line.length / 2 for i in others if i not in best.pieces):
        return None
    unused = [_name(lines, i) for i in range(len(lines)) if i not in best.pieces]
    note = f"lines beside the circuit were left out: {', '.join(unused):.200}" if unused else ""
    if len(rings) > 1:
        note += f"; at forks it goes the straightest way, and {option}= takes another by a number above {len(lines)}"
    return best.line.noted(note)


def _closes(line: Line) -> bool:
    return math.dist(*in_space(line.points[[0, -1]])) < _CLOSING * line.length


def _name(lines: Sequence[Line], i: int) -> str:
    return f"{lines[i].names[0]!r:.60}" if lines[i].names else f"number {i + 1}"


def _label(ring: Ring, rings: Sequence[Ring], lines: Sequence[Line]) -> str:
    """With the piece that fewest other rings have."""
    rarest = min(sorted(ring.pieces), key=lambda i: sum(i in other.pieces for other in rings))
    return f"through {_name(lines, rarest)}"


def choose(names: Sequence[Sequence[str]], sizes: Sequence[str], wanted: str | int | None, option: str) -> int:
    """Which of a file's courses is meant: by a name, a part of one, or its number from 1."""
    if wanted is None:
        found = list(range(len(names)))
    elif isinstance(wanted, bool) or not isinstance(wanted, str | numbers.Integral):
        raise InputError(f"{option} must be a name or a number, not {wanted!r:.80}")
    else:
        text = str(wanted).strip().casefold()
        found = [i for i, own in enumerate(names) if _matches(wanted, own)]
        if not found and text.isdecimal():
            found = [i for i in range(len(names)) if str(i + 1) == text]
        if not found and not (text.isdecimal() and len(text) < 3):
            found = [i for i, own in enumerate(names) if any(text in name.casefold() for name in own)]
    if len(found) == 1:
        return found[0]
    listed = [f"{i + 1}: {names[i][0] if names[i] else 'unnamed'!r:.60} ({size})" for i, size in enumerate(sizes)]
    fault = f"holds {len(names)} courses" if wanted is None else f"has {len(found) or 'no'} courses like {wanted!r}"
    rest = ", ..." if len(names) > _LISTED else ""
    raise InputError(
        f"{fault}; choose by name or number with {option}= or --{option}: {', '.join(listed[:_LISTED])}{rest}"
    )


def _matches(wanted: object, names: Sequence[str]) -> bool:
    return isinstance(wanted, str) and wanted.strip().casefold() in (name.casefold() for name in names)
