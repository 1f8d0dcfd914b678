import errno
import gc
import multiprocessing
import os
import signal
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from examples import CART_GRID, cart, paraboloids

from emompc_gym import InputError, Library, ModelWarning, Recipe, Status, build_library
from emompc_gym.cli import main
from emompc_gym.explicit.building.build import _checkpoint
from emompc_gym.explicit.building.chunks import Chunks
from emompc_gym.explicit.exact import checkpoint, workers
from emompc_gym.pareto import batch

RECIPE = """
[problem]
name = "race"
[grid]
v_y = [-2, 0, 2]
r = [-1, 0, 1]
xi = { from = -0.3, to = 0.3, nodes = 7 }
d = [0, 0.5, 1, 2, 3]
kappa = { from = -0.1, to = 0.1, nodes = 9 }
[solver]
warm_start = true
"""


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    path = tmp_path_factory.mktemp("recipe") / "recipe.toml"
    path.write_text(RECIPE)
    return path


@pytest.fixture(scope="module")
def undisturbed(recipe):
    build_library(recipe, out=recipe.with_suffix(".npz"), threads=1, progress=False)
    return recipe.with_suffix(".npz").read_bytes()


@pytest.mark.slow
def test_two_threads_give_the_same_file(recipe, undisturbed, tmp_path, capsys):
    assert main(["build", str(recipe), "--out", str(tmp_path / "new/two.npz"), "--threads", "2"]) == 0
    assert (tmp_path / "new/two.npz").read_bytes() == undisturbed
    assert os.listdir(tmp_path / "new") == ["two.npz"]
    printed = capsys.readouterr()
    assert 0 < printed.err.index("2,835 nodes") < printed.err.index("of memory") < printed.err.index("Expected time")
    assert "infeasible" in printed.out


# The command, which reports its fifth chunk and stalls at its tenth, so that a late signal still finds it at work.
WATCHED = """
import itertools, signal, time
from emompc_gym.cli import console
from emompc_gym.explicit.exact.checkpoint import Checkpoint

def add(self, chunk, entries, add=Checkpoint.add, calls=itertools.count(1)):
    add(self, chunk, entries)
    if (count := next(calls)) == 5:
        print("under way", flush=True)
    time.sleep(120 * (count == 10))

Checkpoint.add = add
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
console()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.slow
def test_a_killed_and_an_interrupted_build_resume_to_the_same_file(recipe, undisturbed, tmp_path):
    out = tmp_path / "out.npz"
    out.write_text("an older library")
    arguments = ["build", str(recipe), "--out", str(out), "--threads", "1"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    for how, code in ((signal.SIGKILL, -9), (signal.SIGINT, 130)):
        with subprocess.Popen([sys.executable, "-c", WATCHED, *arguments], **pipes) as process:
            assert process.stdout.readline() == "under way\n"
            process.send_signal(how)
            assert "Traceback" not in process.communicate()[1]
        assert process.returncode == code
        assert out.read_text() == "an older library"
        with next(tmp_path.glob("*.checkpoint")).open("ab") as file:
            file.write(b"\x03" + bytes(7) + b"\x80\0\0\0 half a record")

    finished = subprocess.run([sys.executable, "-m", "emompc_gym", *arguments], **pipes, check=True)
    assert int(finished.stderr.split("Resuming with ")[1].split()[0].replace(",", "")) >= 512
    assert out.read_bytes() == undisturbed
    assert os.listdir(tmp_path) == ["out.npz"]


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_file(recipe, undisturbed, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path / "dask"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster:
        with cluster.get_client() as client:
            pids = list(client.run(os.getpid).values())
        add, stored = checkpoint.Checkpoint.add, []

        def add_and_kill(self, chunk, entries):
            add(self, chunk, entries)
            stored.append(chunk)
            if len(stored) == 3:
                os.kill(pids[0], signal.SIGKILL)

        monkeypatch.setattr(checkpoint.Checkpoint, "add", add_and_kill)
        monkeypatch.setattr(workers, "_on_threads", None)
        arguments = ["--out", str(tmp_path / "dask.npz"), "--scheduler", cluster.scheduler_address]
        assert main(["build", str(recipe), *arguments]) == 0
        with cluster.get_client() as client:
            client.wait_for_workers(2, timeout=120)  # not to close the cluster while it restarts the worker
    del cluster, client
    gc.collect()  # or a later test would get the warnings of its sockets
    assert sorted(stored) == list(range(23))
    assert (tmp_path / "dask.npz").read_bytes() == undisturbed


@pytest.mark.parametrize("moment", ["checkpoint", "save"])
def test_a_full_disk_leaves_the_old_file_whole_and_the_work_kept(tmp_path, monkeypatch, moment):
    out, recipe = (
        tmp_path / "out.npz",
        Recipe(cart(), {"position": np.linspace(-1, 1, 20), "speed": np.linspace(-1, 1, 20)}),
    )
    out.write_text("an older library")
    add = checkpoint.Checkpoint.add

    def full(file, **arrays):
        file.write(b"PK half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez_compressed", full)
        if moment == "checkpoint":
            patch.setattr(checkpoint.Checkpoint, "add", lambda c, i, e: add(c, i, e) if i < 2 else full(c._file))
        with pytest.raises(OSError, match="No space left"):
            build_library(recipe, out=out, threads=1, progress=False)
    assert out.read_text() == "an older library"
    assert sorted(file.suffix for file in tmp_path.iterdir()) == [".checkpoint", ".npz"]
    resumed, fresh = build_library(recipe, out=out, progress=False), build_library(recipe, progress=False)
    np.testing.assert_array_equal(resumed.law.entries.controls, fresh.law.entries.controls)


def test_a_failed_build_leaves_the_old_file_whole(library, tmp_path):
    library.save(tmp_path / "out.npz")
    broken = paraboloids(running_cost=lambda u, p: [ca.sqrt(p[0]) * u[0], u[1]])
    with pytest.warns(ModelWarning), pytest.raises(InputError, match="most are FAILED: the model gave NaN"):
        build_library(broken, {"p_0": [-2, -1], "p_1": 0}, out=tmp_path / "out.npz", progress=False)
    assert Library.load(tmp_path / "out.npz").grid.size == library.grid.size


def test_a_grid_that_cannot_fit_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(batch.BatchSolver, "solve", None)
    axis = {"from": 0, "to": 1, "nodes": 100_000}
    with pytest.raises(InputError, match=r"10,000,000,000 nodes needs .* TB of memory"):
        build_library(cart(), {"position": axis, "speed": axis})


def test_a_failed_node_is_tried_again_from_other_starts(monkeypatch):
    # The violation has a false minimum around the middle of the bounds; only |u[0]| > 1.6 is feasible.
    def trap():
        return paraboloids(inequality=lambda u, p: 1 + u[0] ** 2 - 0.55 * u[0] ** 4)

    arguments = {"grid": {"p_0": [2, 2.5], "p_1": 1}, "starts": 1, "progress": False}
    assert all(status.feasible for status in build_library(trap(), **arguments).status_counts())
    monkeypatch.setattr("emompc_gym.explicit.exact.workers.batch_solver", batch.BatchSolver)  # and not the cached one
    monkeypatch.setattr(batch, "replace", lambda settings, starts: settings)
    monkeypatch.setattr(batch, "make_plan", lambda *sizes, skip=0, make=batch.make_plan: make(*sizes))
    with pytest.raises(InputError, match="most are INFEASIBLE"):
        build_library(trap(), **arguments)


def test_warm_starts_give_the_same_fronts_for_less_work(recipe):
    libraries, work = [], []
    for warm_start in (False, True):
        loaded = Recipe.load(recipe).replace(warm_start=warm_start)
        solver = batch.BatchSolver(loaded.problem, loaded.settings, "native")
        chunks = Chunks(loaded.problem, loaded.grid, warm_start)
        libraries.append(solver.solve(chunks.nodes(chunks.numbers(11))))
        work.append(solver.workspace(loaded.settings.max_iterations).memory[0].work[1])
    np.testing.assert_array_equal(libraries[0].statuses, libraries[1].statuses)
    np.testing.assert_allclose(libraries[0].controls, libraries[1].controls, atol=2e-3)
    assert work[1] < 0.8 * work[0]


def test_ipopt_builds_the_library_that_the_native_solver_does():
    grid = {"position": [-1, 1.9], "speed": [0.3, 1.5]}
    native, ipopt = (build_library(cart(), grid, solver=s, targets=3, progress=False) for s in ("native", "ipopt"))
    assert native.status_counts() == ipopt.status_counts() == {Status.SOLVED: 3, Status.INFEASIBLE: 1}
    np.testing.assert_allclose(native.law.entries.controls, ipopt.law.entries.controls, atol=2e-3)


def test_two_builds_do_not_share_a_checkpoint(tmp_path):
    recipe = Recipe(cart(), CART_GRID)
    with _checkpoint(tmp_path / "out.npz", recipe, None):
        with pytest.raises(InputError, match="another process"):
            build_library(recipe, out=tmp_path / "out.npz")
        assert build_library(recipe, out=tmp_path / "out.npz", targets=3, progress=False).recipe.settings.targets == 3


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_builds_after_its_parent_has(library):
    child = multiprocessing.get_context("fork").Process(target=build_library, args=(cart(), CART_GRID), daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0
