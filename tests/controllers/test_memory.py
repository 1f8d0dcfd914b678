import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC
from plants import LIFTING_GRID, heavier, lifting, rate_limited

from emompc_gym import InputError, LibraryWarning, ProblemEnv, compare, rollout
from emompc_gym.examples import heat_pump, planar_quadrotor

pytestmark = pytest.mark.usefixtures("short_verdicts")


@pytest.mark.parametrize("kind", [EMOMPC, NMPC])
def test_an_estimate_removes_the_offset(kind):
    env = heavier(start=[1])
    assert rollout(env, kind(env)).states[-1, 0] < -0.05
    agent = kind(env, estimate=["load"])
    assert abs(rollout(env, agent).states[-1, 0]) < 2e-3
    assert agent.estimates == pytest.approx({"load": 0.8}, abs=1e-5)


@pytest.mark.slow
def test_noise_is_averaged_out_of_an_estimate():
    env = heavier(sensor_noise=1, max_steps=400)
    agent, observation, found = EMOMPC(env, estimate="load"), env.reset(seed=0)[0], []
    for _ in range(400):
        observation = env.step(agent(observation))[0]
        found.append(agent.estimates["load"])
    assert np.mean(found[50:]) == pytest.approx(0.8, abs=0.003)
    assert np.std(found[50:]) < 0.15 * np.sqrt(2) * 0.02 / 0.2  # of what one step alone would give


@pytest.mark.parametrize("kind", [EMOMPC, NMPC])
def test_with_the_true_model_a_delayed_run_is_the_undelayed_one_begun_later(kind):
    late = heavier(start=[1], action_delay=3, mismatch=None)
    run = rollout(late, kind(late, 0.9, delay=3))
    prompt = heavier(start=[1 - 3 * 0.2 * 0.5], mismatch=None, max_steps=77)
    np.testing.assert_allclose(run.states[3:], rollout(prompt, kind(prompt, 0.9)).states, atol=1e-3)


@pytest.mark.slow
def test_a_delay_looks_as_much_further_into_a_forecast():
    rising = {"price": 0.2 + 0.002 * np.arange(200), "outdoor": np.zeros(200)}
    late = heat_pump.make(start=[20, 18], forecast=rising, action_delay=2, max_steps=3)
    run = rollout(late, NMPC(late, delay=2))
    known = {name: series[2:21] for name, series in rising.items()}
    known["price"] = known["price"].clip(max=rising["price"][18])  # it saw no further than nine hours
    prompt = heat_pump.make(start=run.states[2], forecast=known)
    first = NMPC(prompt)(prompt.reset()[0])
    assert run.actions[0] == pytest.approx(first, abs=1e-3)


def test_each_row_of_a_batch_has_its_own_memory():
    env = heavier(action_delay=2, mismatch={"load": (0.5, 1.6)}, max_steps=30)
    batch, options = gym.make_vec(env.spec, 5), {"delay": 2, "estimate": ["load"]}
    agent, observations = EMOMPC(batch, **options), batch.reset(seed=0)[0]
    for _ in range(30):
        observations = batch.step(agent(observations))[0]
    for row in range(5):
        single = EMOMPC(env, **options)
        np.testing.assert_allclose(rollout(env, single, seed=row).observations[-1], observations[row], atol=1e-6)
        assert single.estimates["load"] == pytest.approx(agent.estimates["load"][row])
    agent.predict(observations, episode_start=np.arange(5) == 1)
    assert (agent.estimates["load"] == 0.5).tolist() == [False, True, False, False, False]


def test_a_refused_observation_leaves_the_memory_as_it_was():
    env = heavier(start=[1])
    agents, (observation, _) = [EMOMPC(env, delay=1, estimate=["load"]) for _ in range(2)], env.reset()
    for agent in agents:
        agent(observation)
    with pytest.raises(InputError):
        agents[0](np.float32([np.nan, 0.5]))
    assert agents[0](observation - 0.1) == agents[1](observation - 0.1)


def test_the_online_solver_keeps_rate_estimate_and_delay_together():
    env = rate_limited(start=[1.5], action_delay=2)
    run = rollout(env, NMPC(env, 0.9, delay=2, estimate=["load"]))
    assert np.abs(np.diff(run.actions[:, 0])).max() == pytest.approx(0.2, abs=1e-5)
    assert abs(run.states[-1, 0]) < 2e-3


def test_mistakes_are_named():
    with pytest.raises(InputError, match="parameter 'lode'"):
        NMPC(heavier(), estimate=["lode"])
    with pytest.raises(InputError, match="needs a range"):
        NMPC(ProblemEnv(lifting(), LIFTING_GRID | {"load": 0.5}), estimate=["load"])
    with pytest.raises(InputError, match="delay"):
        NMPC(heavier(), delay=-1)


@pytest.mark.slow
@pytest.mark.parametrize("plant", ["race", "cruise"])
def test_three_samples_of_delay_cost_our_own_plants_little(plant):
    prompt = compare(plant, ["emompc"], progress=False)
    (reference,), agent = prompt.references.values(), {"emompc": lambda env: EMOMPC(env, delay=3)}
    late = compare(plant, agent, action_delay=3, progress=False)
    assert all(run.left_out is None for run in late.runs)

    import moocore

    own, best = (moocore.hypervolume(result.front("emompc"), ref=reference) for result in (late, prompt))
    assert own > 0.95 * best


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.8, 1.2])
def test_the_planar_quadrotor_settles_within_a_centimetre_with_a_wrong_mass(factor):
    library = EMOMPC(planar_quadrotor.make(), progress=False).library
    env = planar_quadrotor.make(parameters=[planar_quadrotor.MASS], mismatch={"mass": factor}, max_steps=200)
    with pytest.warns(LibraryWarning, match="from where its model does"):
        plain = EMOMPC(env, 0.5, library=library)
    estimating = EMOMPC(env, 0.5, library=library, estimate=["mass"])
    assert abs(rollout(env, plain, seed=0).states[-1, 1]) > 0.1
    assert max(np.hypot(*rollout(env, estimating, seed=seed).states[-1, :2]) for seed in range(20)) < 0.01
