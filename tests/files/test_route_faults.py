"""One test for each kind of fault that real routes' files have."""

import numpy as np
import pytest
from map_files import csv, degrees, gpx, kml, table
from saving import write

from emompc_gym import InputError
from emompc_gym.cruise import Route

AT = np.arange(0, 2401, 8.0)
ROAD = np.array(degrees(np.column_stack([0.6 * AT, 0.8 * AT, 150 + 0.025 * AT])))  # it climbs 60 m
PLACES = {"lon": ROAD[:, 0], "lat": ROAD[:, 1]}
LIMITS = np.where(AT < 1000, 30, 60)


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: Route.from_file(write(tmp_path / "r", content), **{"limit_kmh": 90} | options)


def check(route, length=2400, climb=60, note=""):
    assert route.length == pytest.approx(length, rel=0.005)
    assert np.diff(route.heights).clip(0).sum() == pytest.approx(climb, abs=1 + 0.03 * climb)
    assert note in "; ".join(route.notes)


@pytest.mark.parametrize("rows", [2, 5, 12])
def test_a_held_position_or_a_coarse_distance_loses_no_climb(read, rows):
    held = np.arange(len(AT)) // rows * rows
    for places in ({"lon": ROAD[held, 0], "lat": ROAD[held, 1]}, {"distance_m": AT[held]}):
        route = read(csv(table(**places, altitude_m=ROAD[:, 2], limit_kmh=LIMITS)))
        check(route, note="held their place")
        assert 3.6 * route.limit([990, 1010]) == pytest.approx([30, 60])


def test_a_position_that_is_held_over_a_summit(read):
    points = ROAD.copy()
    points[:, 2], points[100:200, :2] = 100 + 30 * np.exp(-(((AT - 1200) / 400) ** 2)), points[100, :2]
    check(read(gpx(points)), climb=30)


@pytest.mark.parametrize(
    ("legs", "leg", "spacing", "grade"),
    [
        (9, 300, 200, 0.06),
        (3, 500, 15, 0),
        (3, 150, 150, 0),
        (8, 400, 20, 0),
        (2, 400, 20, 0.07),
        (3, 500, 15, 0.05),
        (12, 80, 30, 0.08),
    ],
)
def test_switchbacks_are_no_strays(read, legs, leg, spacing, grade):
    approach = spacing * 1j * np.arange(50)
    hairpins = approach[-1] + 20j * np.arange(1, legs + 1) + leg * (np.arange(1, legs + 1) % 2)
    way = np.concatenate([approach, hairpins, hairpins[-1] + approach[1:]])
    at = np.cumsum([0, *np.abs(np.diff(way))])
    check(read(gpx(degrees(np.column_stack([way.real, way.imag, 500 + grade * at])))), at[-1], grade * at[-1])


def test_dense_hairpins_keep_their_length(read):
    at = np.arange(0, 3000, 0.5)
    way = np.cumsum(0.5 * np.exp(1j * np.pi * np.abs(((at // 150) + (at % 150 / 30).clip(max=1)) % 2 - 1)))[::8]
    check(read(gpx(degrees(np.column_stack([way.real, way.imag])))), 2996, 0)


@pytest.mark.parametrize(("rows", "aside"), [([80], 45), ([80, 81, 82], 70), ([80, 82], 300), ([80, 81, 83, 84], 900)])
def test_near_strays_and_neighbouring_ones_are_left_out(read, rows, aside):
    points = np.column_stack([AT, 0 * AT, 150 + 0.025 * AT])
    points[rows, 1] = aside
    check(read(gpx(degrees(points))), note="stray points were left out")


@pytest.mark.parametrize("value", [9999, -32768, 0, -1, 655.35, "NaN"])
@pytest.mark.parametrize("rows", [slice(50, 53), slice(100, 140)])
def test_elevations_that_stand_for_no_data(read, value, rows):
    rows_of = table(**PLACES, ele=ROAD[:, 2], limit_kmh=LIMITS)
    for row in rows_of[rows]:
        row[2] = value
    for content in (csv(rows_of), gpx([row[:3] for row in rows_of[1:]])):
        check(read(content), note=f"filled in: {rows.stop - rows.start} of 301")


def test_whole_metres_on_a_gentle_slope_are_no_steps(read):
    route = read(csv(table(**PLACES, altitude_m=(300 + 0.003 * AT).round(), limit_kmh=LIMITS)))
    assert route.grades.max() < 0.015  # from row to row it would be 0.125
    check(route, climb=7)


@pytest.mark.parametrize("distances", [{}, {"distance_m": AT}])
@pytest.mark.parametrize("nothing", [0, "", "nan"])
def test_rows_without_a_fix(read, distances, nothing):
    rows = table(**PLACES, alt=ROAD[:, 2], limit_kmh=LIMITS, **distances)
    rows[40:46] = [[nothing] * len(rows[0])] * 6
    route = read(csv(rows))
    check(route, note="without a position were left out: 6" * (nothing != ""))
    assert not len(route.stop_positions)


@pytest.mark.parametrize(
    "own", [{"limit_kmh": 50}, {"grade": 80}, {"distance_m": AT}, {"distance_m": AT, "speed_kmh": 9 + AT % 7}, {}]
)
def test_a_loggers_own_columns_are_ignored(read, own):
    route = read(csv(table(time_s=AT / 8, **PLACES, alt=ROAD[:, 2], pack_v=390, heart_rate=99, **own)), limit_kmh=50)
    check(route)
    assert 3.6 * route.limits == pytest.approx(50)


@pytest.mark.parametrize("name", ["altitdue_m", "elevaton", "Höhe", "steepness", "speed_limt_kmh", "stopp_s"])
def test_a_misspelt_column_of_a_logger_is_not(read, name):
    with pytest.raises(InputError, match=f"cannot tell what '{name}'"):
        read(csv(table(**PLACES, pack_v=390, **{name: 5})))


def test_a_ride_goes_on_after_a_tunnel(read):
    check(read(gpx(ROAD[:100], ROAD[160:])), note="a gap of 488 m")
    assert read(gpx(ROAD[:100], ROAD[160:]), ride=1).length == pytest.approx(792, abs=1)


def test_a_garmin_routes_shaping_points(read):
    def point(start):
        shaping = "".join(f'<x:rpt lon="{lon}" lat="{lat}"/>' for lon, lat in corner[start + 1 : start + 10])
        extension = f"<extensions><x:RoutePointExtension>{shaping}</x:RoutePointExtension></extensions>"
        return '<rtept lon="{}" lat="{}">'.format(*corner[start]) + f"{extension}<ele>{100 + start}</ele></rtept>"

    corner = degrees(np.column_stack([100 * np.minimum(np.arange(21), 5), 100 * (np.arange(21) - 5).clip(0)]))
    check(read(f"<gpx><rte>{point(0)}{point(10)}{point(20)}</rte></gpx>"), 2000, 20)


def mode(name):
    return kml(road=ROAD).replace("</coordinates>", f"</coordinates><altitudeMode>{name}</altitudeMode>")


def track(points):
    return "<gx:Track>" + "".join("<gx:coord>{} {} {}</gx:coord>".format(*each) for each in points) + "</gx:Track>"


NUMBERS = "<kml><Placemark><LineString><coordinates>{}</coordinates></LineString></Placemark></kml>".format
MARKUP = {
    "heights above the ground": (mode("relativeToGround"), 0, "above the ground"),
    "clamped": (mode("clampToGround"), 60, "clampToGround"),
    "all zero": (kml(road=ROAD * [1, 1, 0]), 0, "taken as level"),
    "no root": (kml(road=ROAD).partition(">")[2].replace("</kml>", ""), 60, ""),
    "a comment first": ("\n<!-- mine -->\n" + gpx(ROAD), 60, ""),
    "commas only": (NUMBERS(",".join(map(str, ROAD.ravel()))), 60, ""),
    "commas only, level": (NUMBERS(", ".join(map(str, ROAD[1:, :2].ravel()))), 0, "no elevations"),
    "line breaks": (NUMBERS(" ".join(f"{lon},\n{lat},\n{height}" for lon, lat, height in ROAD)), 60, ""),
    "one trip in two tracks": (
        f"<kml><Placemark><gx:MultiTrack>{track(ROAD[:90])}{track(ROAD[140:])}</gx:MultiTrack></Placemark></kml>",
        60,
        "a gap of 408 m",
    ),
    "a point without a place": (
        gpx(ROAD).replace("<trkpt", "<trkpt><course>3</course></trkpt><trkpt", 1),
        60,
        "out: 1",
    ),
}


@pytest.mark.parametrize("kind", MARKUP)
def test_markup_as_it_is_found(read, kind):
    check(read(MARKUP[kind][0]), 2400, *MARKUP[kind][1:])
