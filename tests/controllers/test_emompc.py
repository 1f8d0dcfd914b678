import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC

from emompc_gym import InputError, LibraryError, build_library, rollout, solve_pareto
from emompc_gym.explicit.cache import library_for
from emompc_gym.race import RaceProblem, RaceTrackEnv, Track

GRID = {"v_y": [-2, 2], "r": [-1.5, 1.5], "xi": [-0.2, 0, 0.2], "d": [0, 0.7, 1.8], "kappa": [-0.07, 0, 0.07]}


def observation_at(point):
    return np.array([*point, *[0] * 11], np.float32)


@pytest.fixture(scope="module")
def small():
    return build_library(RaceProblem(horizon=8), GRID, progress=False)


@pytest.mark.parametrize("point", [[0, 0, 0.15, 1.2, 0.015], [1.2, 0, 0.15, -1.2, -0.06]])
def test_at_a_node_or_its_mirror_image_it_applies_the_fronts_first_control(race, point):
    front = solve_pareto(RaceProblem(), point)
    for end in (0, 1):
        assert 0.5 * EMOMPC(race, rho=end)(observation_at(point)) == pytest.approx(front.controls[-end, 0], abs=1e-5)


def test_queries_outside_the_grid_are_clamped_and_counted(race):
    agent = EMOMPC(race)
    edge, beyond = agent(observation_at([4, 0, 0, 0.3, 0.2])), agent(observation_at([9, 0, 0, 0.3, 0.5]))
    assert beyond == pytest.approx(edge)
    assert (agent.queries, agent.clamped) == (2, 1)
    assert agent.clamped_by_axis == {"v_y": 1, "r": 0, "xi": 0, "d": 0, "kappa": 1}


def test_a_longer_control_horizon_follows_the_plan(race, small):
    agent = EMOMPC(race, rho=0.2, library=small, control_horizon=3)
    points = small.grid.sample(6).astype(np.float32)
    steering = [0.5 * agent(observation_at(point))[0] for point in points]
    np.testing.assert_allclose(steering, small.control(points[::3], 0.2)[:, :3].ravel(), atol=1e-6)
    assert agent.queries == 2
    assert rollout(race, agent).finished


def test_a_row_that_starts_an_episode_plans_anew(race, small):
    agent = EMOMPC(race, rho=0.2, library=small, control_horizon=3)
    points = small.grid.sample(4).astype(np.float32)
    observations = np.array([observation_at(point) for point in points])
    agent.predict(observations[:2])
    actions, _ = agent.predict(observations[2:], episode_start=np.array([False, True]))
    plans = small.control(points, 0.2)
    np.testing.assert_allclose(0.5 * actions, [plans[0, 1], plans[3, 0]], atol=1e-6)


def test_a_control_horizon_needs_the_steps(race, small):
    with pytest.raises(InputError, match="covers 8 samples"):
        EMOMPC(race, library=small, control_horizon=9)
    with pytest.raises(LibraryError, match="stored_steps is 2"):
        EMOMPC(race, library=build_library(small.recipe, stored_steps=2, progress=False), control_horizon=3)


def test_the_papers_interpolation_laps_too_but_less_closely(race):
    default, paper = (rollout(race, EMOMPC(race, 0, interpolation=rule)) for rule in (None, "inverse-distance"))
    assert paper.finished
    assert paper.objectives[0] > 2 * default.objectives[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"speed": 20}, "speed is 15.0 in the library and 20.0 here"),
        ({"h": 0.1}, "h is 0.05 in the library and 0.1 here"),
        ({"h": 0.025}, "h is 0.05 in the library and 0.025 here"),
        ({"vehicle": {"mass": 1300}}, "vehicle.mass is 1275.0 in the library and 1300.0 here"),
        ({"track": Track([[0, 0], [99, 0]], 2, 6)}, "d_max is 2.5 m in the library.* 2.00 m"),
    ],
)
def test_a_library_that_does_not_fit_is_refused(arguments, message):
    with pytest.raises(LibraryError, match=message):
        EMOMPC(RaceTrackEnv(**arguments), library="race")


def test_a_recipe_that_does_not_fit_is_refused_before_it_is_built(race):
    with pytest.raises(LibraryError, match=r"speed is 30\.0"):
        EMOMPC(race, library="race-paper")


def test_a_library_comes_from_a_file_and_a_damaged_cache_is_rebuilt(race, small, empty_cache):
    library_for(small.recipe, progress=False)
    (file,) = (empty_cache / "libraries").glob("*.npz")
    content = file.read_bytes()
    assert EMOMPC(race, library=file).library.problem.horizon == 8
    file.write_bytes(content[:100])
    with pytest.raises(LibraryError, match="truncated"):
        EMOMPC(race, library=str(file))
    library_for(small.recipe, progress=False)
    assert file.read_bytes() == content


def test_wrapped_and_vector_environments_serve(race):
    vector = gym.make_vec("emompc_gym/RaceTrack-v0", 3, vectorization_mode="sync", random_start=True)
    observations, _ = vector.reset(seed=0)
    wrapped = gym.wrappers.RecordEpisodeStatistics(race)
    np.testing.assert_array_equal(EMOMPC(vector)(observations), EMOMPC(wrapped)(observations))
    with pytest.raises(InputError, match="wrapper changes"):
        EMOMPC(gym.wrappers.NormalizeObservation(race))
    with pytest.raises(InputError, match="expected an emompc_gym environment"):
        EMOMPC(gym.make("Pendulum-v1"))
