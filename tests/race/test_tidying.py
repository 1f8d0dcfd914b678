import gymnasium as gym
import numpy as np
import pytest
from map_files import degrees, gpx
from saving import write
from scipy.spatial import KDTree

from emompc_gym import InputError
from emompc_gym.race import Track

TRUE = Track.builtin("parkland")
FINE = np.arange(0, TRUE.length, 0.05)
TREE = KDTree(TRUE.position(FINE))


def survey(spacing, laps=1.0, noise=0.0):
    s = np.arange(0, laps * TRUE.length, spacing)
    return TRUE.position(s) + np.random.default_rng(0).normal(0, noise, (len(s), 2))


def check(track, offset, curvature):
    s = np.arange(0, track.length, 1.0)
    distances, nearest = TREE.query(track.position(s))
    assert track.closed
    assert track.length == pytest.approx(TRUE.length, rel=0.006)
    assert distances.max() < offset
    assert np.std(track.curvature(s) - TRUE.curvature(FINE[nearest])) < curvature


@pytest.mark.parametrize(("spacing", "noise"), [(0.1, 0.3), (0.5, 1), (1, 0.05), (2, 0.3), (2, 1), (5, 1), (10, 0.5)])
def test_noise_is_found_and_smoothed_within_the_stated_tolerance(spacing, noise):
    points = survey(spacing, noise=noise)
    track = Track(points)
    assert track.tolerance == pytest.approx(4.5 * noise, rel=0.25)
    assert f"smoothed within {track.tolerance:.2g} m" in track.notes[0]
    assert KDTree(track.position(FINE)).query(points)[0].max() < track.tolerance * (1.2 if spacing < noise else 1)
    check(track, offset=0.1 + 2.5 * noise, curvature=0.005)


def test_clean_points_are_kept_and_a_given_tolerance_holds():
    points = survey(5)
    assert Track(points).tolerance == 0
    for tolerance in (0.1, 1):
        distances = KDTree(Track(points, tolerance=tolerance).position(FINE)).query(points)[0]
        assert tolerance / 10 < distances.max() < tolerance


@pytest.mark.parametrize("noise", [0, 0.5])
@pytest.mark.parametrize("laps", [0.985, 1.002, 1.3, 3.2])
def test_a_gap_is_closed_and_an_overlap_cut(laps, noise):
    check(Track(survey(3, laps, noise)), offset=0.5 + 3 * noise, curvature=0.005)


def test_most_of_a_lap_is_open_and_says_so():
    track = Track(survey(3, laps=0.8))
    assert not track.closed
    assert "it is open" in track.notes[0]
    assert Track(survey(3, laps=2), closed=False).length == pytest.approx(2 * TRUE.length, abs=4)


def test_a_recording_may_drift_stand_still_and_leap():
    points = survey(2)
    for drift in ([0, 2], [2, 0]):
        check(Track(points + np.outer(np.linspace(0, 1, len(points)), drift)), offset=2.1, curvature=0.003)
    points = np.insert(points, [0] * 200 + [300] * 400, points[[0] * 200 + [300] * 400], axis=0)
    points += np.random.default_rng(0).normal(0, 0.5, points.shape)
    points[1200] += 60
    track = Track(points)
    assert track.notes[0] == "1 stray point was left out"
    check(track, offset=1.2, curvature=0.005)


def test_a_straight_that_has_only_its_ends_stays_straight():
    bend = 30 * np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 10))
    z = np.concatenate([300 + bend, -300 - bend])
    track = Track(np.column_stack([z.real, z.imag]))
    assert track.length == pytest.approx(1200 + 60 * np.pi, rel=1e-3)
    assert np.abs(track.position(FINE)[:, 1]).max() < 30.5


def test_scale_width_and_reverse_work_on_points_and_on_finished_tracks():
    rows = np.column_stack([survey(5), np.full((len(survey(5)), 2), [3, 4])])  # right, left
    plain, s = Track(rows), np.linspace(0, 1000, 50)
    for source in (rows, plain):

        def track(source=source, **options):
            return gym.make("emompc_gym/RaceTrack-v0", track=source, **options).unwrapped.track

        larger, backwards = track(scale=2), track(reverse=True)
        assert larger.length == pytest.approx(2 * plain.length)
        assert larger.widths(0) == (8, 6)
        assert track(scale=2, width=9).widths(0) == (4.5, 4.5)
        assert backwards.widths(0) == (3, 4)
        np.testing.assert_allclose(backwards.position(s), plain.position(-s), atol=1e-3)
    assert Track(rows[:, :2], scale=2).widths(0) == (5, 5)
    with pytest.raises(InputError, match="tolerance is for reading"):
        gym.make("emompc_gym/RaceTrack-v0", track="harbour", tolerance=1)


@pytest.mark.parametrize(("laps", "drift", "noise"), [(1.2, 14, 0), (2, 12, 0.3), (3.4, 10, 0), (8, 15, 0.3)])
def test_one_lap_is_kept_of_laps_that_drift_apart(tmp_path, laps, drift, noise):
    points = survey(10, laps, noise)
    points += np.outer(np.linspace(0, laps, len(points)), [0.6 * drift, 0.8 * drift])
    track = Track.from_file(write(tmp_path / "laps.gpx", gpx(degrees(points))))
    assert track.closed
    assert track.length == pytest.approx(TRUE.length, abs=1.5 * drift)  # drift along the line cannot be told
    assert track.sharpest < 1.4 * TRUE.sharpest  # so its ends meet without a kink
    assert "of which one is used" in track.notes[0]


def test_a_spiral_and_a_double_loop_are_no_drifting_laps():
    angles = np.linspace(0, 4 * np.pi, 400)
    for radii in (200 + 2.5 * angles, 200 + 10 * np.tanh(9 * np.sin(angles / 2))):
        points = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
        track = Track(points)
        assert track.length == pytest.approx(np.hypot(*np.diff(points, axis=0).T).sum(), rel=0.02)
