"""Random true routes, recorded with all of a receiver's faults and saved in every format, must come back."""

import gzip
import os

import numpy as np
import pytest
from map_files import csv, degrees, feature, geojson, gpx, kml, table, tcx, workbook, zipped
from saving import write

from emompc_gym.cruise import Route

RUNS = 6 * int(os.environ.get("EMOMPC_FUZZ", "1"))


def true_route(rng):
    """(metres, 3): a point for each metre."""
    s = np.arange(round(rng.uniform(3000, 9000)) + 1.0)

    def waves(shortest, longest, size):
        lengths = rng.uniform(shortest, longest, (3, 1))
        return (size * lengths / (2 * np.pi) * np.sin(2 * np.pi * s / lengths + rng.uniform(0, 7, (3, 1)))).sum(axis=0)

    way = np.cumsum(np.exp(1j * waves(500, 3000, rng.uniform(0, 0.002))))
    return np.column_stack([way.real, way.imag, rng.uniform(200, 1500) + waves(2500, 9000, rng.uniform(0.01, 0.03))])


def recorded(road, rng):
    """The true distance of each row, and what the receiver wrote."""
    speeds = rng.uniform(7, 22) * (1 + 0.25 * np.sin(np.arange(2000) / rng.uniform(15, 60)))
    speeds[(halt := rng.integers(20, 100)) : halt + rng.integers(60)] = 0
    at = np.cumsum([0, *speeds])
    at = np.append(at[at < len(road) - 1], len(road) - 1)

    def somewhere(most):
        return slice(first := rng.integers(10, len(at) - most - 10), first + rng.integers(1, most + 1))

    at = np.delete(at, somewhere(8))  # a gap
    points = np.column_stack([np.interp(at, np.arange(len(road)), each) for each in road.T])
    points += rng.normal(size=points.shape) * rng.uniform(0, [2.5, 1.5])[[0, 0, 1]]
    points[:, 2] = points[:, 2].round(rng.choice([0, 1]))
    for _ in range(rng.integers(3)):
        points[somewhere(3), :2] += rng.uniform(250, 3000) * np.array([np.cos(turn := rng.uniform(0, 7)), np.sin(turn)])
        points[somewhere(3), 2] += rng.choice([-1, 1]) * rng.uniform(25, 400)
    held = np.arange(len(at))
    held[:-1] -= held[:-1] % rng.choice([1, 1, 2, 3])
    run = somewhere(8)
    held[run] = held[run.start]
    points[:, :2] = points[held, :2]
    points = np.array(degrees(points, *rng.uniform([-170, -60], [170, 60])))
    points[somewhere(12), 2] = rng.choice([0, 9999, -9999, -32768, np.nan])
    points[somewhere(5)] = 0  # no fix
    return at, points


def logged(points, **others):
    return table(
        time_s=np.arange(len(points)), lon=points[:, 0], lat=points[:, 1], alt_m=points[:, 2], amps=31, **others
    )


def limits(at):
    return np.where(at < 1500, 50, 80)


FORMATS = {
    "gpx": lambda at, points: gpx(points[:5], points[5:]),
    "gpx.gz": lambda at, points: gzip.compress(gpx(points).encode()),
    "tcx": lambda at, points: tcx(points[:70], points[70:]),
    "kml": lambda at, points: kml(ride=points),
    "kmz": lambda at, points: zipped("doc.kml", kml(ride=points)),
    "geojson": lambda at, points: geojson(feature(points.tolist())),
    "csv": lambda at, points: csv(logged(points)),
    "csv with limits": lambda at, points: csv(logged(points, speed_limit_kmh=limits(at))),
    "csv with distances": lambda at, points: csv(logged(points, distance_m=at.round(1))),
    "xlsx with limits": lambda at, points: workbook(log=logged(points, speed_limit_kmh=limits(at))),
}


def climb(heights):
    return np.diff(heights).clip(0).sum()


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMATS)
def test_length_and_climb_come_back(tmp_path, form):
    for seed in range(RUNS):
        rng = np.random.default_rng([list(FORMATS).index(form), seed])
        road = true_route(rng)
        route = Route.from_file(write(tmp_path / "ride", FORMATS[form](*recorded(road, rng))), limit_kmh=100)
        assert route.length == pytest.approx(len(road) - 1, rel=0.01), seed
        assert abs(climb(route.heights) - climb(road[:, 2])) < 5 + 0.03 * climb(road[:, 2]), seed
        if "limits" in form:
            assert 3.6 * route.limit([1300, 1700]) == pytest.approx([50, 80]), seed
