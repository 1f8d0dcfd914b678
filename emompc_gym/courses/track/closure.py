"""Whether points form a circuit, and making its ends meet. Rows are (x, y, ...); points are complex numbers."""

import numpy as np

from ...common.checks import Floats

_MOST_SAMPLES = 200_000


def as_complex(rows: Floats) -> np.ndarray:
    return rows[:, 0] + 1j * rows[:, 1]


def arc_lengths(z: np.ndarray) -> Floats:
    """Along the polygon through these points."""
    return np.concatenate([[0], np.cumsum(np.abs(np.diff(z)))])


def one_lap(rows: Floats, reach: float) -> slice:
    """The rows of one lap, if they go on over the same ground; otherwise all. `reach` is what counts as the same."""
    from scipy.spatial import KDTree

    z = as_complex(rows)
    arc = arc_lengths(z)
    step = max(reach / 2, arc[-1] / _MOST_SAMPLES)
    at = np.linspace(0, arc[-1], int(arc[-1] / step) + 2)
    line = np.interp(at, arc, z)
    heading = np.exp(1j * np.angle(np.interp(at + 2 * step, arc, z) - np.interp(at - 2 * step, arc, z)))
    # Near in position and direction at once: 25° count as much as `reach`.
    marks = np.column_stack([line.real, line.imag, 4.6 * step * heading.real, 4.6 * step * heading.imag])
    distances, others = KDTree(marks).query(marks, k=12, distance_upper_bound=2 * step)
    distances[others > np.arange(len(at))[:, np.newaxis] - 12] = np.inf  # only those well before it
    repeats = np.flatnonzero(np.isfinite(distances).any(axis=1))
    if not len(repeats):
        return slice(None)
    first = repeats[0]
    lap = first - others[first, distances[first].argmin()]
    to_the_end = len(repeats) >= 0.8 * (len(at) - first)
    if not (to_the_end and lap > len(at) / 200) and not (len(repeats) > 20 and lap > len(at) / 2):
        return slice(None)
    # The lap begins with the first row that it passes closely again; a pit lane only comes near.
    repeats = repeats[repeats < first + lap]
    earlier = others[repeats, distances[repeats].argmin(axis=1)]
    apart = (line[repeats] - line[earlier]) * heading[earlier].conj()
    best = int(np.argmax(np.abs(apart.imag) <= max(0.2 * reach, np.median(np.abs(apart.imag)))))
    begin = at[earlier[best]] if at[earlier[best]] > 3 * step else 0.0
    start = int(np.searchsorted(arc, begin, side="right") - 1)
    end = arc[start] + at[repeats[best]] - apart[best].real - at[earlier[best]]
    stop, chords = int(np.searchsorted(arc, end + step, side="right")), np.diff(arc)
    after = start + int(chords[start:stop].argmax()) + 1
    if arc[-1] - arc[after] > 1.05 * (end - arc[start]) and chords[after - 1] > 3 * chords[after:].max():
        later = one_lap(rows[after:], reach)  # the recording dropped out in this lap, and not in the next
        if later.start is not None:
            return slice(after + later.start, after + later.stop)
    return slice(start, stop)


def looks_closed(rows: Floats, reach: float) -> bool:
    """The ends are about as near as the points are, or near for the length, and the way between them leads on."""
    z = as_complex(rows)
    chords, gap = np.abs(np.diff(z)), z[0] - z[-1]
    if len(z) < 4 or abs(gap) > 0.4 * chords.sum() * (1 + (chords.max() * 1.1 >= abs(gap))):
        return False
    if abs(gap) <= min(reach, 0.05 * chords.sum()):
        return True
    near = max(
        1.1 * chords.max(), min(3 * chords.max(), 0.1 * chords.sum()), 3 * np.median(chords), 0.03 * chords.sum()
    )
    turns = np.abs(np.angle([gap / (z[-1] - z[-2]), (z[1] - z[0]) / gap]))
    usual = np.abs(np.angle(np.diff(z)[1:] / np.diff(z)[:-1])).max()
    return bool(abs(gap) <= near and turns.max() <= max(np.radians(100), 1.1 * usual))


def joined(rows: Floats, reach: float) -> Floats:
    """With the first row again at the end, and a seam that is no rougher than the rest."""
    z = as_complex(rows)
    onward, end = (z[1] - z[0]) / abs(z[1] - z[0]), len(z)
    while end > 3 and abs(z[0] - z[end - 1]) < reach:  # rows at the start, or past it
        if ((z[0] - z[end - 1]) / onward).real > 0.3 * min(abs(z[1] - z[0]), abs(z[end - 2] - z[end - 3])):
            break
        end -= 1
    rows, z = rows[:end].copy(), z[:end]
    chords = np.roll(z, -1) - z
    directions = np.exp(1j * np.angle(chords))
    # How far each chord steps aside from the mean direction of its neighbours.
    aside = (chords * np.exp(-1j * np.angle(np.roll(directions, 1) + np.roll(directions, -1)))).imag
    if end > 20 and 1.5 * np.abs(aside[1:-2]).max() < abs(aside[-1]) < reach:  # the recording has drifted
        to_go = np.cumsum(np.abs(chords[-2::-1]))[::-1]
        share = (1 - np.append(to_go, 0) / min(60 * abs(aside[-1]), to_go[0] / 2)).clip(0, 1)
        shift = 1j * aside[-1] * np.exp(1j * np.angle(directions[0] + directions[-2])) * share**2 * (3 - 2 * share)
        rows[:, :2] += np.column_stack([shift.real, shift.imag])
    return np.vstack([rows, rows[:1]])
