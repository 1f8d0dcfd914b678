import json
from dataclasses import asdict

import numpy as np
import pytest
from copies import copy_of
from emompc_gym.controllers import EMOMPC, SpeedHeuristic

from emompc_gym import (
    LibraryError,
    Recipe,
    Status,
    build_library,
    identify_invariances,
    rollout,
    solve_pareto,
    solve_pareto_many,
)
from emompc_gym.cli import main
from emompc_gym.cruise import CruiseProblem, EVCruiseEnv, Route


def check_rules(route, run):
    speeds, positions = run.states[:, 0], run.states[:, 4]
    assert run.finished
    assert (speeds - route.limit(positions)).max() < 0.01
    for stop, wait in zip(route.stop_positions, route.stop_times, strict=True):
        standing = np.sum((speeds <= 0.1) & (np.abs(positions - stop) < 2))
        assert (standing - 1) * run.times[1] >= wait - 1e-6
    assert -90 - 1e-6 <= run.info["current_range"][0] <= run.info["current_range"][1] <= 270 + 1e-6


def check_dial(route, charge):
    env = EVCruiseEnv(route, charge=charge)
    agent, runs = EMOMPC(env), []
    for agent.rho in np.linspace(0, 1, 11):
        runs.append(rollout(env, agent))
        check_rules(env.route, runs[-1])
        change = np.diff(runs[-1].actions[:, 0])
        reversals = (change[1:] * change[:-1] < 0) & (np.minimum(abs(change[1:]), abs(change[:-1])) > 0.02)
        assert reversals.sum() < runs[-1].times[-1] / 60
    draws = np.random.default_rng(0).uniform(size=10_000)
    agent.rho = lambda time, observation: draws[int(time)]
    check_rules(env.route, rollout(env, agent))

    objectives = np.array([run.objectives for run in runs])
    steps = np.diff(objectives, axis=0) / np.ptp(objectives, axis=0) * [1, -1]
    assert 0 < steps.min() <= steps.max() < 1 / 3


@pytest.mark.parametrize("charge", [0.95, 0.2])
@pytest.mark.parametrize("route", ["paper", "simple", "hilly", "random-0", "random-1"])
@pytest.mark.slow
def test_the_rules_are_kept_and_rho_is_a_dial(route, charge):
    check_dial(route, charge)


@pytest.mark.parametrize("name", ["MunicipalUtility", "RegionalDelivery", "UrbanDelivery"])
def test_so_it_is_on_real_routes(reference_data, name):
    check_dial(reference_data / "routes" / f"{name}.vdri", 0.28)


@pytest.mark.parametrize("h", [0.02, 0.1, 0.5, 1.0])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_the_rules_are_kept_on_absurd_routes(seed, h):
    rng = np.random.default_rng(seed)
    distances = np.cumsum(np.exp(rng.uniform(np.log(0.5), np.log(300), 40)))
    limits, stops = rng.choice([5, 10, 30, 50, 90, 200], 40) / 3.6, rng.choice([0, 0, 0, 0.25, 3], 40)
    # The torque is held for a sample, so a long one cannot follow a gradient that changes every few metres.
    env = EVCruiseEnv(Route(distances, limits, rng.uniform(-0.2, 0.2, 40 if h < 1 else None), stops), h=h)
    for rho in (0, 0.6, 1):
        run = rollout(env, EMOMPC(env, rho))
        check_rules(env.route, run)
        assert (run.info["stops_run"], run.info["max_speeding"] < 0.5 / 3.6) == (0, True)


def test_under_one_limit_the_settled_speed_rises_evenly_and_nothing_is_harvested():
    env, settled = EVCruiseEnv(Route([0, 4000], 100 / 3.6)), []
    for rho in np.linspace(0, 0.7, 8):
        run = rollout(env, EMOMPC(env, rho), options={"state": [90 / 3.6, 0.6, 0, 0, 0]})
        settled.append(3.6 * run.states[-1, 0])
        # It coasts down, and does not brake for charge. Where time is all but free, gentle braking saves drag.
        assert run.actions.min() > (-0.05 if rho else -0.1)
    assert settled[0] == pytest.approx(80, abs=0.3)
    assert settled[-1] == pytest.approx(100, abs=0.3)
    assert -0.01 < np.diff(settled).min() <= np.diff(settled).max() < 5.5


@pytest.mark.slow
def test_the_heuristic_is_high_at_low_speed_and_eases_before_a_stop():
    env = EVCruiseEnv("paper")
    run, steady = (rollout(env, EMOMPC(env, rho)) for rho in ("heuristic", SpeedHeuristic(easing=0)))

    def rho_at(trip, position):
        return trip.rho[np.searchsorted(trip.states[:, 4], position)]

    assert rho_at(run, 4100) > 0.9 > rho_at(run, 1000) > 0.3 > rho_at(run, 2000)  # limits of 30, 70 and 100
    assert rho_at(run, 3550) < rho_at(steady, 3550) - 0.02


PROBLEM = CruiseProblem()
SCENARIOS = {
    "constant speed": PROBLEM.point(24, 27.8),
    "acceleration": PROBLEM.point(5, 22),
    "deceleration": PROBLEM.point(26, 27.8, 14, 500),
    "stopping": PROBLEM.point(13, 13.9, 0, 150),
}


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.slow
def test_a_plan_replayed_on_the_plant_gives_its_time_and_charge(scenario):
    front, ipopt = (solve_pareto(PROBLEM, SCENARIOS[scenario], solver, targets=5) for solver in ("native", "ipopt"))
    assert front.status == Status.SOLVED
    np.testing.assert_allclose(front.objectives, ipopt.objectives, rtol=2e-3, atol=2e-6)

    state, parameters = (np.ravel(part.full()) for part in PROBLEM.functions["lift"](SCENARIOS[scenario]))
    shares, car, times = np.linspace(0, 1, 13), PROBLEM.vehicle, []
    marks = parameters[2] * shares**2 * (3 - 2 * shares)
    for plan, (charge, _) in zip(front.controls[1:-1, :, 0], front.objectives[1:-1], strict=True):

        def act(observation, plan=plan):
            v, stretch = observation[0], min(11, np.searchsorted(marks, observation[-2] * marks[-1], side="right") - 1)
            return [(1679.3 * plan[stretch] + 133.31 + 0.7095 * v + 0.491 * v**2) * 0.305 / car.wheel_torque]

        run = rollout(EVCruiseEnv(Route([0, marks[-1] - 0.5], 60), h=0.02), act, options={"state": state})
        kinetic = (
            1679.3
            * (run.states[-1, 0] ** 2 - state[0] ** 2)
            / 2
            / (192 * 30.56 * 3600 * (3.955 - run.states[-1, 2:4].sum()))
        )
        assert run.objectives[0] - kinetic == pytest.approx(charge, rel=0.015)
        times.append(run.objectives[1])
    np.testing.assert_allclose(
        times / np.mean(times), front.objectives[1:-1, 1] / front.objectives[1:-1, 1].mean(), rtol=0.012
    )


@pytest.mark.parametrize(("scenario", "tolerance"), list(zip(SCENARIOS, (0.02, 0.02, 0.055, 0.04), strict=True)))
def test_the_battery_states_can_be_dropped_and_the_speed_cannot(scenario, tolerance):
    share = SCENARIOS[scenario][0]
    variations = {
        "S": [0.6, 0.2, 0.95],
        "U_dL": [0, -0.03, 0.1],
        "U_dS": [0, -0.02, 0.05],
        "speed_share": [share, share - 0.2],
    }
    found = identify_invariances(PROBLEM, SCENARIOS[scenario], variations, tolerance=tolerance)
    assert [dependence.verdict for dependence in found.values()] == ["invariant"] * 3 + ["matters"]


def test_near_an_empty_and_a_full_battery_the_charge_matters():
    assert identify_invariances(PROBLEM, PROBLEM.point(25, 36), {"S": [0.6, 0.04]})["S"].verdict == "matters"
    assert identify_invariances(PROBLEM, SCENARIOS["deceleration"], {"S": [0.6, 1.0]})["S"].verdict == "matters"


@pytest.mark.slow
def test_another_vehicle_needs_and_gets_another_library():
    env = EVCruiseEnv("hilly", vehicle={"mass": 2600, "motor_power": 45e3, "discharge_current": 130})
    with pytest.raises(LibraryError, match=r"vehicle\.mass is 1644\.3 in the library and 2600\.0 here"):
        EMOMPC(env, library="cruise")
    recipe = Recipe.load("cruise", env.problem)
    coarse = {name: np.unique([*axis[::2], axis[-1]]) for name, axis in recipe.grid.items()}
    agent = EMOMPC(env, library=build_library(recipe, coarse, progress=False))
    runs = [rollout(env, agent) for agent.rho in (0, 1)]
    for run in runs:
        check_rules(env.route, run)
    assert runs[1].info["current_range"][1] <= 130 + 1e-6
    assert runs[1].objectives[1] < 0.9 * runs[0].objectives[1]


def test_a_car_that_differs_only_by_a_loss_map_gets_its_own_problem():
    losses = ([0, 1000], [0, 100, 254], [[0, 3000, 9000], [2000, 6000, 15000]])
    mapped = EVCruiseEnv(vehicle={"motor_loss_map": losses})
    assert mapped.plant.task.recipe.problem is mapped.problem
    assert not copy_of(EVCruiseEnv).plant.task.recipe.adaptive
    with pytest.raises(LibraryError, match="dynamics gives other values"):
        EMOMPC(mapped, library="cruise")


@pytest.mark.usefixtures("no_pictures")
def test_without_the_safety_filter_the_library_runs_every_stop(tmp_path, capsys):
    arguments = ["compare", "cruise", "--agent", "emompc", "--rho", "0.2", "--json", "--out", str(tmp_path)]
    for flag, stops_run in (("--safety-filter", 0), ("--no-safety-filter", 2)):
        assert main([*arguments, flag]) == 0
        assert json.loads(capsys.readouterr().out)["runs"][0]["violations"]["stops run"] == stops_run


@pytest.mark.slow
def test_the_nodes_of_the_cruise_grid_converge():
    recipe = Recipe.load("cruise")
    points = recipe.grid.points(np.random.default_rng(0).integers(recipe.grid.size, size=1500))
    statuses = [front.status for front in solve_pareto_many(recipe.problem, points, **asdict(recipe.settings))]
    assert statuses.count(Status.NOT_CONVERGED) <= 1
    assert statuses.count(Status.SOLVED) > 1000
