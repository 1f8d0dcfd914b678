import re

import gymnasium as gym
import pytest
from emompc_gym.controllers import EMOMPC

from emompc_gym import TrackWarning, rollout
from emompc_gym.cli import main
from emompc_gym.race import Track


def laps(env):
    agent = EMOMPC(env, progress=False)
    return [rollout(env, agent).finished for agent.rho in (0, 0.5, 1)]


def test_a_track_that_is_too_tight_is_named_with_a_scale_that_does():
    with pytest.warns(TrackWarning, match=r"'random-1' is too tight .* at 15 m/s: \d+ m from the start") as caught:
        env = gym.make("emompc_gym/RaceTrack-v0", track="random-1", scale=0.15, width=10)
    assert not any(laps(env))
    message = str(caught[0].message)
    assert abs(env.unwrapped.track.curvature(int(re.search(r"(\d+) m from", message)[1]))) > 0.17
    scale = float(re.search(r"--scale ([\d.]+)", message)[1])
    assert all(laps(gym.make("emompc_gym/RaceTrack-v0", track="random-1", scale=scale, width=10)))


def test_a_speed_that_is_too_high_gets_a_lower_one():
    with pytest.warns(TrackWarning, match=r"at 45 m/s.*--speed (15|17|20|25)\)"):
        gym.make("emompc_gym/RaceTrack-v0", track="harbour", speed=45)


def test_a_car_that_would_slide_further_than_a_library_covers_is_warned():
    with pytest.warns(TrackWarning, match="at 30 m/s"):
        gym.make("emompc_gym/RaceTrack-v0", track="parkland", speed=30)


def test_a_model_car_is_judged_at_its_sample_time():
    car = {"mass": 3.5, "yaw_inertia": 0.047, "front_length": 0.16, "rear_length": 0.17}
    options = {"scale": 0.1, "speed": 5, "vehicle": car | {"front_stiffness": 50, "rear_stiffness": 55}}
    gym.make("emompc_gym/RaceTrack-v0", h=0.02, **options)  # it laps there, and a warning would be an error here
    with pytest.warns(TrackWarning):
        gym.make("emompc_gym/RaceTrack-v0", h=0.05, **options)


@pytest.mark.usefixtures("no_pictures")
def test_the_command_line_stops_before_driving_unless_forced(tmp_path, capsys):
    for command in ("run", "compare"):
        arguments = [command, "race", "--scale", "0.15", "--width", "10", "--agent", "lqr", "--out", str(tmp_path)]
        assert main(arguments) == 2
        assert re.match(r"Error: track 'parkland' is too tight.*--force", capsys.readouterr().err)
    assert main(["run", *arguments[1:], "--force"]) == 1
    assert capsys.readouterr().err.startswith("Warning: track 'parkland' is too tight")


@pytest.mark.parametrize("name", ["geojson/be-1925", "geojson/it-1922", "geojson/mc-1929", "gpx/nordschleife"])
def test_real_maps_are_lapped_as_they_are(reference_data, name):
    track = Track.from_file(reference_data / "tracks" / f"{name}.{name.partition('/')[0]}")
    assert all(laps(gym.make("emompc_gym/RaceTrack-v0", track=track)))


@pytest.mark.parametrize("name", ["tum_trajectory/traj_ltpl_cl_modena", "formula_student/fsds_default_center_line"])
def test_so_are_narrow_tracks_with_a_library_of_their_own(reference_data, name):
    assert all(laps(gym.make("emompc_gym/RaceTrack-v0", track=reference_data / "tracks" / f"{name}.csv")))
