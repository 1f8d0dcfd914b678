"""The fixed benchmark."""

import hashlib
import importlib
import json
import threading

import gymnasium as gym
import numpy as np
import pytest

from emompc_gym import Comparison, InputError, Suite
from emompc_gym.cli import main
from emompc_gym.evaluation.ranking.sweep import named_agents
from emompc_gym.evaluation.suite import running
from emompc_gym.evaluation.suite.suite import stored_file
from emompc_gym.evaluation.suite.tasks import VERSIONS


def without_times(data):
    rows = *data["runs"], *data["summary"].values()
    return [data["references"], *({key: value for key, value in row.items() if key != "decision_us"} for row in rows)]


def test_the_first_version_never_changes():
    stored = [json.loads(stored_file(1, task).read_text()) for task in Suite(1).tasks]
    fixed = [[each[key] for key in ("options", "references", "ideals", "optima")] for each in stored]
    assert hashlib.sha256(repr((VERSIONS[1], fixed)).encode()).hexdigest()[:12] == "baab6b4d56b1"


def test_stored_results_cover_every_episode_at_every_rho():
    results = Suite().run("race")
    assert list(results) == ["race-nominal", "race-disturbed"]
    for comparison in results.values():
        assert len(comparison.runs) == len(comparison.agents) * 10 * 11
        assert all(run.error is None for run in comparison.runs)


@pytest.mark.slow
def test_training_courses_are_no_test_courses():
    env = gym.make("emompc_gym/EVCruise-v0", **Suite().training_options("cruise-disturbed")).unwrapped
    tests = Suite().run("cruise-disturbed")["cruise-disturbed"].courses
    assert len(env.courses) == 100
    assert not {course.name for course in env.courses} & set(tests)


@pytest.mark.parametrize(("call", "message"), [(lambda: Suite(2), "version"), (lambda: Suite().run("raec"), "race")])
def test_a_wrong_version_or_task_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


class Interrupted:
    """It does nothing, and is interrupted once, in its third episode."""

    made = 0

    def __init__(self, env):
        Interrupted.made += 1
        if Interrupted.made == 3:
            raise KeyboardInterrupt

    def __call__(self, observation):
        return [0]


@pytest.mark.slow
def test_an_interrupted_run_resumes_and_a_finished_one_leaves_no_record():
    options = {"processes": 1, "progress": False}
    with pytest.raises(KeyboardInterrupt):
        Suite().run("suspension-nominal", [Interrupted], **options)
    (resumed,) = Suite().run("suspension-nominal", [Interrupted], **options).values()
    assert Interrupted.made == 3 + 8
    (again,) = Suite().run("suspension-nominal", [Interrupted], **options).values()
    assert Interrupted.made == 3 + 8 + 10
    assert without_times(resumed.as_dict()) == without_times(again.as_dict())


@pytest.mark.slow
def test_an_agent_that_cannot_be_pickled_takes_part():
    lock = threading.Lock()
    (result,) = Suite().run("suspension-nominal", {"idle": lambda obs: [float(lock.locked())]}, progress=False).values()
    assert result.summary()["idle"]["errors"] == []
    assert len([run for run in result.runs if run.agent == "idle"]) == 10


@pytest.mark.slow
def test_the_command_ranks_a_function_alike_on_one_process_and_on_two(tmp_path, capsys):
    (tmp_path / "suite_agent.py").write_text("def mine(obs, rho):\n    return [-rho * obs[1]]\n")
    files = []
    for processes in ("1", "2"):
        options = ["--agent", f"{tmp_path}/suite_agent.py:mine", "--processes", processes, "--out", str(tmp_path)]
        assert main(["compare", "suspension-disturbed", "--suite", *options, "--table", "latex"]) == 0
        assert r"\toprule" in capsys.readouterr().out
        files.append(json.loads((file := tmp_path / "suite-1-suspension-disturbed.json").read_text()))
    assert without_times(files[0]) == without_times(files[1])
    assert {"nmpc", "suite_agent.py:mine"} <= set(Comparison.load(file).agents)


@pytest.mark.slow
def test_an_agent_that_was_edited_and_reloaded_drives_as_it_is_now(tmp_path, monkeypatch):
    (file := tmp_path / "edited_agent.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("edited_agent")
    for action in (0.0, 0.25):
        file.write_text(f"def mine(obs):\n    return [{action}]\n")
        agents = {"file": importlib.reload(module).mine, "closure": lambda obs, action=action: [action]}
        (result,) = Suite().run("suspension-nominal", agents, processes=2, progress=False).values()
        of_file, of_closure = ([run.objectives for run in result.runs if run.agent == name] for name in agents)
        np.testing.assert_array_equal(of_file, of_closure)


@pytest.mark.slow
@pytest.mark.parametrize("task", Suite().tasks)
def test_a_sample_of_the_stored_results_is_what_the_agents_do(task):
    """The gallery's libraries would have to be built and CAPQL trained, and the MPCs take long on a course."""
    stored, fixed = Suite().run(task)[task], VERSIONS[1][task]._replace(rhos=(0.3,))
    is_ours = fixed.plant in ("race", "hotlap", "cruise")
    quick = [agent for agent in stored.agents if not agent.startswith(("nmpc", "preview-mpc", "capql"))]
    for name, agent in named_agents(quick if is_ours else ["nmpc"]).items():
        (run,) = json.loads(running.Sweep(fixed, 5004, name, agent)())
        (expected,) = (each for each in stored.runs if (each.agent, each.seed, each.rho) == (name, 5004, 0.3))
        assert (run["ending"], run["left_out"]) == (expected.ending, expected.left_out)
        if not expected.left_out:
            np.testing.assert_allclose(run["objectives"], expected.objectives, rtol=2e-3, err_msg=name)
