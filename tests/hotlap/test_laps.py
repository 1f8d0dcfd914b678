"""The shipped libraries and their rivals in closed loop."""

import json

import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC, Learned, PurePursuit, ScheduleOptimiser
from emompc_gym.controllers.classical.line_pursuit import least_curvature
from hot_laps import MODEL, ROAD, ring
from single_track import drive

from emompc_gym import LibraryError, compare, rollout
from emompc_gym.cli import main
from emompc_gym.hotlap import HotLapEnv, Track, global_front

RHOS = np.linspace(0, 1, 11)
CIRCUITS = ["Budapest", "IMS", "Monza", "Norisring", "Oschersleben", "Shanghai", "Spa", "Suzuka"]


def laps(track, rhos=RHOS, kind=EMOMPC, **options):
    """The objectives of a finished lap at each rho. Where rho is NaN, it is drawn anew every second."""
    envs = gym.make_vec("emompc_gym/HotLap-v0", len(rhos), track=track, autoreset_mode="disabled", **options)
    agent, (observations, _), rng = kind(envs), envs.reset(seed=0), np.random.default_rng(0)
    while True:
        agent.rho = np.where(np.isnan(rhos), rng.uniform(size=len(rhos)), rhos)
        for _ in range(round(1 / agent.h)):
            observations, _, terminated, truncated, info = envs.step(agent(observations))
        if (terminated | truncated).all():
            assert info["ending"].tolist() == ["finished"] * len(rhos)
            return info["objectives"]


def check_the_dial(track, **options):
    wear, time = laps(track, np.append(RHOS, [np.nan] * 3), **options)[: len(RHOS)].T
    assert (np.diff(wear) > 0).all()
    assert (np.diff(time) < 0).all()
    assert time[0] > 1.3 * time[-1]
    laps(track, RHOS[:9], mismatch={"grip": 0.8}, **options)


def test_rho_is_a_dial():
    check_the_dial("harbour")


@pytest.mark.slow
@pytest.mark.parametrize("track", ["parkland", "crossover", *(f"random-{seed}" for seed in range(6))])
def test_rho_is_a_dial_on_our_tracks(track):
    check_the_dial(track)


@pytest.mark.parametrize("circuit", CIRCUITS)
def test_rho_is_a_dial_on_real_circuits(reference_data, circuit):
    check_the_dial(reference_data / "tracks" / "tum" / f"{circuit}.csv")


def test_the_model_car_laps_its_monza(reference_data):
    check_the_dial(track := reference_data / "tracks" / "f1tenth" / "Monza_centerline.csv", vehicle="model", laps=2)
    env = HotLapEnv(track, vehicle="model")
    assert [len(drive(env, EMOMPC(env, rho, delay=1))[0]) for rho in (0.7, 1)] == [2, 2]


@pytest.mark.slow
def test_the_model_car_gets_through_tight_chicanes_after_a_straight():
    pieces = [(35, 0), (0.8, -0.5), (1, 0), (1.4, 0.9), (1.5, 0), (1.5, 1.5), (0.6, 0), (1.5, -1.5), (6, 0)]  # m, rad
    turns = np.concatenate([np.full(round(10 * length), turn / round(10 * length)) for length, turn in pieces])
    points = np.cumsum(0.1 * np.exp(1j * np.cumsum(np.convolve(turns, np.ones(5) / 5, "same"))))[::2]
    laps(Track(np.column_stack([points.real, points.imag]), width=1.8, closed=False), vehicle="model")


@pytest.mark.slow
@pytest.mark.parametrize("track", ["harbour", "random-4"])
def test_the_model_car_laps_flat_out_in_the_independent_simulator(track):
    env = HotLapEnv(track, vehicle="model", scale=0.2)
    assert len(drive(env, EMOMPC(env, 1, delay=1))[0]) == 2


@pytest.mark.slow
def test_laps_are_close_to_the_best_and_beat_the_rivals():
    env = HotLapEnv("random-3")
    front, (wear, time) = global_front(env), laps("random-3").T
    behind = time / front.time_at(wear)
    assert behind.min() > 1
    assert behind.max() < 1.025
    assert time[-1] < 1.045 * front.times[-1]
    result = compare("hotlap", courses=["random-3"], progress=False)
    volumes = {agent: result.hypervolume(agent) for agent in result.agents}
    assert volumes["emompc"] > max(0.97 * volumes["nmpc"], volumes["pure-pursuit"], volumes["learned"])
    assert min(volumes.values()) > 0.75 * volumes["emompc"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [PurePursuit, Learned])
def test_a_rival_trades_the_objectives(kind):
    assert (np.diff(laps("random-5", RHOS[::5], kind), axis=0) * [1, -1] > 0).all()


def test_the_least_curvature_on_a_ring_is_at_its_outer_edge():
    offsets = least_curvature(ring(40, 5), ROAD, 0.5)[1]
    np.testing.assert_allclose(offsets, -(5 - ROAD.width / 2 - 0.5), atol=1e-3)


@pytest.mark.slow
def test_a_mirrored_track_gives_mirrored_steering():
    design = Track.builtin("harbour")
    points = design.position(np.arange(0, design.length - 1, 2.0))
    runs = [rollout(env := HotLapEnv(Track(points * [1, side], 4, 4)), EMOMPC(env, rho=0.7)) for side in (1, -1)]
    np.testing.assert_allclose(runs[1].actions, runs[0].actions * [-1, 1], atol=1e-3)


@pytest.mark.slow
def test_a_known_delay_costs_little():
    prompt, late = HotLapEnv("harbour"), HotLapEnv("harbour", action_delay=3)
    expected, found = rollout(prompt, EMOMPC(prompt, 0.7)), rollout(late, EMOMPC(late, 0.7, delay=3))
    assert found.finished
    np.testing.assert_allclose(found.objectives, expected.objectives, rtol=0.05)


@pytest.mark.slow
def test_a_stint_spends_its_budget():
    env = HotLapEnv(ring(40, 5), laps=2)
    steady = rollout(env, EMOMPC(env, rho=0.52))
    schedule = ScheduleOptimiser(env).best(wear=steady.objectives[0])
    stint = rollout(env, EMOMPC(env, rho=schedule))
    np.testing.assert_allclose(stint.objectives, schedule.objectives, rtol=1e-9)
    assert 0.99 * steady.objectives[0] < stint.objectives[0] <= steady.objectives[0]
    assert stint.objectives[1] < 1.0002 * steady.objectives[1]


def test_a_schedules_positions_count_over_all_laps():
    env = HotLapEnv("harbour", laps=2)
    rho = rollout(env, EMOMPC(env, rho="0.2,2000m:0.9")).rho
    assert np.count_nonzero(np.diff(rho)) == 1


@pytest.mark.slow
def test_a_library_is_for_one_car():
    assert EMOMPC(HotLapEnv(scale=0.25, vehicle=MODEL)).library.problem.values["vehicle"]["mass"] == MODEL.mass
    with pytest.raises(LibraryError, match=r"vehicle\.power"):
        EMOMPC(HotLapEnv(vehicle={"power": 1e5}), library="hotlap")


@pytest.mark.slow
def test_the_problem_of_another_car_drives_it():
    env = HotLapEnv("harbour", vehicle={"base": "model", "friction": 0.7}, scale=0.2)
    gentle, fast = (rollout(env, NMPC(env, rho)) for rho in (0, 1))
    assert gentle.finished
    assert fast.finished
    assert gentle.objectives[1] > 1.3 * fast.objectives[1]


@pytest.mark.slow
def test_the_commands_draw_their_pictures(tmp_path, capsys):
    np.savetxt(track := tmp_path / "ring.csv", ring(8, 1).position(np.arange(50.0)), delimiter=",", header="x_m,y_m")
    common = ["hotlap", "--track", str(track), "--width", "2", "--vehicle", "model", "--json", "--out", str(tmp_path)]
    assert main(["run", *common, "--rho", "1", "--laps", "2"]) == 0
    result = json.loads(capsys.readouterr().out)
    # No lap beats that of the inner edge at the limit of grip.
    assert 1 < result["lap_times_s"][1] / (2 * np.pi * np.sqrt(7.15 / (MODEL.friction * 9.81))) < 1.25
    assert main(["compare", *common, "--agent", "emompc", "--agent", "pure-pursuit", "--rho", "0.5"]) == 0
    assert {path.name for path in tmp_path.glob("*.png")} == {"hotlap.png", "compare-hotlap.png"}
