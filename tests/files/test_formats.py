"""Packed files, workbooks, OSRM's answers, tracks with edges, and drive cycles."""

import bz2
import gzip
import io
import json
import lzma

import numpy as np
import pytest
from map_files import CIRCLE, csv, degrees, encoded, gpx, osrm, table, workbook, zipped
from saving import write

from emompc_gym import InputError
from emompc_gym.cruise import Route
from emompc_gym.files import packing
from emompc_gym.race import Track

ARC = degrees(5 * CIRCLE[:46], lon=-70, lat=4)  # half a circle of 1 km, in 45 chords
CHORDS = 45 * 2000 * np.sin(np.pi / 90)
ROWS = [["distance_m", "limit_kmh", "grade (%)", "stop_s"], [0, 36, 0.025, None], [700, 72, 0, 12], [1255.125, 0, 0, 0]]
PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda content: zipped("rides/a.gpx", content)]


@pytest.fixture
def route(tmp_path):
    return lambda content, **options: Route.from_file(write(tmp_path / "r", content), **{"limit_kmh": 200} | options)


@pytest.mark.parametrize("pack", PACKERS)
def test_a_packed_file_is_read_up_to_the_limit(tmp_path, monkeypatch, pack):
    path = write(tmp_path / "ride.gpx.gz", pack(gpx(ARC).encode() + b" " * 10**6))
    found = Route.from_file(path, limit_kmh=50)
    assert (found.name, found.length) == ("ride", pytest.approx(CHORDS, abs=0.5))
    monkeypatch.setattr(packing, "MAX_BYTES", 10**6)
    with pytest.raises(InputError, match="limit of 1 MB when unpacked"):
        Route.from_file(path, limit_kmh=50)


@pytest.mark.parametrize("level", range(1, 10))
def test_every_level_of_bzip2(route, level):
    assert route(bz2.compress(b"distance_m,limit_kmh\n0,50\n800,80\n", level)).length == 800


def test_a_workbook_is_read_as_it_shows(route, tmp_path):
    found = route(workbook({"C2": "0.0%"}, road=ROWS, remarks=[["by", "the council"]]))
    assert (found.length, found.grade(1), found.limit(800), found.stop_times[0]) == (1255.125, 0.025, 20, 12)
    assert route(workbook(road=[[None, "Route 7"], [], *([None, *row] for row in ROWS)])).grade(1) == 0.00025
    lap = write(
        tmp_path / "laps.xlsx", workbook(long=table(x=CIRCLE[:, 0], y=CIRCLE[:, 1]), short=(CIRCLE / 2).tolist())
    )
    assert Track.from_file(lap, circuit="short").length == pytest.approx(200 * np.pi, rel=1e-4)
    with pytest.raises(InputError, match=r"holds 2 courses.*'long'"):
        Track.from_file(lap)


def test_a_workbook_keeps_the_limit_unpacked(route, monkeypatch):
    monkeypatch.setattr(packing, "MAX_BYTES", 9000)
    with pytest.raises(InputError, match="when unpacked"):
        route(workbook(road=ROWS))


@pytest.mark.parametrize(
    "answer",
    [
        {"geometry": encoded(ARC)},
        {"geometry": encoded(ARC, 6)},
        {"geometry": {"type": "LineString", "coordinates": ARC}},
        {"geometry": encoded(ARC[::45]), "legs": [{"steps": [{"geometry": encoded(e)} for e in (ARC[:9], ARC[8:])]}]},
    ],
    ids=["polyline", "polyline6", "geojson", "steps"],
)
def test_an_answer_of_osrm(route, answer):
    content = osrm(answer | {"distance": 3141}, {"geometry": encoded(ARC[::45]), "distance": 3141})
    assert route(content).length == pytest.approx(CHORDS, abs=1)
    assert "first of 2 alternatives" in route(content).notes[0]
    assert "m long, and it states 3141" in route(content, ride=2).notes[0]


@pytest.mark.parametrize("turn", [1, -1])
def test_a_centre_line_with_its_edges(tmp_path, turn):
    rows = np.hstack([radius / 200 * CIRCLE[[*range(90), 0]][::turn] for radius in (3, 2.8, 3.5)])
    np.save(array := io.BytesIO(), rows)
    named = dict(zip(["X", "Y", "X_i", "Y_i", "X_o", "Y_o"], rows.T.tolist(), strict=True))
    for content in (array.getvalue(), json.dumps(dict(sorted(named.items()))), csv(table(**named))):
        track = Track.from_file(write(tmp_path / "t", content))
        assert (track.length, *track.widths(1)[::turn]) == pytest.approx((6 * np.pi, 0.2, 0.5), rel=1e-3)
    with pytest.raises(InputError, match="an edge on either side"):
        Track(rows[:, [2, 3, 0, 1, 4, 5]])


@pytest.mark.parametrize(
    ("header", "units"),
    [
        (("time_s", "speed_kmh", "grade_percent"), (1, 3.6, 100)),
        (("cycSecs", "cycMps", "cycGrade"), (1, 1, 1)),
        (("<t>", "<v>", "<grad>"), (1, 3.6, 100)),
        (("Test Time [ms]", "Target Speed (mph)", "Slope (%)"), (1e3, 1 / 0.44704, 100)),
    ],
)
def test_a_drive_cycle(route, header, units):
    times = np.arange(0, 120.1, 0.5)
    speeds = np.interp(times, [0, 4, 14, 34, 44, 60, 80, 100, 120], [0, 0, 8, 8, 0, 0, 15, 15, 0])
    found = route(csv([header, *np.column_stack([times, speeds, 0.02 * (times >= 60)]) * units]))
    assert (found.length, *found.stop_positions, *found.stop_times) == pytest.approx((840, 0, 240, 840, 4, 16, 0))
    assert (*found.limit([1, 239, 241, 839]), *found.grade([239, 241])) == pytest.approx((8, 8, 15, 15, 0, 0.02))


def test_standard_cycles_have_their_published_lengths(reference_data):
    lengths = [Route.from_file(reference_data / "cycles" / f"{name}.csv").length for name in ("udds", "wltc_3b")]
    assert lengths == pytest.approx([7.45 * 1609.344, 23266], rel=1e-3)


FAULTY = {
    "formula in D3 has no result": lambda: workbook(road=[*ROWS[:2], [700, 72, 0, "=3*4"], ROWS[3]]),
    "no sheet with a table": lambda: workbook(empty=[]),
    "save it as .xlsx": lambda: zipped("content.xml", ""),
    "packed more than 3 times": lambda: gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"1")))),
    "export it as GPX": lambda: b"\x0e\x10\0\0\0\0\0\0.FIT",
    "without a route: 'Impossible": lambda: json.dumps({"code": "NoRoute", "message": "Impossible route"}),
    "without a geometry": lambda: osrm({"legs": []}),
    "cut off": lambda: osrm({"geometry": encoded(ARC)[:-1]}),
    "differ in length": lambda: json.dumps({"X": [1, 2, 3], "Y": [1, 2]}),
}


@pytest.mark.parametrize("message", FAULTY)
def test_a_faulty_file_is_refused_with_the_cause(route, message):
    with pytest.raises(InputError, match=message):
        route(FAULTY[message]())
