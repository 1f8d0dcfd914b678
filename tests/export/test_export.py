import json
import os
import subprocess
from pathlib import Path

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC
from examples import CART_GRID, cart, puck, three_targets
from firmware import Compiled, needs_compiler

from emompc_gym import InputError, Problem, ProblemEnv, build_library, export_c, rollout
from emompc_gym.cli import main
from emompc_gym.codegen.tape import BINARY, UNARY
from emompc_gym.export.expressions import as_c
from emompc_gym.problem import Rotation
from emompc_gym.problem.symbols import evaluate_rows

pytestmark = needs_compiler


def observations(env, library, count):
    """Of runs, shaken so that they fill the range and leave it."""
    rng, seen = np.random.default_rng(0), rollout(env, EMOMPC(env, library=library)).observations
    rows = seen[rng.integers(len(seen), size=count)]
    return rows * rng.uniform(0.3, 1.5, rows.shape) + seen.std(axis=0) * rng.normal(size=rows.shape) * (rows.min(0) < 0)


@pytest.mark.parametrize(("name", "plant"), [("race", "RaceTrack"), ("cruise", "EVCruise")])
@pytest.mark.slow
def test_the_c_matches_python_and_drives_the_course(tmp_path, name, plant):
    assert main(["export", name, "--out", str(tmp_path)]) == 0
    env, code = gym.make(f"emompc_gym/{plant}-v0"), Compiled(tmp_path)
    rows, rho = observations(env, name, 10_000), np.random.default_rng(1).uniform(size=10_000)
    agent = EMOMPC(env, rho)
    expected, actions, clamped = agent(rows), [], 0
    for row, each in zip(rows, rho, strict=True):
        actions.append(code("act", row, each))
        clamped += code.status
    np.testing.assert_allclose(actions, expected, atol=1e-6)
    assert clamped == agent.clamped > 0
    run = rollout(env, lambda observation: code("act", observation, 0.7))
    assert run.finished
    np.testing.assert_allclose(run.objectives, rollout(env, EMOMPC(env, 0.7)).objectives, rtol=1e-4)
    for row, each in ((np.nan * rows[0], 0.5), (rows[0], 1.5), (rows[0], np.nan)):
        assert (code("act", row, each), code.status) == (0, -1)


@pytest.mark.parametrize("single", [False, True])
def test_bad_input_is_found_under_fast_math(tmp_path, single):
    export_c(Path(__file__).parents[1] / "data" / "library-v1.npz", tmp_path)
    code = Compiled(tmp_path, single, optimise="-Ofast")
    for state, rho, status in [([1, 0], 0.5, 0), ([np.nan, 0], 0.5, -1), ([0, -np.inf], 0.5, -1), ([1, 0], np.nan, -1)]:
        code("control", state, [], rho)
        assert code.status == status


@pytest.mark.slow
def test_the_small_race_library_fits_in_512_kb_and_laps_in_single_precision(tmp_path, capsys, request):
    assert main(["export", "race-small", "--out", str(tmp_path), "--bits", "16", "--json"]) == 0
    code, reported = Compiled(tmp_path, single=True), json.loads(capsys.readouterr().out)["flash_bytes"]
    subprocess.run(["cc", "-Os", "-DEMOMPC_FLOAT", "-c", "emompc.c"], cwd=tmp_path, check=True)
    size = (tmp_path / "emompc.o").stat().st_size
    assert size - 25_000 < reported < size < 512_000  # an object file has code and headers too
    folder = request.getfixturevalue("reference_data") if "EMOMPC_REFERENCE_DATA" in os.environ else None
    for track in ["harbour", *(sorted(folder.glob("tracks/tum/*.csv")) if folder else [])]:
        env = gym.make("emompc_gym/RaceTrack-v0", track=track)
        for rho in (0, 1):
            assert rollout(env, lambda observation, rho=rho: code("act", observation, rho)).finished


def own_libraries():
    turning = puck(lambda p, v, u: [Rotation(p, v, u)])
    ranges = {name: [-1, 0, 1] for name in turning.coordinates}
    return {
        "rotation": lambda: build_library(turning, ranges, targets=2, progress=False),
        "three objectives": lambda: build_library(three_targets(), {"p_0": [0, 1], "p_1": 1}, progress=False),
        "inverse distance": lambda: build_library(cart(), CART_GRID, interpolation="inverse-distance", progress=False),
    }


@pytest.mark.slow
@pytest.mark.parametrize("kind", own_libraries())
def test_a_problem_of_ones_own_in_16_bits(tmp_path, kind):
    library, rng = own_libraries()[kind](), np.random.default_rng(0)
    export_c(library, tmp_path, bits=16)
    code, problem = Compiled(tmp_path), library.problem
    states, parameters = (
        rng.normal(size=(300, len(names))) for names in (problem.state_names, problem.parameter_names)
    )
    weights = rng.dirichlet(np.ones(len(problem.objective_names)), 300)
    own = library.control(evaluate_rows(problem.functions["reduce"], states, parameters)[0], weights)[:, 0]
    expected = evaluate_rows(problem.functions["restore"], states, parameters, own)[0].clip(*problem.control_bounds)
    rhos = weights[:, 1] if weights.shape[1] == 2 else weights
    found = [code("control", *row, outputs=own.shape[1]) for row in zip(states, parameters, rhos, strict=True)]
    np.testing.assert_allclose(found, expected, atol=np.ptp(problem.control_bounds) / 65534)


def test_every_operation_means_in_c_what_it_does_in_casadi(tmp_path):
    x = ca.SX.sym("x", 2)
    results = [ca.SX.unary(getattr(ca, f"OP_{name.upper()}"), x[0]) for name in UNARY]
    results += [ca.SX.binary(getattr(ca, f"OP_{name.upper()}"), x[0], x[1]) for name in BINARY]
    function = ca.Function("all", [x], [ca.vertcat(*results, ca.inf)])
    source = as_c("emompc_all", function)[0].removeprefix("static ")
    (tmp_path / "emompc.c").write_text(f"#include <math.h>\ntypedef double real;\n#define MATH(f) f\n{source}\n")
    code = Compiled(tmp_path)
    for point in ([0.3, 0.7], [1.7, -2], [0, 1], [-0.4, -0.4]):
        np.testing.assert_allclose(code("all", point, outputs=len(results) + 1), function(point).full().ravel())


def test_names_stay_text_and_bad_arguments_are_refused(tmp_path):
    problem = cart(name="*/ #error x \\\n??/", objective_names=["$name */", "é"])
    library = build_library(problem, {"position": [0, 1], "speed": 0}, progress=False)
    export_c(library, tmp_path, env=ProblemEnv(problem))
    assert Compiled(tmp_path)("act", [1, 0], 0.0) == pytest.approx(library.control([1, 0], 0)[0])
    for arguments in ({"name": "a b"}, {"bits": 8}, {"env": gym.make("emompc_gym/RaceTrack-v0")}):
        with pytest.raises(InputError):
            export_c(library, tmp_path, **arguments)


def test_forecasts_follow_the_parameters(tmp_path):
    x, u, aim = (ca.SX.sym(name) for name in ("x", "u", "aim"))
    statement = {"state": x, "control": u, "forecast": aim, "forecast_times": [0, 0.5], "dynamics": u, "horizon": 5}
    problem = Problem(**statement, running_cost=[(x - aim) ** 2 + 0.01 * u**2, u**2], control_bounds=(-2, 2), h=0.1)
    env = ProblemEnv(problem, {"x": [-1, 0, 1], "aim": [-1, 0, 1]}, forecast={"aim": np.sin(np.arange(50) / 5)})
    agent = EMOMPC(env, 0.3, library=build_library(env.plant.task.recipe, progress=False))
    export_c(agent.library, tmp_path, env=env)
    code, run = Compiled(tmp_path), rollout(env, agent, seed=0)
    for seen, action in zip(run.observations[:40], run.actions, strict=False):
        assert code("act", seen, 0.3) == pytest.approx(action, abs=1e-6)
        assert code("control", seen[:1], seen[1:], 0.3) == pytest.approx(2 * action, abs=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "single", "tolerance"), [(32, False, 1e-6), (16, True, 3e-3)])
def test_a_fitted_library_matches_python_drives_a_lap_and_is_small(tmp_path, race, bits, single, tolerance):
    assert main(["export", "race-preview", "--out", str(tmp_path), "--bits", str(bits)]) == 0
    code, rows = Compiled(tmp_path, single), observations(race, "race-preview", 2000)
    agent, found = EMOMPC(race, rho := np.linspace(0, 1, 2000), preview=True), []
    for row, each in zip(rows, rho, strict=True):
        found.append([*code("act", row, each), code.status])
    np.testing.assert_allclose(np.array(found)[:, :1], agent(rows), atol=tolerance)
    assert np.sum(found, axis=0)[1] == pytest.approx(agent.clamped, abs=single)
    assert rollout(race, lambda observation: code("act", observation, 1.0)).finished
    subprocess.run(["cc", "-Os", "-c", "emompc.c"], cwd=tmp_path, check=True)
    assert (tmp_path / "emompc.o").stat().st_size < 64_000
