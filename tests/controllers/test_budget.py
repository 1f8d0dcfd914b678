"""A budget as the preference. What is spent is read from the environment's own report."""

import copy
import functools
import gc
import json
import pickle
import re

import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, LQR, NMPC, Budget, ScheduleOptimiser, SpeedHeuristic, Switching
from plants import LIFTING_GRID, lifting

from emompc_gym import BudgetWarning, InputError, ProblemEnv, ProblemWrapper, compare, export_c, rollout
from emompc_gym.cli import main
from emompc_gym.cruise import EVCruiseEnv, global_front

WIND = {"wind": 4, "gusts": 2}


@functools.cache
def planned(name, limit):
    env = EVCruiseEnv("simple")
    return env, EMOMPC(env, Budget(**{name: limit}), preview=True)


def spent(run, name):
    return run.objectives[1] if name == "time" else run.info["energy_kwh"]


@pytest.mark.parametrize(("name", "limit"), [("time", 130), ("energy_kwh", 0.135)])
def test_it_is_used_up_and_the_other_objective_is_near_its_least(name, limit):
    env, agent = planned(name, limit)
    run = rollout(env, agent)
    assert 0.997 * limit < spent(run, name) <= limit
    assert run.info["energy_kwh"] < 1.01 * global_front(env).energy_at(run.objectives[1])
    assert agent.spending["in_reach"]
    assert agent.spending["spent"] == pytest.approx(spent(run, name), rel=0.003)


@pytest.mark.parametrize(("name", "limit"), [("time", 130), ("energy_kwh", 0.135)])
def test_it_is_kept_in_a_wind_that_it_was_not_told_of(name, limit):
    windy, agent = EVCruiseEnv("simple", **WIND), planned(name, limit)[1]
    for seed in range(3):
        assert 0.97 < spent(rollout(windy, agent, seed=seed), name) / limit < 1.005
    constant = EMOMPC(windy, rollout(planned(name, limit)[0], agent).rho[0], preview=True)
    assert spent(rollout(windy, constant, seed=0), name) > 1.01 * limit


def test_one_that_cannot_be_met_is_refused_with_the_nearest_that_can():
    env = EVCruiseEnv("simple")
    agent = EMOMPC(env, 1, preview=True)
    with pytest.raises(InputError, match=r"Budget\(time=60\) cannot be met") as refusal:
        agent.rho = Budget(time=60)
    assert (agent.rho, agent.schedule, agent.spending) == (1, None, {})
    nearest = float(re.findall(r"time=([\d.]+)", str(refusal.value))[-1])
    assert nearest == pytest.approx(rollout(env, agent).objectives[1], abs=0.01)
    agent.rho = Budget(time=nearest)
    assert rollout(env, agent).objectives[1] <= nearest + 1e-9


def test_one_that_slips_away_is_reported_once_and_the_agent_saves():
    agent, stormy = planned("energy_kwh", 0.135)[1], EVCruiseEnv("simple", wind=14)
    with pytest.warns(BudgetWarning, match="out of reach") as said:
        run = rollout(stormy, agent)
    assert (len(said), agent.spending["in_reach"], run.finished, run.rho[-1]) == (1, False, True, 0)
    agent.reset()
    assert agent.spending["in_reach"]


def test_a_generous_one_is_the_most_frugal_trip():
    env = EVCruiseEnv("simple")
    run, frugal = (rollout(env, EMOMPC(env, rho, preview=True)) for rho in (Budget(time=1e4), 0))
    assert run.info["energy_kwh"] <= frugal.info["energy_kwh"] + 1e-6


def test_each_row_of_a_batch_keeps_its_own_through_resets():
    envs = gym.make_vec("emompc_gym/EVCruise-v0", 3, route="simple", wind=(-4, 4), autoreset_mode="SameStep")
    agent, (seen, info) = EMOMPC(envs, Budget(energy_kwh=0.14), preview=True), envs.reset(seed=0)
    ended, trips = np.zeros(3, bool), []
    while len(trips) < 6:
        seen, _, ended, _, info = envs.step(agent.predict(seen, episode_start=ended, info=info)[0])
        trips += [
            (info["final_info"]["energy_kwh"][i], info["final_info"]["objectives"][i, 1]) for i in np.flatnonzero(ended)
        ]
    energies, times = np.transpose(trips)
    assert 0.97 < energies.min() / 0.14 <= energies.max() / 0.14 < 1.005
    assert np.ptp(times) > 5
    assert agent.spending["spent"].shape == (3,)


@pytest.mark.parametrize("schedule", [Budget(time=130), SpeedHeuristic(15), Switching([0, 1, 0.3], times=[5, 9])])
def test_the_kernel_and_the_general_way_agree_and_a_copy_goes_on(schedule):
    env = EVCruiseEnv("simple")
    agent = EMOMPC(env, schedule, preview=True)
    run, twin = rollout(env, agent), copy.deepcopy(agent)
    for each in (agent, twin):
        each.reset()
    for i, seen in enumerate(run.observations[:150]):
        if i == 70:
            agent = pickle.loads(pickle.dumps(agent))
            with pytest.raises(InputError, match="finite"):
                agent(np.full_like(seen, np.nan))
        assert agent(seen) == twin.predict(seen[np.newaxis])[0][0] == run.actions[i]


def test_one_that_is_set_on_the_way_counts_from_the_reset():
    env = EVCruiseEnv("simple")
    agent, (seen, info) = EMOMPC(env, 0.1, preview=True), env.reset()
    for step in range(2000):
        if step == 300:
            agent.rho = Budget(time=130)
        seen, _, over, _, info = env.step(agent(seen, info))
        if over:
            break
    assert 129.5 < info["objectives"][1] <= 130


@pytest.mark.slow
def test_wear_is_kept_on_softer_tyres_by_what_the_info_tells():
    make = functools.partial(gym.make, "emompc_gym/HotLap-v0", track="harbour", laps=3)
    env, soft = make(), make(mismatch={"tyres": 0.8})
    wear, time = rollout(env, EMOMPC(env, 0.5)).objectives
    agent = EMOMPC(env, Budget(wear=wear))
    assert rollout(env, agent).objectives[1] < 1.002 * time
    assert 0.99 < rollout(soft, agent).objectives[0] / wear < 1.005
    assert rollout(soft, EMOMPC(soft, 0.5)).objectives[0] > 1.05 * wear
    agent.reset()
    assert rollout(env, lambda seen: agent(seen)).objectives[0] == pytest.approx(wear, rel=0.005)  # by its model


@pytest.mark.slow
def test_the_papers_agent_is_as_good_as_the_optimisers_schedule_lap_after_lap():
    one, two = (gym.make("emompc_gym/RaceTrack-v0", track="harbour", laps=laps) for laps in (1, 2))
    time = rollout(one, EMOMPC(one, 0.8)).objectives[1]
    best, run = ScheduleOptimiser(one).best(time=time), rollout(one, EMOMPC(one, Budget(time=time)))
    assert run.objectives[1] < time + 0.005
    assert run.objectives[0] < 1.01 * best.objectives[0]
    assert rollout(two, EMOMPC(two, Budget(deviation=150))).objectives[0] == pytest.approx(150, rel=0.005)


def test_another_controller_takes_one_too():
    env = gym.make("emompc_gym/RaceTrack-v0", track="harbour", h=0.1)
    assert rollout(env, LQR(env, Budget(deviation=40))).objectives[0] == pytest.approx(40, rel=0.01)


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_problems_objective_goes_by_its_name(is_wrapped):
    problem = lifting(objective_names=["pump effort (J)", "error"])
    env = ProblemEnv(problem, LIFTING_GRID, start=[1.5], parameters=[0.5], max_steps=25)
    if is_wrapped:
        scaled = gym.wrappers.RescaleAction(gym.wrappers.TimeLimit(env, 25), np.float32([-3]), np.float32([3]))
        env = ProblemWrapper(scaled, problem, LIFTING_GRID)
    least, most = (rollout(env, NMPC(env, rho)).objectives[0] for rho in (0, 1))
    limit = (least + most) / 2
    for name in ("pump_effort", "pump effort (J)"):
        agent = NMPC(env, Budget(**{name: limit}))
        assert 0.97 < rollout(env, agent).objectives[0] / limit < 1.005
    with pytest.raises(InputError, match="error"):
        NMPC(env, Budget(eror=1))


def test_the_optimiser_plans_with_the_steady_wind_and_the_mismatch():
    env = EVCruiseEnv("simple", wind=4, mismatch={"mass": 1.1})
    schedule = ScheduleOptimiser(env).front(2)[0]
    assert rollout(env, EMOMPC(env, schedule)).info["energy_kwh"] == pytest.approx(schedule.objectives[0], rel=1e-6)


def test_compare_and_the_command_line_take_it(tmp_path, capsys, no_pictures):
    env, agent = planned("time", 130)
    assert compare(env, {"mine": agent}, progress=False).front("mine")[:, 1] == pytest.approx([130], abs=0.3)
    arguments = ["run", "cruise", "--route", "simple", "--agent", "emompc-preview", "--out", str(tmp_path), "--json"]
    assert main([*arguments, "--budget", "time=130"]) == 0
    assert 129.7 < json.loads(capsys.readouterr().out)["time_s"] <= 130
    assert main([*arguments, "--budget", "130"]) == 2
    assert "a name and a number" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (Budget, "one limit"),
        (lambda: Budget(time=1, wear=2), "one limit"),
        (lambda: Budget(time=np.nan), "time"),
        (lambda: EMOMPC(EVCruiseEnv(), Budget(wear=1)), "energy_kwh"),
        (lambda: EMOMPC(EVCruiseEnv(["simple", "hilly"]), Budget(time=500)), "needs to know the route"),
        (lambda: planned("time", 130)[1](EVCruiseEnv().reset()[0], "info"), "info must be"),
        (lambda: planned("time", 130)[1](EVCruiseEnv().reset()[0], {"vector_reward": [1]}), "shape"),
        (lambda: export_c(planned("time", 130)[1], "nowhere"), "schedule"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("rho", [0.5, "heuristic", lambda time, seen: 0.5])
def test_without_one_there_is_no_spending(rho):
    assert EMOMPC(EVCruiseEnv("simple"), rho).spending == {}


def test_an_agent_whose_environment_is_gone_says_so():
    agent = EMOMPC(EVCruiseEnv("simple"))
    gc.collect()
    with pytest.raises(InputError, match="which is gone"):
        agent.rho = Budget(time=130)
