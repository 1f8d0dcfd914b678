"""The agent with one price of time, and the rivals that have no floor on speed."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC, Learned, PICruise, PreviewMPC

from emompc_gym import Library, LibraryError, Recipe, compare, rollout
from emompc_gym.cruise import EVCruiseEnv, Route, global_front
from emompc_gym.cruise.preview.braking import braking_that_misses_no_sign

TOWN = Route([0, 250, 262, 500, 900, 1300], [13.9, 8.3, 8.3, 22, 11, 0], [0, 0.03, 0, -0.015, 0, 0], [0, 4, 2, 0, 0, 0])
HIDDEN = Route([0, 600, 640], [25, 12.5, 0])  # firm braking for the stop is more pressing than for the sign


@functools.cache
def optimum():
    return global_front(EVCruiseEnv(TOWN))


def keeps_the_rules(run, speeding=0.01):
    return run.finished and not run.info["stops_run"] and run.info["max_speeding"] < speeding


def excess(run):
    return run.info["energy_kwh"] / optimum().energy_at(run.objectives[1]) - 1


def test_it_is_near_the_optimum_along_a_wide_dial():
    env = EVCruiseEnv(TOWN)
    agent = EMOMPC(env, preview=True)
    runs = [rollout(env, agent) for agent.rho in np.linspace(0, 1, 11)]
    times = np.array([run.objectives[1] for run in runs])
    assert all(map(keeps_the_rules, runs))
    assert -0.002 < min(map(excess, runs)) <= max(map(excess, runs)) < 0.04
    assert (np.diff(times) < 0).all()
    assert times[0] > 1.8 * times[-1]


@pytest.mark.parametrize("rho", [0, 0.6, 1])
def test_it_brakes_by_itself_and_the_filter_rarely_acts(rho):
    env = EVCruiseEnv(TOWN)
    bare = EMOMPC(env, rho, preview=True, safety_filter=False)
    assert keeps_the_rules(rollout(env, bare), speeding=0.1)
    run = rollout(env, EMOMPC(env, rho, preview=True))
    assert np.mean(np.abs(bare(run.observations[:-1]) - run.actions) > 1e-4) < 0.03


def test_one_rho_is_one_speed_under_any_higher_limit():
    def cruising(limit):
        env = EVCruiseEnv(Route([0, 4000], [limit, 0]))
        return np.median(rollout(env, EMOMPC(env, 0.5, preview=True)).states[:, 0])

    assert 8 < cruising(20) < 18
    assert cruising(36) == pytest.approx(cruising(20), rel=0.08)


def test_a_sign_that_the_observation_hides_is_kept():
    assert braking_that_misses_no_sign(HIDDEN) == (pytest.approx(12.5**2 / 2 / 41.2), np.inf)
    assert braking_that_misses_no_sign(Route([0, 600, 650], [25, 12.5, 0])) == (np.inf, np.inf)
    env = EVCruiseEnv(HIDDEN)
    assert keeps_the_rules(rollout(env, EMOMPC(env, 1, preview=True)))
    assert not keeps_the_rules(rollout(env, EMOMPC(env, 1, preview=True, safety_filter=False)))


@pytest.mark.parametrize(
    ("options", "speeding"),
    [
        ({"h": 0.02}, 0.01),
        ({"h": 0.5}, 0.01),
        ({"h": 1}, 0.01),
        ({"charge": 1}, 0.01),
        ({"mismatch": {"mass": 1.2, "battery": 0.7}, "wind": 4, "gusts": 2}, 0.13),
        ({"sensor_noise": 1}, 0.13),
        ({"action_delay": 3}, 0.05),
    ],
    ids=str,
)
@pytest.mark.slow
def test_it_keeps_the_rules_in_other_settings(options, speeding):
    env = EVCruiseEnv(TOWN, **options)
    agent = EMOMPC(env, preview=True, delay=options.get("action_delay", 0))
    for agent.rho in (0, 0.5, 0.8, 1):
        assert keeps_the_rules(rollout(env, agent, seed=1), speeding)


@pytest.mark.parametrize(
    "route",
    [
        Route([0, 3, 6, 11, 40], [8, 8, 8, 0.6, 0], stops=[1, 1, 1, 1, 1]),
        Route([0, 300, 310, 600], [30, 1, 55, 0], [-0.15, 0, 0.15, 0]),
        Route([0, 200], 14),
    ],
    ids=["hops", "steep", "without a stop"],
)
def test_it_drives_odd_routes(route):
    env = EVCruiseEnv(route)
    agent = EMOMPC(env, preview=True)
    for agent.rho in (0, 0.5, 1):
        assert keeps_the_rules(rollout(env, agent))


def test_one_agent_serves_a_batch_of_routes():
    envs = gym.make_vec("emompc_gym/EVCruise-v0", 6, route=[TOWN, HIDDEN], autoreset_mode="Disabled")
    agent, (seen, _), over = EMOMPC(envs, 0.9, preview=True), envs.reset(seed=0), np.zeros(6, bool)
    while not over.all():
        seen, _, over, _, info = envs.step(agent(seen))
    assert len(np.unique(info["objectives"][:, 1])) == 2
    assert info["finished"].all()
    assert info["max_speeding"].max() < 0.01


@pytest.mark.slow
def test_the_default_comparison_has_it_and_rivals_that_may_be_as_slow():
    result = compare("cruise", courses=["simple"], rhos=[0], progress=False)
    slow = {agent for agent in result.agents if result.front(agent)[0, 1] > 200}
    assert slow == {"emompc-preview", "pi-no-floor", "learned-no-floor"}


def test_the_shipped_library_passed_its_verdict_and_is_for_our_car():
    library = Library.load("cruise-preview")
    assert (library.verification["polished"], library.verification["missed"]) == (True, "")
    heavy = EVCruiseEnv(vehicle={"mass": 2500, "road_load": (260, 1.4, 1.0)})
    with pytest.raises(LibraryError, match="mass"):
        EMOMPC(heavy, library=library, preview=True)
    fastest = heavy.plant.with_preview.recipe.settings.weights[-1]
    assert fastest / (1 - fastest) == pytest.approx(162, rel=0.02)
    assert Recipe.load("cruise-preview").problem.name == "cruise-preview"


@pytest.mark.parametrize(
    ("kind", "bound"),
    [
        (functools.partial(NMPC, preview=True), 0.03),
        (functools.partial(PreviewMPC, corridor=False), 0.03),
        (functools.partial(Learned, corridor=False), 0.08),
        (functools.partial(PICruise, corridor=False), 0.15),
    ],
    ids=lambda each: getattr(each, "func", type).__name__,
)
@pytest.mark.slow
def test_the_rivals_have_no_floor_either(kind, bound):
    env = EVCruiseEnv(TOWN)
    slow, fast = (rollout(env, kind(env, rho)) for rho in (0.2, 0.6))
    assert keeps_the_rules(slow, speeding=0.05)
    assert keeps_the_rules(fast, speeding=0.05)
    assert 0 < excess(slow) < bound
    assert fast.objectives[1] < slow.objectives[1] > rollout(env, EMOMPC(env, 0)).objectives[1]
