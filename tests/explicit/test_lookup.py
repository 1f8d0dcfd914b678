import numpy as np
import pytest
from examples import CART_GRID, cart, paraboloids
from scipy.interpolate import RegularGridInterpolator

from emompc_gym import InputError, Status, build_library, solve_pareto

AXES = [np.array(axis, dtype=float) for axis in CART_GRID.values()]


def node_controls(library, rho):
    nodes = library.grid.points(np.arange(library.grid.size))
    return library.control(nodes, rho).reshape(*library.grid.shape, -1)


def test_a_node_holds_the_solvers_front_and_rho_reaches_both_ends(library):
    expected, stored = solve_pareto(cart(), [1.0, -0.4]), library.front([0.9, -0.35])
    np.testing.assert_allclose(stored.controls, expected.controls, atol=1e-6)
    np.testing.assert_allclose(stored.objectives, expected.objectives, atol=1e-6)
    np.testing.assert_allclose(library.control([1.0, -0.4], 0), expected.controls[0], atol=1e-6)
    np.testing.assert_allclose(library.control([1.0, -0.4], 1), expected.controls[-1], atol=1e-6)


@pytest.mark.parametrize(
    ("dial", "rho", "share"), [((0, 1), 0.33, 0.33), ((0, 0.8, 1), 0.25, 0.4), ((0, 0.8, 1), 0.75, 0.9)]
)
def test_rho_selects_by_position_along_the_front(dial, rho, share):
    # For two paraboloids, the position (1 + f1 - f2) / 2 of the control s·p is s.
    library = build_library(paraboloids(), {"p_0": [1, 2], "p_1": [-1, 1]}, dial=dial, progress=False)
    np.testing.assert_allclose(library.control([1.5, 0.3], rho), [[1.5 * share, 0.3 * share]], atol=1e-4)


def test_multilinear_interpolation_agrees_with_scipy(library):
    points = library.grid.sample(200)
    expected = RegularGridInterpolator(AXES, node_controls(library, 0.37))(points)
    np.testing.assert_allclose(library.control(points, 0.37)[:, :, 0], expected, atol=1e-12)


def test_inverse_distance_follows_algorithm_3(library):
    paper = build_library(library.recipe, interpolation="inverse-distance", progress=False)
    controls = node_controls(library, 0.6)
    np.testing.assert_allclose(node_controls(paper, 0.6), controls, atol=1e-12)
    for point in library.grid.sample(50):
        nearest = [np.abs(axis - value).argmin() for axis, value in zip(AXES, point, strict=True)]
        neighbours = [
            (*nearest[:i], np.searchsorted(AXES[i], point[i]) - side, *nearest[i + 1 :])
            for i in (0, 1)
            for side in (0, 1)
        ]
        weights = [1 / np.hypot(AXES[0][i] - point[0], AXES[1][j] - point[1]) for i, j in neighbours]
        expected = np.average([controls[node] for node in neighbours], axis=0, weights=weights)
        np.testing.assert_allclose(paper.control(point, 0.6)[:, 0], expected, atol=1e-12)


def test_a_point_outside_the_grid_is_clamped(library):
    np.testing.assert_array_equal(library.control([9.0, 0.1], 0.2), library.control([1.5, 0.1], 0.2))


def test_a_pinned_coordinate_is_ignored():
    library = build_library(paraboloids(), {"p_0": [1, 2], "p_1": 0.5}, progress=False)
    np.testing.assert_allclose(library.control([1.2, -7], 1.0), [[1.2, 0.5]], atol=1e-5)


def test_a_node_without_a_control_borrows_from_its_neighbour():
    library = build_library(paraboloids(domain=lambda u, p: 2.5 - p[0]), {"p_0": [1, 2, 3], "p_1": 1}, progress=False)
    assert library.statuses.ravel().tolist() == [Status.SOLVED, Status.SOLVED, Status.UNDEFINED]
    np.testing.assert_allclose(library.control([2.4, 1], 1.0), [[2, 1]], atol=1e-5)


@pytest.mark.parametrize(("point", "rho"), [([0], 0.5), ([0, np.nan], 0.5), ([0, 0], 1.1), ([[0, 0]] * 2, [0.1] * 3)])
def test_bad_queries_are_refused(library, point, rho):
    with pytest.raises(InputError):
        library.control(point, rho)


def test_a_mirrored_point_finds_the_front_of_its_representative(race_library):
    mirrored, own = race_library.front([2, -0.75, -0.08, -1.2, 0.06]), race_library.front([-2, 0.75, 0.08, 1.2, -0.06])
    np.testing.assert_array_equal(mirrored.controls, -own.controls)
