"""EMOMPC and NMPC with the curvature ahead."""

import gymnasium as gym
import numpy as np
import pytest
from copies import copy_of
from emompc_gym.controllers import EMOMPC, NMPC

from emompc_gym import InputError, Library, LibraryError, Recipe, check_symmetry, compare, rollout
from emompc_gym.race import PreviewProblem


def on(track, **options):
    return gym.make("emompc_gym/RaceTrack-v0", track=track, **options)


def check_the_dial(env):
    agent, laps = EMOMPC(env, preview=True), []
    for agent.rho in np.linspace(0, 1, 11).tolist():
        laps.append(rollout(env, agent))
    objectives = np.array([lap.objectives for lap in laps])
    steps = np.diff(objectives, axis=0) / np.ptp(objectives, axis=0) * [1, -1]
    assert all(lap.finished for lap in laps)
    assert 0 < steps.min() < steps.max() < 0.2
    assert agent.clamped == 0
    for steering in (lap.actions[:, 0] for lap in laps):
        full = np.flatnonzero(np.abs(steering) > 0.9)
        assert not (np.diff(np.sign(steering[full])) != 0)[np.diff(full) < 20].any()


@pytest.mark.slow
@pytest.mark.parametrize("track", ["harbour", "random-7"])
def test_every_step_of_rho_buys_time_and_none_is_large(track):
    check_the_dial(on(track))


def test_it_laps_the_real_circuits_with_an_even_dial(reference_data):
    files = sorted(reference_data.glob("tracks/tum/*.csv"))
    assert len(files) >= 8
    for file in files:
        check_the_dial(on(file))


@pytest.mark.slow
def test_the_shipped_library_is_its_recipes_and_drives_nearly_as_the_online_solver():
    env = on("harbour")
    assert Library.load("race-preview").recipe.to_toml() == Recipe.load("race-preview").to_toml()
    assert check_symmetry(PreviewProblem())
    for rho in (0.3, 0.9):
        ours, exact = (rollout(env, kind(env, rho, preview=True)).objectives for kind in (EMOMPC, NMPC))
        assert ours[0] == pytest.approx(exact[0], rel=0.1)
        assert ours[1] == pytest.approx(exact[1], abs=0.15)  # unlike the solver, it stays within d_max


@pytest.mark.slow
def test_it_laps_within_its_limit_under_a_delay_that_it_is_not_told_of():
    calm, late = on("harbour"), on("harbour", action_delay=3)
    for rho in (0.3, 0.9):
        ours, usual = (rollout(env, EMOMPC(env, rho, preview=True)) for env in (late, calm))
        assert ours.finished
        assert ours.info["max_offset"] < 2.8
        assert ours.objectives[1] == pytest.approx(usual.objectives[1], abs=0.15)


def test_the_control_has_no_step_at_the_centre_line():
    library, point = Library.load("race-preview"), np.array([0.2, 0.1, 0.02, 1e-9, *[0.01] * 9])
    assert library.control(point, 0.5) == pytest.approx(library.control(point * (1 - 2 * np.eye(13)[3]), 0.5), abs=1e-7)


@pytest.mark.slow
def test_it_enters_the_default_comparison_where_the_shipped_library_fits():
    result = compare("race", courses=["random-7"], progress=False)
    assert next(iter(result.summary())) == "emompc-preview"
    assert "emompc-preview" not in compare("hotlap", courses=["harbour"], rhos=[0], progress=False).agents


def test_what_cannot_be_had_is_refused(race):
    assert EMOMPC(race, library="race-preview").task is EMOMPC(race, preview=True).task
    with pytest.raises(InputError, match="no task named 'preview'"):
        NMPC(copy_of("emompc_gym/HotLap-v0"), preview=True)
    with pytest.raises(LibraryError, match=r"speed is 15\.0 in the library"):
        EMOMPC(on("parkland", speed=12), library="race-preview")
    with pytest.raises(LibraryError, match="does not fit"):
        EMOMPC(race, library="race", preview=True)


@pytest.mark.slow
def test_it_is_derived_for_another_car_and_speed(short_verdicts, monkeypatch):
    monkeypatch.setattr("emompc_gym.race.training._TRACKS", 3)
    monkeypatch.setattr("emompc_gym.race.training._KEPT_BACK", 1)
    env = on("parkland", speed=20, vehicle={"mass": 1500})
    task = env.unwrapped.plant.tasks()["preview"]
    task.recipe = task.recipe.replace(budget=10_000, tolerance=0.1)  # one short round is enough to beat the rival
    result = compare(env, ["emompc-preview", "lqr"], progress=False)
    assert all(run.objectives is not None for run in result.runs if run.agent == "emompc-preview")
    assert result.hypervolume("emompc-preview") > result.hypervolume("lqr")
