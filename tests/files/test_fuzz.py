"""Seeded runs over many files. EMOMPC_FUZZ=20 makes them twenty times as long."""

import os
import re

import numpy as np
import pytest
from map_files import CIRCLE, degrees, feature, geojson, gpx, kml
from saving import TABLE, write

from emompc_gym import InputError, Recipe
from emompc_gym.cruise import Route
from emompc_gym.race import Track

RUNS = 150 * int(os.environ.get("EMOMPC_FUZZ", "1"))
LAP = degrees(np.column_stack([CIRCLE[::2] / 4, 300 + CIRCLE[::2, 0] / 50]))
CSV = "x,y,right_width,left_width\n" + "".join(f"{x:.2f},{y:.2f},4,5\n" for x, y in CIRCLE[::2] / 4)
ROUTE = "distance_m,speed_limit_kmh,grade_percent,stop_s\n0,0,0,2\n12,54,1.5,0\n400,0,-2,20\n440,90,-2,0\n1000,0,0,0\n"
HILLS = "distance_km,limit_mph,elevation_m\n" + "".join(f"{i / 50},{30 * (i != 9)},{100 + i % 2}\n" for i in range(30))
RECIPE = """[problem]\nname = "race"\nspeed = 12.0\nvehicle = { mass = 1500 }\n[solver]\ntargets = 4\n[lookup]
dial = [0, 0.5, 1]\n[grid]\nv_y = [-1, 1]\nr = { from = -1, to = 1, nodes = 3 }
xi = [-0.1, 0.1]\nd = [0, 1]\nkappa = 0"""
WORDS = ["", "0", "-1", "nan", "inf", "1e308", "1e-320", "1e30", "90", "1e5", "null", "true", '"', "[]", "{}", "<", "&"]
WORDS += [",", ";", "\n", "#", "\0", "é", "9" * 5000, '""', "[[1]]", "1,5", "lat", "name", "x", "1979-05-27"]


def damaged(text, rng):
    pieces = re.findall(r"[-\w.]+|.", text, re.DOTALL)
    for _ in range(rng.integers(1, 4)):
        i, j = np.sort(rng.integers(len(pieces) + 1, size=2))
        word = [WORDS[rng.integers(len(WORDS))]]
        numbers = [k for k, piece in enumerate(pieces) if piece[-1:].isdigit()] or [0]
        k = numbers[rng.integers(len(numbers))]
        pieces = [
            pieces[:i] + word + pieces[i + 1 :],
            pieces[:k] + word + pieces[k + 1 :],
            [*pieces[:k], f"{rng.normal() * 10 ** rng.uniform(-3, 4):.5g}", *pieces[k + 1 :]],
            pieces[:i] + pieces[j:],
            pieces[:j] + pieces[i:],
        ][rng.choice(5, p=[0.25, 0.25, 0.25, 0.15, 0.1])]
    return "".join(pieces)


def track_table(path):
    return Track.from_file(path).table


def route_table(path):
    route = Route.from_file(path, limit_kmh=100)
    return np.concatenate([route.heights, route.limits, route.stop_times])


def recipe_table(path):
    return Recipe.load(path).grid.sample(2)


SAMPLES = {
    "track csv": (CSV, track_table),
    "track geojson": (geojson(feature(LAP)), track_table),
    "track gpx": (gpx(LAP), track_table),
    "track kml": (kml(lap=LAP), track_table),
    "route csv": (ROUTE, route_table),
    "route with elevation": (HILLS, route_table),
    "route gpx": (gpx(LAP), route_table),
    "recipe": (RECIPE, recipe_table),
}


@pytest.mark.slow
@pytest.mark.parametrize("sample", SAMPLES)
def test_a_damaged_file_loads_as_finite_numbers_or_gets_a_short_error(tmp_path, sample):
    (text, read), rng, messages = SAMPLES[sample], np.random.default_rng(0), []
    for _ in range(RUNS):
        try:
            numbers = read(write(tmp_path / "damaged", damaged(text, rng)))
        except InputError as error:
            messages.append(str(error).partition("damaged: ")[2])
        else:
            assert np.isfinite(numbers).all()
    assert RUNS / 10 < len(messages) < RUNS
    assert all(10 < len(message) < 500 for message in messages)


def test_any_table_comes_back_whatever_its_order_units_and_saving(tmp_path):
    rng, ways = np.random.default_rng(0), list(TABLE.values())
    for _ in range(RUNS):
        count = rng.integers(2, 12)
        at, limits = np.cumsum(rng.uniform(10, 900, count)), rng.uniform(3, 40, count)
        grades, stops = rng.uniform(-0.2, 0.2, count), rng.integers(0, 2, count) * 7.5
        lengths, speeds = {"m": 1, "km": 1e3, "mi": 1609.344}, {"kmh": 1 / 3.6, "mps": 1, "mph": 0.44704}
        length, speed = rng.choice(list(lengths)), rng.choice(list(speeds))
        columns = [
            [f"distance_{length}", *at / lengths[length]],
            [f"limit_{speed}", *limits / speeds[speed]],
            ["grade_percent", *100 * grades],
            ["stop_s", *stops],
        ]
        text = "".join(",".join(map(str, row)) + "\n" for row in zip(*rng.permutation(np.array(columns)), strict=True))
        route = Route.from_file(write(tmp_path / "r.csv", ways[rng.integers(len(ways))](text)))
        middles = (at[1:] + at[:-1]) / 2 - at[0]
        np.testing.assert_allclose([route.limit(middles), route.grade(middles)], [limits[:-1], grades[:-1]], atol=1e-9)
        np.testing.assert_allclose(route.stop_positions, at[stops > 0] - at[0], atol=1e-6)
