"""A route as one table for the step kernel, with what lies ahead of each stretch worked out once."""

import numpy as np

from ..common.checks import Floats
from ..courses.route.route import Route
from .corridor import FIRM, GENTLE
from .model import GRAVITY

# Row i is stretch i, and in the last two columns stop i. Rows past the last of either are infinitely far.
START, LIMIT, GRADE, HEIGHT, RISE, BONUS, GENTLE_AT, GENTLE_TO, FIRM_AT, FIRM_TO, STOP_AT, STOP_FOR, COLUMNS = range(13)

REFERENCE_POWER = 10e3  # W: in the reward, the charge that this draws in a second weighs as much as the second
PROGRESS_BONUS = 2.0


def tabulate(route: Route, mass: float, road_load: tuple[float, ...]) -> Floats:
    count, stops = len(route.starts), len(route.stop_positions)
    table = np.zeros((max(count, stops) + 1, COLUMNS))
    table[:, [START, STOP_AT]] = np.inf
    table[:stops, STOP_AT], table[:stops, STOP_FOR] = route.stop_positions, route.stop_times
    rows, rise = table[:count], np.sin(np.arctan(route.grades))
    rows[:, : RISE + 1] = np.column_stack([route.starts, route.limits, route.grades, route.heights[:-1], rise])
    # For each metre, a multiple of the time and of the energy that it takes at the limit.
    force = np.polyval(road_load[::-1], route.limits) + mass * GRAVITY * np.maximum(rise, 0)
    rows[:, BONUS] = PROGRESS_BONUS * (1 / route.limits + force / REFERENCE_POWER)
    rows[:, [GENTLE_AT, GENTLE_TO]] = _most_pressing(route, GENTLE)
    rows[:, [FIRM_AT, FIRM_TO]] = _most_pressing(route, FIRM)
    return table


def _most_pressing(route: Route, braking: float) -> Floats:
    """For each stretch, the later drop in the limit that the car must brake for first: position and limit.

    Braking curves v² = L² + 2 b (s_L - s) never cross, so the lowest is the same from everywhere before it.
    """
    drops = np.diff(route.limits, prepend=0) < 0
    levels = np.append(np.where(drops, route.limits**2 + 2 * braking * route.starts, np.inf), np.inf)
    lowest = np.minimum.accumulate(levels[::-1])[::-1]
    records = np.flatnonzero(levels == lowest)
    chosen = records[np.searchsorted(records, np.arange(1, len(levels)))]
    positions = np.where(np.isfinite(levels[chosen]), np.append(route.starts, 0)[chosen], np.inf)
    return np.column_stack([positions, np.append(route.limits, 0)[chosen]])
