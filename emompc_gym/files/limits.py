"""What a track's or a route's file may hold. Each is far above real use, and checked before the work."""

from ..errors import InputError

MAX_BYTES = 200 * 10**6
MAX_POINTS = 10**6
MAX_LINE = 20_000  # characters in a row of a table
MAX_NESTING = 100


def check_points(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"has more than the limit of {MAX_POINTS:,} points")


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"is nested deeper than the limit of {MAX_NESTING} levels")
