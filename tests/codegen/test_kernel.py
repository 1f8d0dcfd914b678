import json
import os
import pickle
import subprocess
import sys

import casadi as ca
import numba
import numpy as np
import pytest

from emompc_gym import InputError
from emompc_gym.codegen import jit, kernel, tape
from emompc_gym.codegen.kernel import Kernel, call


@numba.njit
def run(address, argument, result):
    call(address, (argument, result))


def every_operation():
    x = ca.SX.sym("x", 2)
    results = [ca.SX.unary(getattr(ca, f"OP_{name.upper()}"), x[0]) for name in tape.UNARY]
    results += [ca.SX.binary(getattr(ca, f"OP_{name.upper()}"), x[0], x[1]) for name in tape.BINARY]
    return ca.Function("f", [x], [ca.vertcat(*results)])


@pytest.mark.parametrize("point", [(0.3, 1.7), (-0.6, 0.2), (2.5, -2.0), (0.0, 0.0), (1.0, 1.0), (0.0, 3.0)])
def test_every_operation_agrees_with_casadi(point):
    function = every_operation()
    result = np.empty(function.numel_out(0))
    run(Kernel(function).address, np.array(point), result)
    np.testing.assert_allclose(result, function(point).full().ravel(), rtol=1e-13)


def test_sparse_results_are_written_densely_by_column():
    x = ca.SX.sym("x", 2)
    function = ca.Function("f", [x], [ca.jacobian(ca.vertcat(x[1] ** 2, 3 * x[0], x[1]), x)])
    result = np.full(6, np.nan)
    run(Kernel(function).address, np.array([5.0, 7.0]), result)
    assert result.tolist() == [0, 3, 0, 14, 0, 1]


def test_a_tape_survives_json():
    function = every_operation()
    replayed = tape.replay("again", json.loads(json.dumps(tape.record(function))))
    np.testing.assert_allclose(replayed([0.3, 1.7]).full(), function([0.3, 1.7]).full(), rtol=1e-15)


def test_an_operation_that_cannot_be_compiled_is_named():
    x = ca.SX.sym("x")
    with pytest.raises(InputError, match="OP_ERFINV"):
        Kernel(ca.Function("f", [x], [ca.erfinv(x)]))


@pytest.mark.parametrize("entry", [1, 10**30])
def test_a_tape_cannot_read_beyond_its_arguments(entry):
    with pytest.raises(IndexError):
        tape.replay("f", {"inputs": [1], "instructions": [["input", 0, entry]], "outputs": [[0]]})


def tripled():
    x = ca.SX.sym("x")
    result = np.empty(1)
    run(pickle.loads(pickle.dumps(Kernel(ca.Function("f", [x], [3 * x])))).address, np.array([2.0]), result)
    return result[0]


def test_a_cached_kernel_is_reused_and_a_damaged_one_replaced(empty_cache, monkeypatch):
    monkeypatch.setattr(kernel, "_engines", {})
    assert tripled() == 6
    (file,) = (empty_cache / "kernels").iterdir()
    content, inode = file.read_bytes(), file.stat().st_ino
    kernel._engines.clear()
    assert tripled() == 6
    assert file.stat().st_ino == inode

    file.write_bytes(content[:-40] + bytes(40))
    kernel._engines.clear()
    assert tripled() == 6
    assert file.read_bytes() == content


@pytest.mark.parametrize(("outer", "dots"), [("emompc_gym", "."), ("controllers", "..")])
def test_an_edit_in_an_imported_file_changes_the_cache_key(tmp_path, monkeypatch, outer, dots):
    monkeypatch.setattr(jit, "_BEGAN", float("inf"))
    for folder in ("emompc_gym", "controllers"):
        (tmp_path / folder).mkdir()
    (tmp_path / outer / "outer.py").write_text(f"from {dots}inner import f\n")
    digests = set()
    for version in ("one", "two"):
        (tmp_path / "emompc_gym" / "inner.py").write_text(f"f = {version!r}\n")
        digests.add(jit._source_digest.__wrapped__(tmp_path / outer / "outer.py"))
    assert len(digests) == 2


SCRIPT = """
import casadi as ca
from emompc_gym.codegen.kernel import Kernel
from emompc_gym.courses.track import centre_line
from emompc_gym.race import Track
x = ca.SX.sym("x")
Kernel(ca.Function("f", [x], [ca.sin(x)]))
print(Track([[0, 0], [30, 40]]).position(25).round(6).tolist(), sum(centre_line.sample.stats.cache_hits.values()))
"""


def outputs(cache, count):
    environment = os.environ | {"EMOMPC_CACHE_DIR": str(cache), "PATH": ""}  # no compiler within reach
    command = [sys.executable, "-c", SCRIPT]
    processes = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) for _ in range(count)]
    return [process.communicate()[0].strip() for process in processes]


@pytest.mark.slow
def test_concurrent_processes_share_one_cache_and_survive_its_damage(tmp_path):
    assert [output[:12] for output in outputs(tmp_path, 3)] == ["[15.0, 20.0]"] * 3
    assert outputs(tmp_path, 1) == ["[15.0, 20.0] 1"]
    for file in (tmp_path / "numba").iterdir():
        file.write_bytes(file.read_bytes()[:30])
    assert outputs(tmp_path, 1) == ["[15.0, 20.0] 0"]


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_is_no_obstacle(tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder in a file
    assert outputs(tmp_path / "file" / "cache", 1) == ["[15.0, 20.0] 0"]
