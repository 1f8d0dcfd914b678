"""Lines that come in pieces: a map's circuits with their pit lanes, KML's geometries and TCX's sports."""

import numpy as np
import pytest
from map_files import csv, degrees, feature, geojson, kml, tcx
from saving import write

from emompc_gym import InputError
from emompc_gym.cruise import Route
from emompc_gym.race import Track

RING = 300 * np.exp(2j * np.pi * np.arange(81) / 80)
LAP = 600 * np.pi
SECTORS = {"Pit Straight": RING[:21], "Sector 3": RING[40:61], "Sector 2": RING[40:19:-1], "Sector 4": RING[60:]}
PIT = np.linspace(RING[4], RING[14], 8)
LINK = np.linspace(RING[10], RING[40], 20)


def on_map(z):
    return degrees(np.column_stack([z.real, z.imag]))


def ways(lines, *others):
    return geojson(*(feature(on_map(z), name=name) for name, z in lines.items()), *others)


@pytest.fixture
def track(tmp_path):
    return lambda content, **options: Track.from_file(write(tmp_path / "t", content), **options)


@pytest.fixture
def route(tmp_path):
    return lambda content, **options: Route.from_file(write(tmp_path / "r", content), limit_kmh=50, **options)


MAPS = {
    "from the middle of a piece": ways(SECTORS | {"Pit Lane": PIT}),
    "from the ends of pieces": ways({"Boxengasse": np.linspace(RING[0], RING[20], 8)} | SECTORS),
    "tagged": ways(SECTORS, feature(on_map(LINK), raceway="pit_lane")),
    "unnamed": ways(SECTORS, feature(on_map(PIT))),
    "unnamed, from the ends": ways(SECTORS, feature(on_map(np.linspace(RING[0], RING[20], 8)))),
    "apart": ways(SECTORS, feature(on_map(0.9 * PIT))),
    "a piece twice, and a spur": ways(SECTORS | {"again": RING[60:], "access": RING[20] * np.array([1, 1.3])}),
    "one line": ways({"Pits": PIT, "Circuit": RING}),
    "one feature": geojson(feature([on_map(z) for z in (*SECTORS.values(), PIT)], "MultiLineString")),
    "kml": kml(**{name: on_map(z) for name, z in (SECTORS | {"Pit entry": PIT[:4], "Pit exit": PIT[3:]}).items()}),
    "table": "name,x,y\n" + csv([name, p.real, p.imag] for name, z in (("GP", RING), ("Pit lane", PIT)) for p in z),
}


@pytest.mark.parametrize("kind", MAPS)
def test_a_pit_lane_is_left_out(track, kind):
    found = track(MAPS[kind])
    assert found.length == pytest.approx(LAP, rel=5e-4)
    np.testing.assert_allclose(found.curvature(np.arange(0, LAP, 20)), 1 / 300, rtol=0.03)
    assert "left out" in found.notes[-1]


def test_a_circuit_with_a_pit_lane_is_a_route_too(route):
    assert route(MAPS["from the middle of a piece"]).length == pytest.approx(LAP, rel=1e-3)


def test_layouts_are_numbered_after_the_pieces(track):
    content = ways(SECTORS | {"Link": LINK, "Pit Lane": PIT})
    with pytest.raises(InputError, match=r"holds 6 lines.* 7: through .* km\), 8: through"):
        track(content)
    lengths = sorted(track(content, circuit=number).length for number in (7, 8))
    assert lengths == pytest.approx([LAP * 50 / 80 + 600 * np.sin(np.pi * 30 / 80), LAP], rel=5e-3)
    for piece in (2, "Sector 3"):
        assert track(content, circuit=piece).length == pytest.approx(LAP / 4, rel=1e-3)


def test_a_long_line_beside_a_circuit_is_a_course_of_its_own(track):
    with pytest.raises(InputError, match="holds 2 courses"):
        track(ways({"Circuit": RING, "Hill climb": np.linspace(400, 2400, 9) + 0j}))


def line(mode, first, heights):
    points = degrees(np.column_stack([np.zeros(21), np.linspace(first, first + 1000, 21), np.linspace(*heights, 21)]))
    coordinates = " ".join(",".join(map(str, point)) for point in points)
    mode = mode and f"<altitudeMode>{mode}</altitudeMode>"
    return f"<LineString><coordinates>{coordinates}</coordinates>{mode}</LineString>"


@pytest.mark.parametrize("between", ["", "</MultiGeometry></Placemark><Placemark><MultiGeometry>"])
@pytest.mark.parametrize(
    ("mode", "heights"), [("relativeToGround", (2, 9)), ("relativeToSeaFloor", (2, 2)), ("", (2, 2)), ("", (0, 0))]
)
def test_each_geometry_has_its_own_altitude_mode(route, between, mode, heights):
    climb_last = line(mode, 0, heights) + between + line("absolute", 1000, (15, 35))
    climb_first = line("absolute", 0, (15, 35)) + between + line(mode, 1000, heights)
    for lines, grades in ((climb_last, [0, 0.02]), (climb_first, [0.02, 0])):
        found = route(f"<kml><Placemark><MultiGeometry>{lines}</MultiGeometry></Placemark></kml>")
        assert (*found.grade([500, 1500]), found.heights[-1] / 1000) == pytest.approx([*grades, 0.02], abs=5e-4)
        assert "some of its altitudes are not above sea level, and were left out" in found.notes


def test_heights_above_the_ground_stay_so_in_geojson(route):
    flight = degrees(np.array([[0, 0, 2], [0, 500, 30], [0, 1000, 40]]))
    assert not route(geojson(feature(flight, altitudeMode="relativeToGround"))).grades.any()


def test_a_transition_belongs_to_neither_sport(route):
    def activity(start, end):
        whole = tcx(on_map(1j * np.linspace(start, end, 30)))
        return whole[whole.index("<Activity>") : whole.index("</Activities>")]

    transition = activity(1000, 1200).replace("Activity", "Transition")
    sports = f"<FirstSport>{activity(0, 1000)}</FirstSport><NextSport>{transition}{activity(1200, 3200)}</NextSport>"
    content = f"<TrainingCenterDatabase><MultiSportSession>{sports}</MultiSportSession></TrainingCenterDatabase>"
    assert [route(content, ride=number).length for number in (1, 2)] == pytest.approx([1000, 2000], abs=1)
