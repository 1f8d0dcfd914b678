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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "reference_data" in item.fixturenames:
            item.add_marker("slow")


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


@pytest.fixture
def race():
    return copy_of("emompc_gym/RaceTrack-v0")


@pytest.fixture(scope="session")
def race_library():
    return emompc_gym.Library.load("race")
