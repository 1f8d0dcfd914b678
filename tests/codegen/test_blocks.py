import pickle

import casadi as ca
import numpy as np
import pytest

from emompc_gym.codegen.blocks import BlockKernels, Pass, run
from emompc_gym.codegen.jit import jit
from emompc_gym.codegen.pointer import lane, lowest, marked, pointer


@jit
def run_on_all(address, routine, blocks, table, results):
    for i in range(len(blocks)):
        run(address, routine, pointer(blocks[i], 0), pointer(table, 0), pointer(results[i], 0))


def applied(kernels, routine, rows, table, outputs):
    blocks = rows.reshape(-1, kernels.lanes, rows.shape[1]).transpose(0, 2, 1).copy()
    results = np.full((len(blocks), kernels.lanes * outputs), np.nan, np.float32)
    run_on_all(kernels.address, routine, blocks, table, results)
    return blocks.transpose(0, 2, 1).reshape(rows.shape), results.reshape(len(rows), outputs)


@pytest.mark.parametrize("outputs", [0, 2, 4, 7])
def test_rows_match_casadi_and_get_the_same_bits_in_any_number_of_lanes(outputs):
    row, there = ca.SX.sym("row", 5), ca.SX.sym("there", 3, 2)
    x, y = row[0], row[1]
    updates = {
        0: ca.sin(x) * y - ca.cos(x) / 3,
        2: ca.if_else(ca.logic_or(x > y, ca.logic_not(row[2] <= 0)), ca.sqrt(ca.fabs(x)), ca.fmin(x, 2) - y**2),
        3: ca.fmax(x * y + 1, ca.floor(y) / (1 + ca.fabs(y))) + ca.logic_and(ca.floor(y), x != 1) + (ca.floor(y) == 1),
        4: ca.fmin(ca.floor(y**2), 8),
    }
    rows, table = np.random.default_rng(0).normal(size=(64, 5)) * [300, 2, 1, 1, 1], np.arange(30.0) ** 2
    expected = rows.copy()
    expected[:, list(updates)] = ca.Function("f", [row], [ca.vertcat(*updates.values())]).map(64)(rows.T).full().T
    found = table[3 * expected[:, 4:].astype(int) + np.arange(6)]
    expected[:, 1] = found[:, 5] - found[:, 0] + expected[:, 0]

    second = Pass({1: there[2, 1] - there[0, 0] + x}, (4, there), [x, *there.elements()][:outputs])
    single = BlockKernels(row, [[Pass({0: 0})], [Pass(updates), second]])
    first, handed_out = applied(single, 1, rows, table, outputs)
    np.testing.assert_allclose(first, expected, rtol=1e-14, atol=2e-15)
    np.testing.assert_allclose(handed_out, np.column_stack([expected[:, 0], found])[:, :outputs], rtol=1e-7)
    for kernels in (single.with_lanes(4), pickle.loads(pickle.dumps(single.with_lanes(16)))):
        np.testing.assert_equal(applied(kernels, 1, rows, table, outputs), (first, handed_out))


@jit
def add_where_marked(block):
    chosen = marked(pointer(block, 0), 1, 8)
    while chosen:
        row, chosen = lane(pointer(block, 0), lowest(chosen), 8), chosen & (chosen - 1)
        row[2] += row[0]


def test_marked_lanes_are_rows():
    block = np.array([np.arange(8.0), [0, 1, 0, 0, -2, 0, 0, 3], np.ones(8)])
    add_where_marked(block)
    assert block[2].tolist() == [1, 2, 1, 1, 5, 1, 1, 8]
