import pickle

import casadi as ca
import numpy as np

from emompc_gym.codegen.jit import jit
from emompc_gym.codegen.kernel import call
from emompc_gym.codegen.lanes import Pass, RowKernel
from emompc_gym.codegen.pointer import pointer


@jit
def update(address, rows, table, lanes):
    for first in range(0, len(rows), lanes):
        call(address, (pointer(rows, first * rows.shape[1]), table))


def test_rows_match_casadi_and_get_the_same_bits_in_any_number_of_lanes():
    row = ca.SX.sym("row", 5)
    x, y = row[0], row[1]
    updates = {
        0: ca.sin(x) * y - ca.cos(x) / 3,
        2: ca.if_else(x > y, ca.sqrt(ca.fabs(x)), ca.fmin(x, 2) - y**2),
        3: ca.fmax(x * y + 1, ca.floor(y) / (1 + ca.fabs(y))),
    }
    rows = np.random.default_rng(0).normal(size=(64, 5)) * [300, 2, 1, 1, 1]
    expected = rows.copy()
    expected[:, list(updates)] = ca.Function("f", [row], [ca.vertcat(*updates.values())]).map(64)(rows.T).full().T

    table, there = np.arange(10.0) ** 2, ca.SX.sym("there", 2)
    passes = [Pass(updates | {4: ca.fmin(ca.floor(y**2), 8)}), Pass({1: there[1] - there[0] + row[0]}, (4, there))]
    expected[:, 4] = np.minimum(rows[:, 1] ** 2 // 1, 8)
    expected[:, 1] = 2 * expected[:, 4] + 1 + expected[:, 0]

    single, results = RowKernel(row, passes), []
    for kernel in (single, single.with_lanes(4), pickle.loads(pickle.dumps(single.with_lanes(16)))):
        results.append(rows.copy())
        update(kernel.address, results[-1], table, kernel.lanes)
        np.testing.assert_array_equal(results[-1], results[0])
    np.testing.assert_allclose(results[0], expected, rtol=1e-14, atol=2e-15)
