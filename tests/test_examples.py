import ast
import importlib
import shutil
from pathlib import Path

import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC
from firmware import assert_same_in_c
from scipy.optimize import fsolve

from emompc_gym import compare, examples, rollout
from emompc_gym.examples import reactor, suspension

FILES = sorted(Path(examples.__file__).parent.glob("[a-z]*.py"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_each_is_short_uses_public_names_and_is_in_the_manual(path):
    text = path.read_text(encoding="utf-8")
    assert len(text.splitlines()) < 80
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("emompc_gym"):
            assert {alias.name for alias in node.names} <= set(importlib.import_module(node.module).__all__)
    assert f"gallery-{path.stem}.png" in (Path(__file__).parents[1] / "docs" / "gallery.md").read_text(encoding="utf-8")


def test_the_reactor_has_its_published_steady_state():
    """Chen, Kremling and Allgöwer (1995), whose feed is at 104.9 °C: c_A = 2.14, c_B = 1.09, 114.2 and 112.9 °C."""
    flow = 14.19

    def rates(x):
        return np.array(reactor.rates(*x, flow, -1113.5), float) - [0, 0, flow * (130 - 104.9), 0]

    np.testing.assert_allclose(fsolve(rates, [2, 1, 110, 110]), [2.14, 1.09, 114.2, 112.9], rtol=3e-3)


@pytest.mark.slow
def test_default_settings_keep_up_with_nmpc(tmp_path):
    """benchmarks/defaults.py has the others, which take minutes."""
    env = suspension.make()
    agent = EMOMPC(env, progress=False)
    agents = {"own": agent, "exact": NMPC(env, library=agent.library)}
    result = compare(env, agents, seeds=range(3), progress=False)
    own, exact = (result.summary()[each] for each in ("own", "exact"))
    assert own["completion"]["mean"] == 1
    assert own["hypervolume"]["mean"] > 0.95 * exact["hypervolume"]["mean"]
    assert rollout(env, agent, seed=9).info["violation"] <= agent.library.verification["violation_tolerance"]
    if shutil.which("cc"):
        assert_same_in_c(env, agent, tmp_path)
