import numpy as np
import pytest
from scipy.spatial import KDTree

from emompc_gym import InputError
from emompc_gym.courses.track.builtin import DESIGNS
from emompc_gym.courses.track.track import as_track
from emompc_gym.race import RaceTrackEnv, Track


def circle(radius=50.0, count=60):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


@pytest.mark.parametrize("direction", [1, -1])
def test_a_circle_has_its_length_curvature_and_sides(direction):
    track = Track(circle()[::direction], left=3, right=4)
    s = np.linspace(-100, 700, 333)
    assert track.closed
    assert track.length == pytest.approx(100 * np.pi, rel=1e-6)
    np.testing.assert_allclose(track.curvature(s), direction / 50, rtol=2e-3)
    np.testing.assert_allclose(np.linalg.norm(track.position(s, 2.0), axis=1), 50 - 2 * direction, atol=1e-3)
    assert track.widths(10.0) == (3, 4)


def test_the_parameter_is_arc_length_for_uneven_points():
    angles = np.sort(np.random.default_rng(0).uniform(0, 2 * np.pi, 80))
    track = Track(np.column_stack([120 * np.cos(angles), 40 * np.sin(angles)]))
    s = np.linspace(0, track.length, 20_001)
    np.testing.assert_allclose(np.linalg.norm(np.diff(track.position(s), axis=0), axis=1), s[1], rtol=1e-4)


def test_repeated_points_change_nothing():
    points = circle()
    repeated = np.vstack([points[:10], points[9:], points[:1]])
    np.testing.assert_allclose(Track(repeated).table, Track(points).table)


def test_a_course_whose_ends_are_apart_is_open():
    track = Track(circle()[:40])
    assert not track.closed
    assert track.length == pytest.approx(100 * np.pi * 39 / 60, rel=1e-4)


def test_unsampled_straights_still_make_a_circuit():
    bend = 50 * np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 30))
    points = np.concatenate([300 + bend, -300 - bend])
    assert Track(np.column_stack([points.real, points.imag])).closed


def test_the_rounding_of_dense_points_does_not_show_as_curvature():
    track = Track(circle(100, 20_000).round(3))
    np.testing.assert_allclose(track.curvature(np.linspace(0, track.length, 5000)), 0.01, atol=5e-3)


def test_the_projection_finds_the_foot_it_was_made_from():
    env, rng = RaceTrackEnv("crossover"), np.random.default_rng(0)
    track = env.track
    for s, offset, xi in rng.uniform([0, -4.9, -0.3], [track.length, 4.9, 0.3], (300, 3)):
        observation, _ = env.reset(options={"state": [*track.position(s, offset), track.heading(s) + xi, 0, 0]})
        assert observation[[2, 3, 15]] == pytest.approx((xi, offset, s / track.length), abs=1e-5)


@pytest.mark.parametrize("name", [*sorted(set(DESIGNS) - {"crossover"}), *(f"random-{seed}" for seed in range(8))])
def test_circuits_are_drivable_and_keep_clear_of_themselves(name):
    track = as_track(name)
    s = np.arange(0, track.length, 1.0)
    widest = np.max(track.widths(s))
    assert np.abs(track.curvature(s)).max() < min(0.11, 0.6 / widest)
    near = KDTree(track.position(s)).query_pairs(2 * widest + 1, output_type="ndarray")
    apart = np.abs(near[:, 0] - near[:, 1])
    assert np.minimum(apart, len(s) - apart).max() < 4 * widest + 4


def test_a_seed_names_one_track():
    np.testing.assert_array_equal(Track.random(3).table, as_track("random-3").table)
    assert [round(Track.random(seed).length) for seed in range(3)] == [1758, 1571, 1522]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": [[0, 0]]}, "at least two"),
        ({"points": [[0, 0], [0, 0]]}, "at least two"),
        ({"points": [1, 2, 3]}, r"shape \(n, 2\)"),
        ({"points": [[0, 0], [1, np.nan]]}, "finite"),
        ({"points": [[0, 0], [1e12, 0]]}, "the limit is"),
        ({"points": [[0, 0], [10, 0], [5, 0], [20, 0]]}, r"double back at \(10, 0\)"),
        ({"points": circle(), "left": -1}, "left width must be positive"),
        ({"points": circle(), "right": [1, 2]}, "one number or 60"),
    ],
)
def test_a_faulty_track_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Track(**arguments)
