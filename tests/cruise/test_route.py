import numpy as np
import pytest
from map_files import degrees, gpx
from saving import TABLE, write

from emompc_gym import InputError
from emompc_gym.cruise import Route

HEADER = "distance_m,speed_limit_kmh,grade_percent,stop_s\n"
BODY = "0,0,0,2\n12,54,1.5,0\n400,0,-2,20\n440,90,-2,0\n1000,0,0,0\n"
SAVED = {
    **{way: save(HEADER + BODY) for way, save in TABLE.items()},
    "blank stops and remarks": HEADER.replace("\n", ",remark\n") + BODY.replace(",0\n", ",,bend\n"),
    "vdri": "<s>,<v>,<grad>,<stop>\n" + BODY,
    "vdri with more columns": "<s>,<v>,<grad>,<stop>,<Padd>\n" + BODY.replace("\n", ",0\n"),
    "spreadsheet": ("Route 7\r\n" + (HEADER + BODY).replace(",", ";").replace(".", ",")).encode("utf-16"),
    "other units": "Distance [km],Speed (m/s),Gradient [%],Stop [s]\n"
    "0,0,0,2\n.012,15,1.5,0\n.4,0,-2,20\n.44,25,-2,0\n1,0,0,0",
    "a repeated distance": HEADER + BODY.replace("400,0,-2,20", "400,54,1.5,5\n400,0,-2,15"),
}


def read(tmp_path, content, **options):
    return Route.from_file(write(tmp_path / "r.csv", content), **options)


@pytest.mark.parametrize("way", SAVED)
def test_a_stop_is_one_point_and_the_stretch_after_it_takes_the_next_speed(tmp_path, way):
    route = read(tmp_path, SAVED[way])
    assert route.length == 1000
    assert (route.stop_positions.tolist(), route.stop_times.tolist()) == ([0, 400, 1000], [2, 20, 0])
    np.testing.assert_allclose(route.limit([0, 399, 401, 1000]), [15, 15, 25, 25])
    np.testing.assert_allclose(route.grade([5, 12, 399, 401]), [0, 0.015, 0.015, -0.02])
    assert route.height(1000) == pytest.approx(388 * 0.015 - 600 * 0.02, abs=0.01)


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("grade_fraction", (0.05, 0)),
        ("grade [m/m]", (0.05, 0)),
        ("slope [‰]", (50, 0)),
        ("Gradient (°)", (2.86240523, 0)),
        ("grade", ("5%", "0%")),
        ("elevation_m", (300, 350)),
        ("Altitude [ft]", (0, 50 / 0.3048)),
    ],
)
def test_a_hill_may_be_given_in_any_unit_or_by_elevation(tmp_path, column, values):
    route = read(tmp_path, f"distance_km,limit_mph,{column}\n0,50,{values[0]}\n1,50,{values[1]}\n")
    assert (route.length, route.grade(500), route.limit(0)) == pytest.approx((1000, 0.05, 22.352))


def test_rounded_elevations_do_not_pass_for_hills(tmp_path):
    at = np.arange(0, 3001, 7.5)
    rows = zip(at, np.where(at == 1500, 0, np.where(at < 1500, 36, 72)), np.round(20 * np.sin(at / 400)), strict=True)
    route = read(tmp_path, "s_m,v_kmh,elevation_m\n" + "".join(f"{s},{v},{z}\n" for s, v, z in rows))
    np.testing.assert_allclose(route.grade(at), np.cos(at / 400) / 20, atol=0.01)
    np.testing.assert_allclose(route.limit([1499, 1501, 2999]), [10, 20, 20])
    assert route.stop_positions.tolist() == [1500]


def test_a_noisy_ride_becomes_a_route_with_the_given_limit(tmp_path):
    at = np.concatenate([np.arange(0, 2000, 6.0), np.full(300, 2000), np.arange(2000, 4001, 5.0)])
    points = np.column_stack([0.6 * at, 0.8 * at, 400 + 20 * np.sin(at / 400)])
    points[100, 0], points[200, 2] = 3000, 0  # two glitches
    route = read(tmp_path, gpx(degrees(points + np.random.default_rng(0).normal(0, 1, points.shape))), limit_kmh=72)
    assert route.length == pytest.approx(4000, rel=0.005)
    assert (route.limit(1000), route.stop_positions.tolist()) == (20, [route.length])
    np.testing.assert_allclose(route.grade(at[20:-20]), np.cos(at[20:-20] / 400) / 20, atol=0.015)
    assert read(tmp_path, HEADER + BODY, limit_kmh=72).limit([100, 500]).tolist() == [15, 20]


def test_the_steepest_grade_is_accepted(tmp_path):
    assert read(tmp_path, HEADER + "0,50,35,0\n100,50,-35,0\n").grade(0) == 0.35


def test_grades_and_stops_may_be_missing(tmp_path):
    route = read(tmp_path, "distance_m,speed_limit_kmh\n100,36\n600,36\n")
    assert (route.length, route.limit(0), route.grade(0), len(route.stop_times)) == (500, 10, 0, 0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BODY, "needs the columns .* has no header"),
        ("<t>,<v>,<grad>\n0,0,0\n9,20,0\n8,20,0\n", "line 4: the time runs backwards"),
        (HEADER.replace("_kmh", "") + BODY, "the speed limit has no unit"),
        ("distance,limit_kmh\n0,50\n12.5,50\n", "the distance has no unit"),
        ("s_m,v_kmh,grade\n0,50,0.02\n900,50,0\n", "the grade has no unit"),
        ("s_m,ele_m\n0,50\n900,60\n", "has no speed limits"),
        (gpx([[9, 45], [9, 45.1]]), "has no speed limits"),
        ("s_m,v_kmh,ele_m\n0,50,0\n100,50,60\n", "line 3: the elevation of 60 m makes a gradient"),
        (HEADER.replace("grade_percent", "grde") + BODY, "cannot tell what 'grde' is"),
        (HEADER.replace("percent", "km") + BODY, "the grade is in 'km'"),
        (HEADER + BODY.replace("440", "390"), "line 5: the distance runs backwards to 390"),
        (HEADER + BODY.replace("54", "-54"), "line 3: the speed limit cannot be -54"),
        (HEADER + BODY.replace("1.5", "150"), "line 3: the grade cannot be 150"),
        (HEADER + BODY.replace("20", "nan"), "line 4: the stop must be a finite number"),
        (HEADER + '0,50,0,0\n"12,000",50,0,0\n', "line 3: 12,000 seems to have a thousands separator"),
        ("s;v;grad\n0;50;0,5\n12.000;50;0\n", "line 3: 12.000 seems to have a thousands separator"),
        ("s_m;v_kmh\n0;50\n1.500;80\n12.000;0\n", "line 3: 1.500 seems to have a thousands separator"),
        ("distance_ft,v_mph,elevation\n0,30,0\n900,30,9\n", "the elevation has no unit"),
        ("lat,lon,distance_m,v_kmh\n45,9,0,50\n45.1,9,10,50\n45.2,9,10,50\n", "distances count from the start"),
        (HEADER + "0,50,0,0\n", "at least two rows"),
        (HEADER + "0,0,0,0\n100,0,0,0\n", "needs speed limits"),
    ],
)
def test_a_faulty_file_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"r\.csv: .*{message}"):
        read(tmp_path, content)


def test_real_routes(reference_data):
    routes = [Route.from_file(file) for file in sorted((reference_data / "routes").glob("*.vdri"))]
    facts = [(route.length, len(route.stop_times), route.stop_times.sum()) for route in routes]
    assert facts == [(9962, 58, 3192), (25836, 6, 114), (27816, 27, 639)]


def test_a_seed_names_one_route():
    assert [Route.random(seed).length for seed in (0, 1, 0)] == [4401, 8689, 4401]
    assert Route.builtin("paper").length == 6000
