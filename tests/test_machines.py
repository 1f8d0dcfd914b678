"""Other people's machines: shared folders, no flock, another Numba, another mode of CasADi."""

import contextlib
import errno
import os
import subprocess
import sys
import threading
import time

import casadi as ca
import numba
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC
from examples import CART_GRID, cart

from emompc_gym import Library, Problem, ProblemEnv, build_library, rollout, solve_pareto
from emompc_gym.codegen import internals, jit, trial
from emompc_gym.common import cache, storage

posix = pytest.mark.skipif(sys.platform == "win32", reason="it has other permissions and locks")


@pytest.fixture(params=[524, errno.ENOLCK, errno.ENOSYS])
def no_flock(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, "not supported")

    monkeypatch.setattr("fcntl.flock", flock)


@pytest.mark.slow
@posix
@pytest.mark.usefixtures("no_flock")
def test_builds_and_the_cache_need_no_flock(tmp_path, no_libraries):
    built = build_library(cart(), CART_GRID, out=tmp_path / "out" / "cart.npz", progress=False)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["cart.npz"]
    EMOMPC(ProblemEnv(cart(), CART_GRID, max_steps=5), progress=False)
    assert [Library.load(path).size for path in no_libraries.iterdir()] == [built.size]


@posix
@pytest.mark.slow
@pytest.mark.parametrize("no_flock", [errno.ENOLCK], indirect=True)
@pytest.mark.usefixtures("no_flock")
def test_without_flock_a_lock_excludes_others_until_its_holder_dies(tmp_path, monkeypatch):
    def try_it():
        with storage.locked(tmp_path / "work", wait=False) as is_ours:
            answers.append(is_ours)

    monkeypatch.setattr(storage, "_LEASE", 1.5)
    answers = []
    with storage.locked(tmp_path / "work"):
        left_behind = (tmp_path / "work.lease").read_bytes()
        (other := threading.Thread(target=try_it)).start()
        other.join()
    (tmp_path / "work.lease").write_bytes(left_behind)  # as a job does that is killed
    try_it()
    assert answers == [False, True]


def test_an_entry_that_is_cut_or_under_another_key_is_not_read(empty_cache):
    cache.write_entry("kernels", "one", b"first")
    (first,) = (empty_cache / "kernels").iterdir()
    cache.write_entry("kernels", "two", b"second")
    (second,) = set((empty_cache / "kernels").iterdir()) - {first}
    assert cache.read_entry("kernels", "two") == b"second"
    second.write_bytes(first.read_bytes())
    first.write_bytes(first.read_bytes()[:-1])
    assert [cache.read_entry("kernels", key) for key in ("one", "two")] == [None, None]


@posix
@pytest.mark.parametrize("folder", ["", "kernels"])
@pytest.mark.parametrize("mode", [0o777, 0o1777, "another user's"])
def test_a_folder_that_others_can_write_is_not_trusted(empty_cache, folder, mode):
    cache.write_entry("kernels", key := str(empty_cache), b"code")
    if isinstance(mode, int):
        (empty_cache / folder).chmod(mode)
    elif os.geteuid() == 0:
        os.chown(empty_cache / folder, 12345, -1)
    else:
        pytest.skip("only root can give a folder away")
    with pytest.warns(RuntimeWarning, match="another user can write"):
        assert cache.read_entry("kernels", key) is None
    assert not cache.cache_folder("kernels").is_relative_to(empty_cache)


def test_sources_that_changed_under_the_process_or_are_missing_are_not_cached(tmp_path, monkeypatch):
    (tmp_path / "outer.py").write_text("from . import inner\n")
    time.sleep(0.05)
    monkeypatch.setattr(jit, "_BEGAN", time.time())
    assert jit._source_digest.__wrapped__(tmp_path / "outer.py")
    time.sleep(0.05)
    (tmp_path / "inner.py").write_text("upgraded = True\n")
    assert [jit._source_digest.__wrapped__(tmp_path / name) for name in ("outer.py", "absent.py")] == ["", ""]


def test_a_numba_without_our_private_parts_is_named(monkeypatch):
    monkeypatch.delattr(numba.core.cgutils, "gep_inbounds")
    with pytest.raises(ImportError, match=r"no numba\.core\.cgutils\.gep_inbounds.*numba>=0\.62\.1,<"):
        internals.check_parts()


def test_a_newer_numba_is_tried(monkeypatch):
    monkeypatch.setattr(internals, "NEWEST", internals.OLDEST[:1])
    internals.check_behaviour.__wrapped__()
    monkeypatch.undo()
    monkeypatch.setattr(numba, "__version__", "9.0.0")
    monkeypatch.setattr(trial, "_outer", lambda *_: 0)
    with pytest.raises(ImportError, match=r"Numba 9\.0\.0: a trial gives a wrong result"):
        internals.check_behaviour.__wrapped__()


@pytest.mark.slow
def test_disabled_compilation_is_named():
    code = "import gymnasium; gymnasium.make('emompc_gym:emompc_gym/RaceTrack-v0')"
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True
    )
    assert b"NUMBA_DISABLE_JIT" in done.stderr.splitlines()[-1]


@contextlib.contextmanager
def numpy_mode(mode):
    before = ca.GlobalOptions.getNumpyMode()
    ca.GlobalOptions.setNumpyMode(mode)
    try:
        yield
    finally:
        ca.GlobalOptions.setNumpyMode(before)


def two_inputs():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u", 2)
    costs, bounds = [ca.sumsqr(x) + 0.1 * ca.sumsqr(u), ca.sumsqr(u)], ([-1, -2], [1, 3])
    problem = Problem(state=x, control=u, dynamics=u, running_cost=costs, control_bounds=bounds, horizon=3, h=0.1)
    env = ProblemEnv(problem, start=[0.5, -0.5], max_steps=4)
    return [rollout(env, NMPC(env, 0.3)).states, solve_pareto(problem, [0.5, -0.5], solver="ipopt").objectives]


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(ca.GlobalOptions, "setNumpyMode"), reason="this CasADi has one mode")
def test_casadis_numpy_mode_changes_no_result():
    expected = two_inputs()
    with numpy_mode(1):
        np.testing.assert_equal(two_inputs(), expected)


@pytest.mark.slow
def test_a_dask_scheduler_needs_no_emompc_gym():
    import distributed

    code = """import asyncio, sys, distributed
sys.modules["emompc_gym"] = None
async def serve():
    async with distributed.Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(serve())"""
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            process = stack.enter_context(
                subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True)
            )
            stack.callback(process.kill)
            return process

        address = start("-c", code).stdout.readline().strip()
        local = ["--host", "127.0.0.1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        start("-m", "distributed.cli.dask_worker", address, *local)
        with distributed.Client(address, set_as_default=False) as client:
            remote = build_library(cart(), CART_GRID, client=client, progress=False)
    here = build_library(cart(), CART_GRID, progress=False)
    np.testing.assert_array_equal(remote.control([0.3, 0.2], 0.4), here.control([0.3, 0.2], 0.4))
