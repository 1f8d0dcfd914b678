import numpy as np
import pytest

from emompc_gym import InputError
from emompc_gym.cruise import Route

HEADER = "distance_m,speed_limit_kmh,grade_percent,stop_s\n"
BODY = "0,0,0,2\n12,54,1.5,0\n400,0,-2,20\n440,90,-2,0\n1000,0,0,0\n"
SAVED = {
    "csv": HEADER + BODY,
    "vdri": "<s>,<v>,<grad>,<stop>\n" + BODY,
    "vdri with more columns": "<s>,<v>,<grad>,<stop>,<Padd>\n" + BODY.replace("\n", ",0\n"),
    "spreadsheet": ("Route 7\r\n" + (HEADER + BODY).replace(",", ";").replace(".", ",")).encode("utf-16"),
    "other units": "Distance [km],Speed (m/s),Gradient [%],Stop [s]\n"
    "0,0,0,2\n.012,15,1.5,0\n.4,0,-2,20\n.44,25,-2,0\n1,0,0,0",
    "a repeated distance": HEADER + BODY.replace("400,0,-2,20", "400,54,1.5,5\n400,0,-2,15"),
}


def read(tmp_path, content):
    (tmp_path / "r.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Route.from_file(tmp_path / "r.csv")


@pytest.mark.parametrize("way", SAVED)
def test_a_stop_is_one_point_and_the_stretch_after_it_takes_the_next_speed(tmp_path, way):
    route = read(tmp_path, SAVED[way])
    assert route.length == 1000
    assert (route.stop_positions.tolist(), route.stop_times.tolist()) == ([0, 400, 1000], [2, 20, 0])
    np.testing.assert_allclose(route.limit([0, 399, 401, 1000]), [15, 15, 25, 25])
    np.testing.assert_allclose(route.grade([5, 12, 399, 401]), [0, 0.015, 0.015, -0.02])
    assert route.height(1000) == pytest.approx(388 * 0.015 - 600 * 0.02, abs=0.01)


def test_the_steepest_grade_is_accepted(tmp_path):
    assert read(tmp_path, HEADER + "0,50,35,0\n100,50,-35,0\n").grade(0) == 0.35


def test_grades_and_stops_may_be_missing(tmp_path):
    route = read(tmp_path, "distance_m,speed_limit_kmh\n100,36\n600,36\n")
    assert (route.length, route.limit(0), route.grade(0), len(route.stop_times)) == (500, 10, 0, 0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BODY, "needs the columns .* has no header"),
        ("cycSecs,cycMps,cycGrade\n0,0,0\n1,2,0\n", "needs the columns .* has cycSecs"),
        (HEADER.replace("grade_percent", "grde") + BODY, "cannot tell what 'grde' is"),
        (HEADER.replace("percent", "deg") + BODY, "the grade is in 'deg'"),
        (HEADER + BODY.replace("440", "390"), "line 5: the distance runs backwards to 390"),
        (HEADER + BODY.replace("54", "-54"), "line 3: the speed limit cannot be -54"),
        (HEADER + BODY.replace("1.5", "150"), "line 3: the grade cannot be 150"),
        (HEADER + BODY.replace("20", "nan"), "line 4: the stop must be a finite number"),
        (HEADER + '0,50,0,0\n"12,000",50,0,0\n', "line 3: 12,000 seems to have a thousands separator"),
        ("s;v;grad\n0;50;0,5\n12.000;50;0\n", "line 3: 12.000 seems to have a thousands separator"),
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
