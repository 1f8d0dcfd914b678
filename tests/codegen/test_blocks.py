import casadi as ca
import numpy as np
import pytest

from emompc_gym import InputError
from emompc_gym.codegen.blocks import BlockKernels, as_table, run
from emompc_gym.codegen.jit import jit
from emompc_gym.codegen.pointer import lowest, marked, pointer
from emompc_gym.codegen.statements import Append, If, Output, Symbols, While

TABLE = as_table([{name: np.arange(i, 30.0, 3) ** 2 for i, name in enumerate("abc")}])[0]
LANES = (1, 4, 16)


@jit
def run_on_all(address, blocks, table, results, active):
    for i in range(len(blocks)):
        run(address, pointer(blocks[i], 0), pointer(table, 0), pointer(results[i], 0), active)


def applied(statements, given, lanes, outputs=0, active=-1, never_nan=False):
    """The values by name, and the results, after running on rows that begin with the columns `given`."""
    kernels = BlockKernels([statements], list(given), [], "abc", never_nan)
    rows = np.zeros((len(next(iter(given.values()))), len(kernels.slots)))
    rows[:, : len(given)] = np.column_stack(list(given.values()))
    blocks = rows.reshape(-1, lanes, rows.shape[1]).transpose(0, 2, 1).copy()
    results = np.full((len(blocks), lanes * outputs), np.nan, np.float32)
    run_on_all(kernels.addresses(lanes)[0], blocks, TABLE, results, active)
    columns = blocks.transpose(1, 0, 2).reshape(rows.shape[1], -1)
    return dict(zip(kernels.slots, columns, strict=True)), results.reshape(len(rows), outputs)


@pytest.mark.parametrize("outputs", [0, 1, 2, 3, 4, 7])
def test_rows_match_casadi_and_get_the_same_bits_in_any_number_of_lanes(outputs):
    now = Symbols()
    x, y, (here, there) = now.x, now.y, now.table_rows("row")
    updates = {
        "x": ca.sin(x) * y - ca.cos(x) / 3,
        "z": ca.if_else(ca.logic_or(x > y, ca.logic_not(now.z <= 0)), ca.sqrt(ca.fabs(x)), ca.fmin(x, 2) - y**2),
        "w": ca.fmax(x * y + 1, ca.floor(y) / (1 + ca.fabs(y)))
        + ca.logic_and(ca.floor(y), x != 1)
        + (ca.floor(y) == 1),
        "row": 1 + ca.fmin(ca.floor(y**2), 8),
    }
    given = dict(zip("xyz", np.random.default_rng(0).normal(size=(3, 64)) * [[300], [2], [1]], strict=True))
    exact = ca.Function("f", [x, y, now.z], list(updates.values())).map(64)(*given.values())
    expected = {name: values.full().ravel() for name, values in zip(updates, exact, strict=True)}
    found = (3 * expected["row"][:, np.newaxis] - 3 + np.arange(6)) ** 2
    expected["y"] = found[:, 5] - found[:, 0] + expected["x"]

    second = Output([x, *(row[name] for row in (here, there) for name in "abc")][:outputs], {"y": there.c - here.a + x})
    (values, results), *others = (applied([updates, second], given, lanes, outputs) for lanes in LANES)
    for name in expected:
        np.testing.assert_allclose(values[name], expected[name], rtol=1e-14, atol=2e-15)
    np.testing.assert_allclose(results, np.column_stack([expected["x"], found])[:, :outputs], rtol=1e-7)
    np.testing.assert_equal(others, [(values, results)] * 2)


@pytest.mark.parametrize("lanes", LANES)
def test_loops_conditions_and_lists_follow_collatz(lanes):
    now, starts = Symbols(), np.arange(1.0, 33)
    odd = now.n - 2 * ca.floor(now.n / 2)
    step = [
        If(odd, [Append("odd", now.n, 50)]),
        {"n": ca.if_else(odd, 3 * now.n + 1, now.n / 2), "steps": now.steps + 1},
    ]
    values = applied([While(now.n > 1, step)], {"n": starts}, lanes)[0]
    assert values["steps"][[0, 5, 6, 26]].tolist() == [0, 8, 16, 111]
    assert [values[f"odd_{part}"][6] for part in ("count", *range(6))] == [5, 7, 11, 17, 13, 5, 0]


def test_a_row_that_is_not_active_skips_conditions_and_a_full_list_stays_in_its_room():
    now = Symbols()
    statements = [If(1, [Append("list", value, 2) for value in (1, 2, 3)]), {"after": now.after + 1}]
    values = applied(statements, {"x": np.zeros(4)}, 4, active=0b0101)[0]
    assert [values[name].tolist() for name in ("list_1", "after")] == [[3, 0, 3, 0], [1] * 4]


@pytest.mark.parametrize("lanes", LANES)
def test_no_number_leads_out_of_the_table_and_nan_follows_casadis_rule(lanes):
    now, rows = Symbols(), np.tile([np.nan, -1e300, 1e300, 3], 4)
    updates = {"b": now.table_rows("row")[0].b, "least": ca.fmin(now.one, now.row), "most": ca.fmax(2, now.row)}
    values = applied([updates], {"row": rows, "one": np.ones(16)}, lanes)[0]
    assert [values[name][:4].tolist() for name in updates] == [[0, 0, 28**2, 7**2], [1, -1e300, 1, 1], [2, 2, 1e300, 3]]


def test_a_name_that_nothing_sets_is_refused():
    with pytest.raises(InputError, match="'sped'; did you mean 'speed'"):
        BlockKernels([[{"x": Symbols().sped}]], ["speed"], [], [], False)


@jit
def add_where_marked(block):
    chosen = marked(pointer(block[1], 0), 8)
    while chosen:
        row, chosen = block[:, lowest(chosen)], chosen & (chosen - 1)
        row[2] += row[0]


def test_marked_lanes_are_rows():
    block = np.array([np.arange(8.0), [0, 1, 0, 0, -2, 0, 0, 3], np.ones(8)])
    add_where_marked(block)
    assert block[2].tolist() == [1, 2, 1, 1, 5, 1, 1, 8]
