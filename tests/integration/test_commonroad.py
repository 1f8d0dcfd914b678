from dataclasses import replace

import numpy as np
import pytest
from hot_laps import STILL_AIR, G, drive, make
from scipy.integrate import solve_ivp
from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st
from vehiclemodels.vehicle_dynamics_std import vehicle_dynamics_std


@pytest.mark.parametrize(
    ("dynamics", "wheels", "tolerance"), [(vehicle_dynamics_st, 0, 0.02), (vehicle_dynamics_std, 2, 0.04)]
)
def test_a_step_steer_follows_commonroads_single_track_models(dynamics, wheels, tolerance):
    p, speed, steering = parameters_vehicle2(), 20.0, 0.02
    start = [0, 0, steering, speed, 0, 0, 0] + [speed / p.R_w] * wheels
    times = np.linspace(0, 2, 41)
    theirs = solve_ivp(lambda _, x: dynamics(list(x), [0, 0], p), (0, 2), start, "LSODA", times, rtol=1e-7).y.T

    front, rear = (-p.tire.p_ky1 * p.m * G * other / (p.a + p.b) for other in (p.b, p.a))
    figures = {"mass": p.m, "yaw_inertia": p.I_z, "front_length": p.a, "rear_length": p.b, "height": p.h_s}
    car = replace(STILL_AIR, front_stiffness=front, rear_stiffness=rear, friction=p.tire.p_dy1, **figures)
    ours = drive(make(vehicle=car), speed, [steering / 0.5, 0], 2)
    assert np.abs(ours[:, 5] - theirs[:, 5]).max() < tolerance * theirs[:, 5].max()
    assert np.abs(ours[:, :2] - theirs[:, :2]).max() < tolerance * theirs[:, 1].max()
