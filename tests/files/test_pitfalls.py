"""Ordinary files that are easy to misread."""

import numpy as np
import pytest
from map_files import CIRCLE, degrees, feature, geojson, gpx
from saving import write

from emompc_gym import InputError
from emompc_gym.cruise import Route
from emompc_gym.race import Track

LAP = 2 * np.pi * 200
NORTH = np.column_stack([np.zeros(201), np.linspace(0, 2000, 201), np.linspace(300, 340, 201)])  # a rise of 2%


def rows(form, points=CIRCLE):
    return "".join(form.format(i=i, x=x, y=y) + "\n" for i, (x, y) in enumerate(points.round(3)))


@pytest.fixture
def track(tmp_path):
    return lambda content, **options: Track.from_file(write(tmp_path / "t", content), **options)


@pytest.fixture
def route(tmp_path):
    return lambda content, **options: Route.from_file(write(tmp_path / "r", content), **options)


@pytest.mark.parametrize(
    "content",
    [
        "Point #,x,y,width\n" + rows("{i},{x},{y},8"),
        "x,y,note,width\n" + rows("{x},{y},Turn #{i},8"),
        "x,y,note,width\n" + rows('{x},{y},"Turn # one, left",8'),
        "x,y,width # metres, all of them\n" + rows("{x},{y},8 # was 7, then 9"),
        "y,x,width\n# surveyed in May, by Bob, on foot\n" + rows("{y},{x},8"),
        "# surveyed in May, by Bob, on foot, twice\n" + rows("{x},{y},4,4"),
        "# the centre line of Monza\n" + rows("{x} {y} 4 4"),
        "# x_m, y_m\n" + rows("{x},{y},4,4"),
        "90\n" + rows("{x},{y},4,4"),
        "x y width\n" + rows("{x} {y} 8.0").replace(".", ","),
        "id,x,y,width,silicone\n,YD,YD,m\n" + rows("{i},{x},{y},8,1", CIRCLE / 0.9144),
        "name,x,y,width\n" + rows("GP,{x},{y},8") + "Total,0,0,720\n",
        "Monza, 2024, dry, cold\n" + rows("{x},{y},4,4"),
        "x,y,d_left,d_right\n" + rows("{x},{y},4,4"),
        "x,y,width\n" + (rows("{x},{y},8") + "# next lap\n") * 2,
    ],
    ids=lambda content: content.partition("\n")[0],
)
def test_a_track_is_read_as_meant(track, content):
    found = track(content)
    assert (found.length, *found.position(0), *found.widths(0)) == pytest.approx((LAP, 200, 0, 4, 4), abs=0.01)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("y_ft,x_ft,width_ft\n" + rows("{y},{x},30,1"), "line 1 names 3 columns, and line 2 has 4"),
        ("ft,ft\n" + rows("{x},{y}"), "needs columns named x and y"),
        ("x_cm,y_cm,width\n" + rows("{x},{y},800"), "width_m or width_cm"),
        ("x_km,y\n" + rows("{x},{y}"), "y_m or y_km"),
        ("x,y,z,w\n" + rows("{x},{y},0.1,0.99"), "quaternion"),
        ("n/a,0\n" + rows("{x},{y}", CIRCLE[1:]), "line 1: x must be a finite number"),
        ("about 200,0\n" + rows("{x},{y}", CIRCLE[1:]), "line 1: x must be a finite number"),
        ("x;y\n2.403;1.501\n1.604;1.799\n1.603;1.202\n", "line 2: 2.403 seems to have a thousands separator"),
        (geojson(feature(degrees(CIRCLE)), feature([[9, 45], [9, 46]], "Line String")), "unknown type 'Line String'"),
        ("2OO.0,0.0\n" + rows("{x},{y}", CIRCLE[1:]), "line 1: x must be a finite number"),
    ],
    ids=lambda text: text.partition("\n")[0],
)
def test_a_doubtful_track_is_refused(track, content, message):
    with pytest.raises(InputError, match=message):
        track(content)


@pytest.mark.parametrize(("header", "first", "between", "second"), [("", "", "\n# B\n", ""), ("id,", "1,", "", "2,")])
def test_two_circuits_in_one_table_are_not_fused(track, header, first, between, second):
    small = CIRCLE / 2 + [100, 0]  # it starts where the other does
    content = f"{header}x,y\n" + rows(first + "{x},{y}") + between + rows(second + "{x},{y}", small)
    with pytest.raises(InputError, match="holds 2 courses"):
        track(content)
    assert [track(content, circuit=n).length for n in (1, 2)] == pytest.approx([LAP, LAP / 2], abs=0.01)


def test_a_track_needs_no_elevations_and_may_be_chosen_by_a_year(track):
    table = "lon,lat,alt\n" + "".join(f"{lon},{lat},NaN\n" for lon, lat in degrees(CIRCLE))
    layouts = geojson(feature(degrees(CIRCLE / 2), name="Layout 2020"), feature(degrees(CIRCLE), name="Layout 1995"))
    assert [track(table).length, track(layouts, circuit="1995").length] == pytest.approx([LAP] * 2, rel=0.005)


@pytest.mark.parametrize("where", [[0], [0, 1], [-1], [40, 41], [60, 61, 62, 63]])
def test_stray_fixes_are_left_out(track, route, where):
    lap, ride = CIRCLE.copy(), NORTH.copy()
    lap[where] += [900, 300]
    ride[where] += [900, 300, 0]
    lap, ride = track(gpx(degrees(lap))), route(gpx(degrees(ride)), limit_kmh=50)
    assert lap.closed
    assert (lap.length, ride.length) == pytest.approx((LAP, 2000), rel=0.011)
    assert all("stray" in course.notes[0] and str(len(where)) in course.notes[0] for course in (lap, ride))


def test_three_decimals_between_semicolons_are_no_thousands(route):
    assert route("lat;lon;limit_kmh\n45.001;8.001;50\n45.011;8.001;50\n").length == pytest.approx(1111.3, abs=0.1)


def test_a_long_first_straight_is_no_stray_fix(route):
    found = route(gpx(degrees(NORTH[[0, *range(100, 201)]])), limit_kmh=50)
    assert found.length == pytest.approx(2000, abs=1)
    assert "a gap of 1000 m" in found.notes[0]


@pytest.mark.parametrize("where", [slice(8), slice(90, 120)])
def test_elevations_of_zero_beside_a_cliff_are_missing(route, where):
    ride = NORTH.copy()
    ride[where, 2] = 0
    grades = route(gpx(degrees(ride)), limit_kmh=50).grade(np.arange(0, 2000, 10))
    assert (grades.min() >= 0, grades.max()) == (True, pytest.approx(0.02, abs=1e-3))


def test_rides_are_joined_head_to_tail_only(route):
    north, east, onward = (degrees(points) for points in (NORTH, NORTH[:, [1, 0, 2]], NORTH + np.array([0, 2000, 40])))
    for pair in ((north, east), (north, [north[0], east[50], north[-1]])):
        with pytest.raises(InputError, match="holds 2 courses"):
            route(geojson(*(feature(line, name=name) for line, name in zip(pair, "ab", strict=True))), limit_kmh=50)
    joined = route(geojson(feature(north, name="a"), feature(onward, name="b")), limit_kmh=50)
    assert (joined.length, joined.notes[0]) == (pytest.approx(4000, abs=1), "its 2 lines were joined end to end")


PLACES = [f"{lat},{lon}" for lon, lat in degrees(np.array([[0, 0], [0, 800], [0, 2000]]))]


@pytest.mark.parametrize(
    "content",
    [
        "lat,lon,speed_limit_kmh,grade_percent,stop_s\n{},30,0,0\n{},50,5,20\n{},50,0,0\n".format(*PLACES),
        "distance_m,limit_kmh,grade_percent,note,stop_s\n0,30,0,a,0\n800,50,5,Bus stop # 4,20\n2000,50,0,b,0\n",
        "distance_m\tlimit_kmh\tgrade_percent\tno\tstop_s\n0\t30\t0\t#3\n800\t50\t5\t#4\t20\n2000\t50\t0\n",
        "distance_m\tlimit_kmh\tstop_s\tgrade_percent\n0\t30\t\t0\n800\t50\t20\t5\n2000\t50\t\t9\n",
        "distance,speed_limit,grade,stop\nKM,KM/H,%,\n0,30,0,\n0.8,50,5,20\n2,50,0,\n",
        "distance_m,limit_kmh,grade_pct,stop_s\nm,km/h,%,sec\n# town, then a hill, a halt, home\n"
        "0,30,0,0\n800,50,5,20\n2000,50,0,0\n",
    ],
    ids=lambda content: content.partition("\n")[0],
)
def test_a_route_keeps_its_limits_grades_and_stops(route, content):
    found = route(content)
    read = found.length, *found.stop_positions, *found.stop_times, *found.limit([9, 900]) * 3.6, 100 * found.grade(900)
    assert read == pytest.approx((2000, 800, 20, 30, 50, 5), abs=0.05)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("distance_m,limit_kmh,halt_s\n0,50,\n800,80,30\n900,80,\n2000,0,\n", "cannot tell what 'halt_s'"),
        ("distance_m,limit_kmh,time_stopped_s\n0,50,0\n800,80,30\n2000,0,0\n", "cannot tell what 'time_stopped_s'"),
        ("distance_m,limit_kmh,stop (mm:ss)\n0,50,0:00\n800,80,0:30\n2000,0,0:00\n", "cannot tell what 'stop"),
        ("distance_m,limit_kmh,steepness\n0,50,0°\n800,80,2°\n2000,0,0°\n", "cannot tell what 'steepness'"),
        ("time_s,speed\n0,0\n9,0\n60,50\n", "the speed has no unit"),
        ("time_s,speed_kmh,grde\n0,0,1\n9,0,1\n60,50,2\n", "cannot tell what 'grde'"),
        ("distance_m;limit_kmh\n0;50\n1.255;80\n12.345;0\n", "line 3: 1.255 seems to have a thousands separator"),
        ("distance_km;limit_kmh;ele_m\n0;50;955\n5;80;1.212\n", "line 3: 1.212 seems to have a thousands separator"),
        ("lat,lon,limit_kmh\n{},30\n,,50\n{},0\n".format(*PLACES[::2]) + f"{PLACES[2]},0\n", "line 3: its place"),
    ],
    ids=lambda text: text.partition("\n")[0],
)
def test_a_doubtful_route_is_refused(route, content, message):
    with pytest.raises(InputError, match=message):
        route(content)
