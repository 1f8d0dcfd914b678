"""The best trip by IPOPT, from the default car's figures alone. It shares no code with the package's model."""

import casadi as ca
import numpy as np

FORCE = 254 * 8.19 * 0.98 / 0.305  # N, the most in either direction


def best_cost(route, positions, speeds, price, floors=0, acceleration=(-np.inf, np.inf)):
    """Energy + price · time in J, starting from those speeds at `positions`, which hold every stop and sign."""
    ds, sine = np.diff(positions), np.diff(route.height(positions)) / np.diff(positions)
    ceilings = np.minimum(route.limit(positions), route.limit(np.nextafter(positions, -np.inf)))
    ceilings[np.isin(positions, [0, *route.stop_positions])] = 0
    moves = ceilings > 0
    free = ca.SX.sym("squares", int(moves.sum()))  # of the speeds, in hundreds of m²/s²
    squares, v = ca.SX.zeros(len(moves)), ca.SX.zeros(len(moves))
    squares[np.flatnonzero(moves).tolist()], v[np.flatnonzero(moves).tolist()] = 100 * free, 10 * ca.sqrt(free)

    mean, gain = (v[1:] + v[:-1]) / 2, (squares[1:] - squares[:-1]) / ca.DM(2 * ds)
    drag = 0.491 * (squares[1:] + squares[:-1]) / 2
    force = 1679.3 * gain + 133.31 + 0.7095 * mean + drag + ca.DM(1644.3 * 9.81 * sine)
    torque, omega = (1.000204 * force + 0.020204 * ca.sqrt(force**2 + 100)) * 0.305 / 8.19, mean * 8.19 / 0.305
    power = torque * omega + 0.066 * torque**2 + omega + 1.3e-6 * (torque * omega) ** 2 + 250
    # At a charge of 0.8 the battery takes back 35.7 kW at most. Friction brakes do the rest.
    drawn = (power - 35.7e3 + ca.sqrt((power + 35.7e3) ** 2 + 500**2)) / 2
    limits = [(force / FORCE, -1, 1), (torque * omega / 80e3, -np.inf, 1), (gain, *acceleration)]
    cost = ca.sum1((drawn + price) * ca.DM(ds) / mean) / 1e3
    program = {"x": free, "f": cost, "g": ca.vertcat(*(each[0] for each in limits))}
    options = {"print_level": 0, "sb": "yes", "tol": 1e-6, "mu_init": 1e-3}
    solver = ca.nlpsol("trip", "ipopt", program, {"print_time": False, "ipopt": options})
    found = solver(
        x0=speeds[moves] ** 2 / 100,
        lbx=np.minimum(np.maximum(floors, 0.05), ceilings)[moves] ** 2 / 100,
        ubx=ceilings[moves] ** 2 / 100,
        lbg=np.repeat([each[1] for each in limits], len(ds)),
        ubg=np.repeat([each[2] for each in limits], len(ds)),
    )
    assert solver.stats()["success"], solver.stats()["return_status"]
    return 1e3 * float(found["f"]) + (price + 250) * route.stop_times.sum()


def capped(agent, top_speed):
    """The paper's agent, told that no limit is above that speed."""

    def decide(observation):
        seen = observation.copy()
        seen[[1, 5, 7]] = np.minimum(seen[[1, 5, 7]], top_speed)
        return agent(seen)

    return decide
