import json
import sys

import numpy as np
import pytest
from examples import paraboloids, three_targets

from emompc_gym import Library, build_library, solve_pareto
from emompc_gym.cli import main
from emompc_gym.race import RaceProblem


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.mark.slow
def test_a_users_problem_is_built_and_then_inspected_without_its_code(tmp_path, capsys):
    (tmp_path / "my_model.py").write_text(
        "from examples import puck\nfrom emompc_gym.problem import Rotation\n"
        "problem = puck(lambda p, v, u: [Rotation(p, v, u)])\n"
    )
    (tmp_path / "r.toml").write_text("[grid]\np_0 = [0, 1, 2]\nv_0 = [-1, 0, 1]\nv_1 = [-1, 0, 1]\n")
    assert main(["build", "r.toml", "--out", "r.toml", "--problem", "my_model:problem"]) == 2
    assert main(["build", "r.toml", "--out", "puck.npz"]) == 2
    assert "--problem MODULE:NAME" in capsys.readouterr().err
    assert main(["build", "r.toml", "--out", "puck.npz", "--problem", "my_model:problem", "--json"]) == 0
    built = json.loads(capsys.readouterr().out)

    (tmp_path / "my_model.py").unlink()
    assert main(["inspect", "puck.npz", "--at", "p_0=1.2, v_1=-5", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["statuses"] == built["statuses"]
    assert sum(result["statuses"].values()) == result["nodes"] == 27
    assert (result["node"]["point"]["p_0"], result["node"]["point"]["v_1"]) == (1, -1)
    # Without the rotation: five nodes for p_0, three for each speed, and their geometric mean for p_1.
    assert result["saving"] == {
        "variables": 4,
        "coordinates": 3,
        "folds": 2,
        "factor": pytest.approx(45 ** (4 / 3) / 27),
    }
    assert (tmp_path / "results/node.png").read_bytes().startswith(b"\x89PNG")


def test_inspect_shows_the_shipped_library(capsys):
    assert main(["inspect", "race"]) == 0
    printed = capsys.readouterr().out
    for part in ("refined to 3", "infeasible", "9 variables to 5 coordinates", "SE2(", "speed = 15.0"):
        assert part in printed


@pytest.mark.slow
def test_the_picture_shows_the_nodes_front_and_predictions(race_library):
    point = [0, 0, 0.15, 1.2, 0.06]
    front, plane = race_library.plot(point, "node.png").axes[:2]
    expected = solve_pareto(RaceProblem(), point).objectives
    np.testing.assert_allclose(front.collections[0].get_offsets(), expected, atol=1e-4)
    ends = np.array([line.get_xydata()[-1] for line in plane.lines[:20]])
    np.testing.assert_allclose(plane.lines[0].get_xydata()[0], [0, 1.2])
    assert np.hypot(ends[0, 0], ends[0, 1] - 1 / 0.06) > np.hypot(
        ends[-1, 0], ends[-1, 1] - 1 / 0.06
    )  # the fast end is inside


@pytest.mark.parametrize("problem", [paraboloids(), three_targets()])
@pytest.mark.slow
def test_static_problems_and_collapsed_nodes_are_drawn(problem):
    build_library(problem, {"p_0": [0, 1], "p_1": [0, 1]}, out="static.npz", progress=False)
    for at in ("", "p_0=0,p_1=0"):
        assert main(["inspect", "static.npz", "--at", at]) == 0
    assert Library.load("static.npz").problem.state_names == ()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("inspect race --at kapa=0", "did you mean 'kappa'"),
        ("inspect race --at d=wide", "NAME=NUMBER"),
        ("inspect nothing.npz", "neither a file"),
        ("build race --out x.npz --problem examples", "MODULE:NAME"),
        ("build race --out x.npz --problem no_such_module:x", "No module named"),
        ("build race --out x.npz --problem examples:A", "expected a Problem"),
        ("build race --out x.npz --problem examples:witting_objectives", "missing 2 required"),
        ("build race --out x.npz --threads 0", "threads must be"),
    ],
)
def test_a_mistake_exits_with_2(capsys, arguments, message):
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err
