"""One lap of a recording whose laps lie further apart than the track is wide, because the receiver drifted.

As a lap timer does, it lays a gate across the line and waits for the next pass. It tries many gates, since one may
lie in the paddock or the pit lane.
"""

from typing import NamedTuple

import numpy as np

from ...common.checks import Floats
from .closure import arc_lengths, as_complex, looks_closed

_GATES = 60
_MOST_SAMPLES = 100_000
_STEPS = 4  # samples within the drift


class _Lap(NamedTuple):
    start: int  # the sample of the gate
    end: int  # the last before the next pass
    miss: complex  # from the gate to where it is passed


def drifting_lap(rows: Floats, drift: float, is_recording: bool) -> Floats | None:
    """Its rows, bent so that its ends meet, from near the first row on. Laps may lie `drift` apart."""
    z = as_complex(rows)
    arc = arc_lengths(z)
    drift = min(drift, abs(np.ptp(z.real) + 1j * np.ptp(z.imag)) / 10)
    at = np.linspace(0, arc[-1], min(int(_STEPS * arc[-1] / drift) + 2, _MOST_SAMPLES))
    line = np.interp(at, arc, z)
    heading = np.exp(1j * np.angle(np.interp(at + drift / 2, arc, z) - np.interp(at - drift / 2, arc, z)))
    gates = np.unique(np.linspace(0, len(at) - 1, _GATES, dtype=int))
    laps = [lap for gate in gates if (lap := _next_pass(line, heading, gate, drift))]
    # Near in position and direction at once: 45° count as much as the drift.
    marks = np.column_stack([line.real, line.imag, 1.3 * drift * heading.real, 1.3 * drift * heading.imag])
    ends_meet = looks_closed(rows, drift / _STEPS)
    laps = [lap for lap in laps if _is_driven_again(marks, lap, drift, ends_meet)]
    if not laps:
        return None
    usual = sorted(lap.end - lap.start for lap in laps)[(len(laps) - 1) // 2]
    laps = [lap for lap in laps if abs((lap.end - lap.start) / usual - 1) < 0.05]
    lap = min(laps, key=lambda each: abs(each.miss))
    if _share_near(marks, marks[lap.start : lap.end], 2 * drift) < 0.7:  # a loop, in a course that goes elsewhere too
        return None
    if not is_recording:  # a drawn spiral never meets itself, and a drawn double loop closes after two turns
        sides = {np.sign((each.miss / heading[each.start]).imag) for each in laps}
        if len(sides) < 2 or (ends_meet and len(at) < 2.5 * usual):
            return None
    return _closed(rows, arc, at[lap.start], at[lap.end], lap.miss)


def _next_pass(line: np.ndarray, heading: np.ndarray, gate: int, drift: float) -> _Lap | None:
    seen = (line[gate:] - line[gate]) / heading[gate]  # ahead of the gate, and to its left
    passes = (seen.real[:-1] < 0) & (seen.real[1:] >= 0) & (np.abs(seen.imag[1:]) < drift)
    passes &= (heading[gate + 1 :] / heading[gate]).real > 0.7
    passes[: 4 * _STEPS] = False
    if not passes.any():
        return None
    last = int(passes.argmax())
    return _Lap(gate, gate + last, 1j * seen.imag[last] * heading[gate])


def _is_driven_again(marks: Floats, lap: _Lap, drift: float, ends_meet: bool) -> bool:
    """For long enough: a circuit that closes by itself may well have two straights side by side."""
    own = marks[lap.start : lap.end]
    after = marks[lap.end : lap.end + len(own)]
    return len(after) > (len(own) / 2 if ends_meet else 2 * _STEPS) and _share_near(after, own, drift) > 0.9


def _share_near(marks: Floats, others: Floats, distance: float) -> float:
    from scipy.spatial import KDTree

    return float(np.isfinite(KDTree(others).query(marks, distance_upper_bound=distance)[0]).mean())


def _closed(rows: Floats, arc: Floats, start: float, end: float, miss: complex) -> Floats | None:
    """The rows between two distances. The miss is spread evenly over them, as a surveyor closes a traverse."""
    within = (arc >= start) & (arc <= end)
    if within.sum() < 4:
        return None
    lap, shift = rows[within], -miss * (arc[within] - start) / (end - start)
    lap[:, :2] += np.column_stack([shift.real, shift.imag])
    return np.roll(lap, -np.abs(as_complex(lap) - as_complex(rows)[0]).argmin(), axis=0)
