import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from emompc_gym import InputError
from emompc_gym.cruise import EVCruiseEnv, Route, Vehicle
from emompc_gym.cruise.model import loss_coefficients, nearest_kink

# The model once more, from its table of parameters and without the package.
MASS, INERTIA, RADIUS, GEAR, FULL_TORQUE = 1644.3, 1679.3, 0.305, 8.19, 254 * 8.19 * 0.98
CHARGES = [0, 0.0609, 0.1131, 0.1652, 0.2695, 0.3739, 0.4782, 0.5825, 0.6868, 0.7911, 0.8954, 1]
VOLTAGES = [3.041, 3.531, 3.694, 3.723, 3.802, 3.869, 3.909, 3.949, 3.984, 4.048, 4.086, 4.182]
R0, LONG, SHORT = 1.657e-3, (1.780e-3, 73610), (0.638e-3, 28862)


def road_load(v, grade=0.0):
    return 133.31 + 0.7095 * v + 0.4910 * v**2 + MASS * 9.81 * np.sin(np.arctan(grade))


def motor_loss(torque, omega):
    return 0.066 * torque**2 + omega + 1.3e-6 * (torque * omega) ** 2


def shaft(force, v):
    return force * RADIUS / GEAR * np.where(force > 0, 1 / 0.98, 0.98), v * GEAR / RADIUS


def rates(_, x, force, grade):
    """Within all limits."""
    torque, omega = shaft(force, x[0])
    power, source = (
        (torque * omega + motor_loss(torque, omega) + 250) / 192,
        np.interp(x[1], CHARGES, VOLTAGES) - x[2] - x[3],
    )
    i = (source - np.sqrt(source**2 - 4 * R0 * power)) / (2 * R0)
    drops = [i / c - u / (r * c) for u, (r, c) in zip(x[2:4], (LONG, SHORT), strict=True)]
    return [(force - road_load(x[0], grade)) / INERTIA, -i / (3600 * 30.56), *drops, x[0]]


def started(state, grade=0.0, **arguments):
    env = EVCruiseEnv(Route([0, 1e5], 60, grade), **arguments)
    env.reset(options={"state": state})
    return env


@pytest.mark.slow
@pytest.mark.parametrize(("h", "grade"), [(0.1, 0.0), (0.1, 0.04), (1.0, -0.02)])
def test_the_step_agrees_with_a_tight_integration(h, grade):
    state = np.array([12, 0.6, 0.01, 0.005, 0])
    env = started(state, grade, h=h)
    for action in np.random.default_rng(0).uniform(-0.15, 0.22, 60):
        env.step([action])
        state = solve_ivp(rates, (0, h), state, args=(action * FULL_TORQUE / RADIUS, grade), rtol=1e-11, atol=1e-13).y[
            :, -1
        ]
        np.testing.assert_allclose(env.state, state, rtol=1e-7, atol=1e-9)


def follow(speeds, **arguments):
    """Track a trace of 1 Hz by the inverse dynamics. Returns states, forces asked for, currents and the env."""
    env, wanted = (
        started([0, 0.8, 0, 0, 0], **arguments),
        np.interp(np.arange(10 * len(speeds) - 9) / 10, range(len(speeds)), speeds),
    )
    states, forces, currents = [env.state], [], []
    for target in wanted[1:]:
        v = states[-1][0]
        forces.append(INERTIA * (target - v) / 0.1 + road_load((v + target) / 2) if target + v > 0 else 0.0)
        env.step([forces[-1] * RADIUS / FULL_TORQUE])
        states.append(env.state)
        currents.append(env.current)
    states = np.array(states)
    assert np.abs(states[:, 0] - wanted).max() < 0.6
    return states, np.array(forces), np.array(currents), env


@pytest.mark.parametrize(("cycle", "expected"), [("udds", 99.9), ("hwfet", 128.7), ("us06", 173.9), ("wltc_3b", 136.3)])
def test_consumption_on_the_standard_cycles(reference_data, cycle, expected):
    speeds = np.loadtxt(reference_data / "cycles" / f"{cycle}.csv", delimiter=",", skiprows=1, encoding="utf-8-sig")[
        :, 1
    ]
    states, _, currents, env = follow(speeds)
    terminal = 3.6e6 * env.value("energy_kwh")
    assert terminal / 3.6 / states[-1, 4] == pytest.approx(expected, rel=0.07)
    assert chemical_energy(states) == pytest.approx(terminal + battery_losses(states, currents), rel=1e-3)


def chemical_energy(states):
    charges = np.linspace(states[-1, 1], states[0, 1], 10_001)
    return 192 * 30.56 * 3600 * np.trapezoid(np.interp(charges, CHARGES, VOLTAGES), charges)


def battery_losses(states, currents):
    """Heat in the resistors, and what the capacitors hold at the end."""
    drops = zip(states[:, 2:4].T, (LONG, SHORT), strict=True)
    return 192 * (
        0.1 * R0 * np.sum((currents / 2) ** 2) + sum(0.1 * np.sum(u**2) / r + c * u[-1] ** 2 / 2 for u, (r, c) in drops)
    )


def test_the_energy_balance_closes_from_the_cells_to_the_road():
    speeds = np.interp(np.arange(200), [0, 20, 60, 66, 90, 130, 160, 199], [0, 28, 30, 12, 20, 0, 0, 15])
    states, forces, currents, _ = follow(speeds)
    v = (states[1:, 0] + states[:-1, 0]) / 2
    torque, omega = shaft(forces, v)
    # Where the current is at its limit, the motor takes the torque that gives that current; friction takes the rest.
    volts = 96 * (np.interp(states[:-1, 1], CHARGES, VOLTAGES) - states[:-1, 2:4].sum(axis=1) + R0 * 45)
    square = 0.066 + 1.3e-6 * omega**2
    least = (np.sqrt(np.maximum(0, omega**2 - 4 * square * (omega + 250 + 90 * volts))) - omega) / (2 * square)
    used = np.maximum(torque, least)
    wheels = used * omega * np.where(used > 0, 0.98, 1 / 0.98)
    sinks = {
        "road": road_load(v) * v,
        "friction": wheels - forces * v,
        "gears": used * omega - wheels,
        "motor": motor_loss(used, omega),
        "auxiliaries": np.full(len(v), 250),
    }
    spent = {name: 0.1 * power.sum() for name, power in sinks.items()}
    assert spent["friction"] > 0.1 * spent["road"]
    total = sum(spent.values()) + INERTIA * 15**2 / 2 + battery_losses(states, currents)
    assert chemical_energy(states) == pytest.approx(total, rel=5e-4)


def test_hard_braking_regenerates_at_the_current_limit_and_friction_does_the_rest():
    env = started([30, 0.5, 0, 0, 0])
    env.step([-1.0])
    assert env.current == pytest.approx(-90)
    assert env.state[0] == pytest.approx(30 - 0.1 * (FULL_TORQUE / RADIUS + road_load(29.8)) / INERTIA, abs=1e-4)


def test_a_full_battery_takes_no_charge():
    env = started([30, 1, 0, 0, 0], grade=-0.1)
    assert max(env.step([-0.3])[0][-1] and env.state[1] for _ in range(100)) <= 1 + 1e-12


def test_power_is_limited_by_the_motor_or_by_the_current():
    full, low = started([30, 0.95, 0, 0, 0]), started([30, 0.06, 0, 0, 0])
    full.step([1.0]), low.step([1.0])
    assert (full.state[0] - 30) / 0.1 == pytest.approx((0.98 * 80e3 / 30.06 - road_load(30.06)) / INERTIA, rel=1e-3)
    assert full.current < low.current == pytest.approx(270)
    assert low.state[0] < full.state[0]


def test_the_car_stops_within_a_step_and_never_rolls_back():
    env = started([0.05, 0.5, 0, 0, 0], grade=0.1)
    for action in (0.0, 0.0, -1.0, 0.1):
        env.step([action])
        assert env.state[0] == 0
        assert env.state[4] == pytest.approx(0.05**2 / 2 / (road_load(0, 0.1) / INERTIA), rel=1e-3)
    assert env.current > 250 / 380 + 0.1  # pushing against the hill heats the motor

    downhill = started([0, 0.5, 0, 0, 0], grade=-0.1)
    assert downhill.step([-0.5])[0][0] == 0 < downhill.step([0.0])[0][0]


@pytest.mark.slow
def test_a_loss_map_takes_the_formulas_place():
    speeds, torques = np.linspace(0, 1100, 12), np.linspace(0, 260, 27)
    table = motor_loss(torques, speeds[:, np.newaxis])
    trace = np.interp(np.arange(100), [0, 20, 60, 66, 99], [0, 28, 30, 12, 0])
    energies = [
        follow(trace, vehicle=vehicle)[3].value("energy_kwh")
        for vehicle in (
            None,
            {"motor_loss_map": (speeds, torques, table)},
            {"motor_loss_map": (speeds, torques, 2 * table)},
        )
    ]
    assert energies[1] == pytest.approx(energies[0], rel=5e-3)
    assert energies[2] > 1.05 * energies[0]
    assert loss_coefficients(Vehicle(motor_loss_map=(speeds, torques, table))) == pytest.approx((0.066, 1, 1.3e-6))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mass": 0}, "mass must be between 0.1 and"),
        ({"transmission_efficiency": 98}, "transmission_efficiency must be"),
        ({"road_load": (100, 1)}, r"road_load must have shape \(3,\)"),
        ({"short_rc": (0, 1)}, "time constant"),
        ({"cells_in_series": 9.5}, "whole number"),
        ({"open_circuit_voltage": ((1, 0), (4, 3))}, "rising states of charge"),
        ({"motor_loss_map": ([0, 1], [0, 1], [[1, 0], [1, 0]])}, "nor fall"),
        ({"battery": 1}, "unknown vehicle field"),
    ],
)
def test_an_impossible_vehicle_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        EVCruiseEnv(vehicle=changes)


def test_the_nearest_kink_gives_the_tables_values_up_to_the_next_knots():
    table, at = Vehicle().open_circuit_voltage, ca.SX.sym("at")
    for charge in np.linspace(-0.1, 1.1, 61):
        kink = nearest_kink(*table, ca.SX(charge))
        assert float(kink.low) <= charge < float(kink.high)
        nearby = charge + np.linspace(-0.02, 0.02, 5)
        found = ca.Function("voltage", [at], [kink.value(at)])(nearby).full().ravel()
        np.testing.assert_allclose(found, np.interp(nearby, *table), rtol=1e-12)
