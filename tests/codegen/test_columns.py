import casadi as ca
import numba
import numpy as np
import pytest

from emompc_gym.codegen.kernel import call
from emompc_gym.codegen.lanes import compile_columns
from emompc_gym.codegen.llvm_ir import Place
from emompc_gym.codegen.wide import add_rows, multiply_rows


@numba.njit
def in_groups(address, lanes, angles, sines, cosines):
    for k in range(0, len(angles), lanes):
        call(address, (angles[k:], sines[k:], cosines[k:]))


def test_sine_and_cosine_are_right_to_rounding_and_the_same_in_any_number_of_lanes():
    x = ca.SX.sym("x")
    function = ca.Function("waves", [x], [ca.sin(x), ca.cos(x)])
    angles = np.concatenate([np.random.default_rng(0).uniform(-1e3, 1e3, 8000), np.arange(-8, 8) * np.pi / 2])
    results = np.empty((2, 2, len(angles)))
    for lanes, result in zip((1, 8), results, strict=True):
        in_groups(compile_columns(function, [Place(shared=False)] * 3, lanes), lanes, angles, *result)
    assert np.abs(results[0] - [np.sin(angles), np.cos(angles)]).max() < 4e-16
    assert np.array_equal(*results)


@numba.njit
def product(matrix, vector):
    result = np.empty(len(matrix))
    multiply_rows(matrix, vector, result, len(vector))
    return result


@numba.njit
def sum_of_rows(start, vector, matrix):
    add_rows(start, 0.5, vector, matrix)
    return start


@pytest.mark.parametrize("shape", [(0, 8), (8, 8), (24, 16), (16, 40)])
def test_rows_multiplied_together_give_the_matrix_product(shape):
    rng = np.random.default_rng(0)
    matrix, vector = rng.normal(size=shape), rng.normal(size=shape[1])
    assert product(matrix, vector) == pytest.approx(matrix @ vector, abs=1e-13)
    shares = rng.normal(size=shape[0])
    assert sum_of_rows(vector.copy(), shares, matrix) == pytest.approx(vector + 0.5 * shares @ matrix, abs=1e-13)
