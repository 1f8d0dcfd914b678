import gc
import itertools
import os
import sys
from pathlib import Path

import casadi as ca
import matplotlib
import pytest
from copies import copy_of

import emompc_gym

# Before any kernel is imported: the tests leave the user's cache alone.
os.environ["EMOMPC_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache" / "emompc")
# For the workers, which fill the cores already. BLAS's and PyTorch's threads would spin while they wait for work.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
matplotlib.use("agg")
gc.set_threshold(100_000)  # Numba and Matplotlib make a million lasting objects, which need not be searched so often


def _guarded(method):
    def guard(*arguments, **options):
        caller = sys._getframe(1).f_globals["__name__"]
        assert not caller.startswith("emompc_gym"), "NumPy acts on a CasADi value, which depends on CasADi's mode"
        return method(*arguments, **options)

    return guard


for kind, hook in itertools.product((ca.SX, ca.MX, ca.DM), ("__array_ufunc__", "__array_function__")):
    if hasattr(kind, hook):
        setattr(kind, hook, _guarded(getattr(kind, hook)))


FIRST = (
    # The longest of the slow and the integration tests, so that no worker is left with one at the end.
    "test_the_tutorials_firmware",
    "test_default_settings_keep_up_with_nmpc",
    "test_it_is_derived_for_another_car",
    "test_the_pendulum_comes_up",
    "test_another_car_gets_its_library",
    "test_the_code_runs_as_printed",
    "test_laps_are_close_to_the_best",
    "test_the_problem_of_another_car",
    "test_a_notebook_runs",
    "test_the_guarded_cartpole",
    "controllers.learned",
    "test_the_rl_tutorial_runs",
    "test_the_plain_arrays_act",
    # From a cold cache, this file compiles nearly all kernels. Another worker would compile the same ones at the same
    # time, so it goes on with files that need none, and then with those that need no solver.
    "test_released.py",
    "test_imports.py",
    "tests/files/",
    "environment/test_contract.py",
    "environment/test_variations.py",
    "race/test_env.py",
    "cruise/test_rules.py",
    "hotlap/test_plant.py",
    "environment/test_batch.py",
)


def pytest_configure(config):
    config.option.loadscopereorder = False  # or xdist would put the files with the most tests first


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "reference_data" in item.fixturenames:
            item.add_marker("slow")
    items.sort(key=lambda item: next((i for i, part in enumerate(FIRST) if part in item.nodeid), len(FIRST)))


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("EMOMPC_REFERENCE_DATA")
    if not folder:
        pytest.skip("EMOMPC_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("EMOMPC_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="session", autouse=True)
def _polishing():
    """It takes longer than a small build, so only tests that ask for `polished` get it."""
    from emompc_gym.explicit.building import fitting

    polish = fitting.polish
    fitting.polish = lambda pools, disturbed, imitation, *_: fitting.Polished(imitation.network, imitation.dial, {})
    return polish


@pytest.fixture
def polished(_polishing, monkeypatch):
    monkeypatch.setattr("emompc_gym.explicit.building.fitting.polish", _polishing)


@pytest.fixture
def short_verdicts(monkeypatch):
    """The fewest runs, since the usual ones take longer than a small build."""
    monkeypatch.setattr("emompc_gym.explicit.loop.effort.affordable_runs", lambda loop, length: 11)


@pytest.fixture
def no_libraries(tmp_path, monkeypatch, short_verdicts):
    """The cache's folder of libraries, empty. Unlike with `empty_cache`, nothing is compiled again."""
    (folder := tmp_path / "libraries").mkdir()
    monkeypatch.setattr("emompc_gym.explicit.cache.cache_folder", lambda name: folder)
    return folder


@pytest.fixture
def no_pictures(monkeypatch):
    """For a command whose picture is not the point, and would take most of its time."""
    for kind in ("Rollout", "Comparison"):
        monkeypatch.setattr(f"emompc_gym.evaluation.{kind}.plot", lambda *_: None)


@pytest.fixture
def race():
    return copy_of("emompc_gym/RaceTrack-v0")


@pytest.fixture(scope="session")
def race_library():
    return emompc_gym.Library.load("race")
