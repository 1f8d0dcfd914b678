"""The option `columns`, and waypoint files that need it."""

import gymnasium as gym
import numpy as np
import pytest
from map_files import ANGLES, CIRCLE, csv, degrees, gpx, workbook
from saving import write

from emompc_gym import InputError
from emompc_gym.cli import main
from emompc_gym.cruise import Route
from emompc_gym.race import Track

YAW, SPEED = (ANGLES + np.pi / 2) % (2 * np.pi), 3 + np.sin(2 * ANGLES)
WAYPOINTS = np.column_stack([CIRCLE, YAW + 0.01, SPEED])
ROAD = "7,0,36,\n8,800,72,20\n9,2000,72,\n"


@pytest.mark.parametrize(
    "last_two",
    [
        (YAW + 0.01, SPEED),
        (YAW - np.pi, SPEED),
        (SPEED, YAW + 0.01),
        (361 - np.degrees(YAW), SPEED),
        (np.sin(YAW / 2), np.cos(YAW / 2)),
    ],
    ids=["from 0 to 2 pi", "signed", "speed first", "compass", "quaternion"],
)
def test_waypoints_are_not_taken_for_widths(tmp_path, last_two):
    path = write(tmp_path / "t", csv(np.column_stack([CIRCLE, *last_two])))
    with pytest.raises(InputError, match="--columns x,y,heading,speed"):
        Track.from_file(path)
    track = Track.from_file(path, columns=["x", "y", "heading", "speed"])
    assert (track.length, *track.widths(0)) == pytest.approx((400 * np.pi, 5, 5), rel=1e-5)


def test_widths_that_vary_round_the_lap_are_still_widths(tmp_path):
    path = write(tmp_path / "t", csv(np.column_stack([CIRCLE, 4 + np.sin(ANGLES), 3 + ANGLES / 5])))
    assert Track.from_file(path).widths(0) == pytest.approx((3, 4))


def test_any_table_or_array_takes_names(tmp_path):
    rows = np.column_stack([ANGLES, CIRCLE[:, ::-1] / 0.3048, 0 * ANGLES + 8])
    np.save(tmp_path / "t.npy", rows)
    sources = [
        rows,
        tmp_path / "t.npy",
        write(tmp_path / "t.xlsx", workbook(lap=rows.tolist())),
        write(tmp_path / "t.csv", csv([["x", "Nord", "Ost", "Breite"], *rows])),
    ]
    for source in sources:
        env = gym.make("emompc_gym/RaceTrack-v0", track=source, columns=[None, "y_ft", "x_ft", "width_m"])
        track = env.unwrapped.track
        assert (track.length, *track.position(0), *track.widths(0)) == pytest.approx((1256.64, 200, 0, 4, 4), abs=0.01)
    with pytest.raises(InputError, match="column 3 follows the direction of travel"):
        Track(WAYPOINTS)


def test_a_route_takes_names_and_keeps_the_units_of_its_header(tmp_path):
    bare, german = write(tmp_path / "a", ROAD), write(tmp_path / "b", "Nr,Weg (m),Tempo (km/h),Halt (s)\n" + ROAD)
    env = gym.make("emompc_gym/EVCruise-v0", route=bare, columns="-,distance_m,limit_kmh,stop_s")
    for route in (env.unwrapped.route, Route.from_file(german, columns=["", "distance", "limit", "stop"])):
        assert (route.length, *route.limits, *route.stop_times) == pytest.approx((2000, 10, 20, 20))


def test_a_renamed_coordinate_keeps_its_hemisphere(tmp_path):
    rows = [[lat, -lon] for lon, lat in degrees(CIRCLE, lon=-100, lat=40)]
    track = Track.from_file(write(tmp_path / "t", csv([["Breite N/S", "Länge (°W)"], *rows])), columns="lat,lon")
    np.testing.assert_allclose(track.position(100 * np.pi), [-200, 200], atol=1)


@pytest.mark.parametrize("plant", [["race", "--track"], ["cruise", "--route"]])
def test_the_command_line_passes_the_names_on(tmp_path, capsys, plant):
    assert main(["run", *plant, str(write(tmp_path / "t", ROAD)), "--columns", "-,x,y"])
    assert "has 4 columns, and columns names 3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("0,50\n900,50\n", None, "has no header. Name them with columns="),
        (ROAD, [0, 1, 2, 3], "columns must be a list of names"),
        (ROAD, "-,distance_m,limit_kmh,stpo_s", "cannot tell what 'stpo_s' is"),
        (gpx(degrees(CIRCLE)), ["lon", "lat"], "is no table"),
    ],
    ids=["none", "numbers", "misspelt", "no table"],
)
def test_names_that_do_not_fit_are_refused(tmp_path, content, columns, message):
    with pytest.raises(InputError, match=message):
        Route.from_file(write(tmp_path / "r", content), columns=columns)
