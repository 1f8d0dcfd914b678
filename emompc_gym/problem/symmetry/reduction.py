"""Step 1 of Algorithm 1: from a problem's symmetries to the coordinates that a library needs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import casadi as ca

from ...errors import InputError
from ..symbols import column, named_symbols
from .groups import Symmetry, check_variables


class Reduction(NamedTuple):
    """The coordinates of a library, and these maps:

    reduce(state, parameters) -> coordinates
    lift(coordinates) -> state, parameters: the representative
    restore(state, parameters, the representative's control) -> the control at (state, parameters)
    walls(coordinates) -> expressions that are at least zero wherever `reduce` can land
    """

    coordinates: tuple[str, ...]
    maps: Mapping[str, ca.Function]
    symmetry_names: tuple[str, ...] = ()


def reduce_by(
    symmetries: Sequence[Symmetry],
    state_names: Sequence[str],
    control_names: Sequence[str],
    parameter_names: Sequence[str],
    coordinates: Mapping[str, str] | None,
) -> Reduction:
    state, control, parameters = (named_symbols(n) for n in (state_names, control_names, parameter_names))
    known = [*state_names, *parameter_names]
    point = dict(zip(known, column([state, parameters]).elements(), strict=True))
    controls = dict(zip(control_names, control.elements(), strict=True))

    fixed: dict[str, float] = {}
    elements = []
    for symmetry in symmetries:
        check_variables(symmetry, [*known, *control_names])
        elements.append(symmetry.frame(point))
        moved = symmetry.act(elements[-1], point | controls)
        fixed |= symmetry.fixed(point)
        point = {name: moved.get(name, value) for name, value in point.items()}
        if ca.depends_on(column(list(point.values())), control):
            raise InputError(f"{symmetry!r} mixes controls into states or parameters")

    restored = point | controls
    for symmetry, element in zip(reversed(symmetries), reversed(elements), strict=True):
        restored |= symmetry.undo(element, restored)

    free = [name for name in known if name not in fixed]
    coordinates = {name: name for name in free} if coordinates is None else coordinates
    if sorted(coordinates.values()) != sorted(free):
        raise InputError(f"coordinates must name each variable that the symmetries leave: {', '.join(free)}")
    reduced = named_symbols(list(coordinates))
    lifted = {name: ca.SX(value) for name, value in fixed.items()}
    lifted |= dict(zip(coordinates.values(), reduced.elements(), strict=True))

    def pick(values: Mapping[str, ca.SX], names: Sequence[str]) -> ca.SX:
        return column([values[name] for name in names])

    walls = [wall for symmetry in symmetries for wall in symmetry.walls(lifted)]
    definitions = {
        "reduce": ([state, parameters], [pick(point, list(coordinates.values()))]),
        "lift": ([reduced], [pick(lifted, state_names), pick(lifted, parameter_names)]),
        "restore": ([state, parameters, control], [pick(restored, control_names)]),
        "walls": ([reduced], [column([wall for wall in walls if not wall.is_constant()])]),
    }
    maps = {name: ca.Function(name, *io) for name, io in definitions.items()}
    return Reduction(tuple(coordinates), maps, tuple(map(repr, symmetries)))
