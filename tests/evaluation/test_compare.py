import csv
import functools
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from copies import copy_of
from emompc_gym.controllers import EMOMPC, LQR
from examples import CART_GRID, cart

from emompc_gym import InputError, ProblemEnv, compare, rollout
from emompc_gym.cli import main
from emompc_gym.race import RaceTrackEnv, Track

ANGLES = np.linspace(0, 2 * np.pi, 60, endpoint=False)
OVAL = Track(np.column_stack([70 * np.cos(ANGLES), 35 * np.sin(ANGLES)]), name="oval")
sweep = functools.partial(compare, "race", courses=[OVAL], rhos=[0, 0.5, 1], progress=False)


def test_fronts_are_the_rollouts_and_hypervolume_is_their_area():
    result, env = sweep(["emompc", "lqr"]), copy_of(RaceTrackEnv, OVAL)
    laps = {kind: np.array([rollout(env, kind(env, rho)).objectives for rho in (0, 0.5, 1)]) for kind in (EMOMPC, LQR)}
    np.testing.assert_array_equal(result.front("lqr"), laps[LQR])
    everything = np.vstack(list(laps.values()))
    reference = everything.max(axis=0) + 0.1 * np.ptp(everything, axis=0)
    np.testing.assert_allclose(result.references["oval"], reference)
    area = np.diff([*laps[LQR][:, 0], reference[0]]) @ (reference[1] - laps[LQR][:, 1])
    assert result.hypervolume("lqr") == pytest.approx(area / np.prod(1.1 * np.ptp(everything, axis=0)))
    assert list(result.summary()) == sorted(result.agents, key=result.hypervolume, reverse=True)
    assert sweep(["lqr"], reference=[1e-9, 1]).hypervolume("lqr") == 0


def test_every_form_of_agent_drives_the_same_laps():
    inner = EMOMPC(copy_of(RaceTrackEnv, OVAL))

    class Morl:
        def eval(self, obs, w):
            return inner.eval(obs, w)

    class Sb3:
        def eval(self):
            raise AssertionError("this is PyTorch's")

        def predict(self, observation, deterministic=False):
            return inner.eval(observation, 0.5 if deterministic else 0), None

    def factory(env):
        return EMOMPC(env)

    conditioned = {
        "class": EMOMPC,
        "partial": functools.partial(EMOMPC, progress=False),
        "factory": factory,
        "instance": inner,
        "imported": "emompc_gym.controllers:EMOMPC",
        "morl": Morl(),
        "function": lambda obs, rho: inner.eval(obs, rho),
    }
    result = sweep({"name": "emompc", **conditioned, "sb3": Sb3(), "plain": lambda obs: inner.eval(obs, 0.5)})
    for name in conditioned:
        np.testing.assert_array_equal(result.front(name), result.front("name"))
    for name in ("sb3", "plain"):
        np.testing.assert_array_equal(result.front(name), result.front("name")[1:2])


def test_failures_are_reported_and_never_on_a_front(tmp_path):
    def raises(obs):
        raise RuntimeError("boom")

    agents = {
        "=1+1 $x^$": "lqr",
        "raises": raises,
        "nan": lambda obs: [np.nan],
        "crashes": lambda obs: [1],
        "wrong": "pi",
    }
    result = sweep(agents)
    summary = result.summary()
    assert [row["completion"]["mean"] for row in summary.values()] == [1, 0, 0, 0, 0]
    assert [len(result.front(name)) for name in agents] == [3, 0, 0, 0, 0]
    assert summary["crashes"]["violations"]["over d_max (m)"] > 2
    for part in ("raises failed: RuntimeError: boom", "nan failed: InputError: action must be finite", "wrong failed"):
        assert part in str(result)

    paths = result.save(tmp_path / "new")
    assert json.loads(paths[0].read_text(), parse_constant=pytest.fail) == result.as_dict()
    rows = list(csv.DictReader(paths[1].read_text().splitlines()))
    assert [row["ending"] for row in rows] == ["finished"] * 3 + ["error", "error", "off_track", "error"]
    assert (rows[0]["agent"], rows[-2]["time (s)"]) == ("'=1+1 $x^$", "")
    assert "no run was completed" in str(sweep([raises]))


def test_breaking_the_rules_of_the_road_earns_no_point():
    result = compare("cruise", {"flat out": lambda obs: [0.3]}, courses="simple", progress=False)
    assert (result.runs[0].ending, len(result.front("flat out"))) == ("finished", 0)
    assert result.summary()["flat out"]["violations"]["stops run"] == 1


def test_seeds_give_all_agents_the_same_starts_and_an_interval():
    result = sweep({"a": "emompc", "b": "emompc"}, seeds=range(3), random_start=True)
    volumes = [result.hypervolume("a", seed=seed) for seed in range(3)]
    assert volumes == [result.hypervolume("b", seed=seed) for seed in range(3)]
    interval = result.summary()["a"]["hypervolume"]["interval"]
    assert interval == pytest.approx(4.3027 * np.std(volumes, ddof=1) / 3**0.5, rel=1e-4)
    assert interval > 0


@pytest.mark.slow
@pytest.mark.usefixtures("no_libraries")
@pytest.mark.filterwarnings("ignore:.*missed its check")  # with so few nodes
def test_an_own_problem_is_compared(tmp_path):
    result = compare(ProblemEnv(cart(), CART_GRID, start=[1, 0], max_steps=30), progress=False)
    assert result.hypervolume("emompc") == pytest.approx(result.hypervolume("nmpc"), rel=0.05)
    assert len(result.plot(tmp_path / "cart.png").axes[1].lines) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agents": []}, "at least one"),
        ({"seeds": [-1]}, "seed"),
        ({"reference": [1]}, "shape"),
        ({"rhos": [2]}, "rho"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(arguments, message):
    with pytest.raises(InputError, match=message):
        sweep(**arguments)


@pytest.mark.slow
def test_the_command_line_takes_a_users_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my_agent.py").write_text("def act(obs):\n    return [6 * obs[4] - 2 * obs[2] - 0.5 * obs[3]]\n")
    assert main(["compare", "race", "--agent", "my_agent:act", "--agent", "emompc", "--rho", "0.5", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert main(["run", "race", "--agent", "my_agent:act", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objectives"] == result["runs"][0]["objectives"]

    assert main(["compare", "cruise", "--route", "simple", "--agent", "pi", "--agent", "emompc"]) == 0
    assert capsys.readouterr().out.splitlines()[1].startswith("emompc")  # the better comes first
    assert len(list((tmp_path / "results").glob("compare-*"))) == 6


def test_an_agent_that_observes_rho_is_swept():
    inner, env = EMOMPC(copy_of(RaceTrackEnv, OVAL)), RaceTrackEnv(OVAL, observe_rho=True, rho=0.3)

    class Model:
        observation_space = env.observation_space

        def predict(self, observation, deterministic):
            return inner.eval(observation[:-1], float(observation[-1])), None

    expected = sweep(["emompc"]).front("emompc")
    np.testing.assert_array_equal(sweep({"model": Model()}).front("model"), expected)
    np.testing.assert_array_equal(compare(env, {"model": Model()}, rhos=[0, 0.5, 1]).front("model"), expected)
    assert env.rho == 0.3


@pytest.mark.parametrize(
    ("options", "message"), [({"random_rho": True}, "random_rho"), ({"track": [OVAL] * 2}, "courses=")]
)
def test_episodes_that_make_no_front_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        compare("race", **options)


@pytest.mark.usefixtures("no_pictures")
def test_the_command_line_disturbs_and_writes_all_that_format_1_had(tmp_path, capsys):
    arguments = ["--noise", "1", "--delay", "1", "--wind", "-4", "--gusts", "2", "--mismatch", "mass=1.2"]
    command = ["compare", "race", "--agent", "emompc", "--rho", "0", "--json", "--out", str(tmp_path)]
    assert main([*command, *arguments]) == 0
    result = json.loads(capsys.readouterr().out)
    env = RaceTrackEnv(sensor_noise=1, action_delay=1, wind=-4, gusts=2, mismatch={"mass": 1.2})
    assert result["runs"][0]["objectives"] == rollout(env, EMOMPC(env, 0), seed=0).objectives.tolist()
    assert result["options"]["mismatch"] == {"mass": 1.2}
    assert main([*command, "--mismatch", "mass"]) == 2

    stored = json.loads((Path(__file__).parents[1] / "data" / "comparison-v1.json").read_text())
    assert set(stored) <= set(result)
    assert set(stored["runs"][0]) <= set(result["runs"][0])
    assert set(stored["summary"]["lqr"]) <= set(result["summary"]["emompc"])


def test_a_controller_keeps_its_schedule(race):
    result = compare(race, {"heuristic": lambda env: EMOMPC(env, "heuristic")}, progress=False)
    np.testing.assert_array_equal(result.front("heuristic"), [rollout(race, EMOMPC(race, "heuristic")).objectives])
