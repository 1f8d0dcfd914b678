import os
from pathlib import Path

import gymnasium as gym
import matplotlib
import pytest

import emompc_gym

# Before any kernel is imported: the tests leave the user's cache alone.
os.environ["EMOMPC_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache" / "emompc")
matplotlib.use("agg")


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
    return gym.make("emompc_gym/RaceTrack-v0")


@pytest.fixture(scope="session")
def race_library():
    return emompc_gym.Library.load("race")
