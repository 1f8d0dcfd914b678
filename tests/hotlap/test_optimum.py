"""The best whole laps, against closed forms and against the plant."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hot_laps import STILL_AIR, G, make, ring
from scipy.optimize import minimize_scalar

from emompc_gym import InputError, rollout
from emompc_gym.hotlap import MOHotLapEnv, Track, global_front
from emompc_gym.hotlap.optimum.collocation import LapSolver


def test_a_sprint_at_the_limit_of_the_drive():
    front = global_front(make(vehicle=replace(STILL_AIR, max_drive=3.0)), prices=[1e-3])
    assert front.times == pytest.approx([math.sqrt(2 * 300 / 3)], rel=1e-3)
    assert front.energies == pytest.approx([1275 * 3**2 / G / 20 * 300], rel=5e-3)


@pytest.fixture(scope="module")
def ring_front():
    return global_front(make(track=ring(50, 1.0), vehicle=STILL_AIR), prices=[2.0, 1.0, 0.5])


@pytest.mark.slow
def test_a_gentle_flying_lap_of_a_ring_is_that_of_linear_tyres(ring_front):
    radius, line = 50 - 0.1, ring_front.racing_line(0)
    compliance = (1275 / 2.45) ** 2 * (1.45**2 / 65100 + 1 / 54100)  # J for each metre and (m/s²)²
    best = minimize_scalar(lambda v: 1 / v + 2e-3 * compliance * (v**2 / radius) ** 2, bounds=(1, 30)).x
    assert line.speeds == pytest.approx(best, rel=0.005)
    assert line.energy == pytest.approx(compliance * (best**2 / radius) ** 2 * 2 * np.pi * radius, rel=0.02)
    assert line.time == pytest.approx(line.distances[-1] / best, rel=0.005)
    assert np.hypot(*line.points.T) == pytest.approx(1 / line.curvatures, rel=0.002)


def test_the_front_between_its_races(ring_front):
    ends = replace(ring_front, **{name: getattr(ring_front, name)[::2] for name in ("prices", "times", "energies")})
    assert ends.time_at(ring_front.energies[1]) == pytest.approx(ring_front.times[1], rel=1e-4)
    assert ring_front.time_at([1, 1e9]).tolist() == pytest.approx([np.nan, ring_front.times[-1]], nan_ok=True)


def test_the_racing_lines_files(ring_front, tmp_path):
    line = ring_front.racing_line()
    paths = {form: line.save(tmp_path / f"{form}.csv", form) for form in ("f1tenth", "tum", "tum-ltpl")}
    f1tenth, tum, local = (np.loadtxt(path, delimiter=";").T for path in paths.values())
    assert paths["tum"].read_text().splitlines()[2] == "# s_m; x_m; y_m; psi_rad; kappa_radpm; vx_mps; ax_mps2"
    places = f1tenth[1] + 1j * f1tenth[2]
    assert np.abs(np.diff(places)) == pytest.approx(np.diff(f1tenth[0]), rel=1e-3)
    assert np.exp(1j * f1tenth[3]) == pytest.approx(1j * places / np.abs(places), abs=1e-3)  # it goes anticlockwise
    assert np.exp(1j * tum[3]) == pytest.approx(places / np.abs(places), abs=1e-3)
    assert local[0] + 1j * local[1] + local[6] * (local[4] + 1j * local[5]) == pytest.approx(places, abs=1e-3)
    assert local[4] + 1j * local[5] == pytest.approx(places / np.abs(places), abs=1e-3)  # normals point to the right
    for path in paths.values():
        assert Track.from_file(path).length == pytest.approx(2 * np.pi * 50, rel=0.005)


@pytest.mark.slow
def test_the_plant_does_what_the_plan_says():
    """From every tenth node, the plan's controls for the next five."""
    env = make(track="harbour", h=0.002)
    solver = LapSolver(env.track, env.vehicle, 1, 2.0)
    lap = [solver.solve(price) for price in (0.1, 0.01)][-1]
    times, (v_x, v_y, r, xi, d, steering, share, _) = np.cumsum([0, *lap.nodes[:-1, -1]]), lap.nodes.T
    poses = np.column_stack([env.track.position(lap.arc, d), env.track.heading(lap.arc) + xi, v_x, v_y, r, 0 * r])
    errors, wear = [], 0
    for first in range(0, len(times) - 5, 5):
        env.reset(options={"state": poses[first]})
        for time in np.arange(times[first] + env.h / 2, times[first + 5], env.h):
            wanted, speed = np.interp(time, times, share), env.state[3]
            most = min(0.98, 200e3 / max(speed, 1) / (1.1 * (1275 * G + 0.3 * speed**2))) if wanted > 0 else 0.98
            env.step([np.interp(time, times, steering) / 0.5, wanted / most])
            wear += env.h * env.state[6]
        errors.append(np.hypot(*(env.state - poses[first + 5])[:2]))
    assert max(errors) < 0.08
    assert wear == pytest.approx(lap.wear, rel=0.01)


def test_mistakes_are_named(race):
    with pytest.raises(InputError, match="hot-lap environment"):
        global_front(race)
    with pytest.raises(InputError, match="positive"):
        global_front(make(), prices=[0, 1])
    with pytest.raises(InputError, match="no flying lap"):
        global_front(make(), prices=[0.1]).racing_line()
    with pytest.raises(InputError, match="lower laps"):
        global_front(make(track=ring(50, 4), laps=500))


@pytest.mark.slow
def test_the_pareto_front_is_in_the_units_of_the_vector_reward():
    env = make(track=Track([[0, 0], [60, 0]], 4, 4), vehicle=replace(STILL_AIR, max_drive=3.0))
    front, flat_out = (
        np.array(env.pareto_front(gamma=1)),
        rollout(MOHotLapEnv(env.track, vehicle=env.vehicle), lambda _: [0, 1]).rewards.sum(axis=0),
    )
    np.testing.assert_allclose(front[front[:, 1].argmax()], flat_out, atol=0.02)
    assert len(front) > 3
    with pytest.raises(InputError, match="gamma must be 1"):
        env.pareto_front(gamma=0.99)
