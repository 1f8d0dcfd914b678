"""Three plants from the literature. Their costs and ranges were written once, before any result; do not retune them."""

import casadi as ca

from emompc_gym import Problem, ProblemEnv
from emompc_gym.problem import Reflection


def _env(problem, ranges, steps):
    return ProblemEnv(problem, {name: {"from": a, "to": b} for name, (a, b) in ranges.items()}, max_steps=steps)


def ball_and_beam():
    """Hauser, Sastry and Kokotović (1992), with the beam's angular acceleration as the control. Its ends are added."""
    r, v, angle, rate, push = map(ca.SX.sym, ("r", "v", "angle", "rate", "push"))
    error = 10 * r**2 + v**2 + angle**2 + 0.1 * rate**2
    problem = Problem(
        name="ball and beam",
        state=[r, v, angle, rate],
        control=push,
        dynamics=[v, 0.7143 * (r * rate**2 - 9.81 * ca.sin(angle)), rate, push],
        objective_names=["effort", "error"],
        running_cost=[push**2 + 0.05 * error, error + 0.01 * push**2],
        terminal_cost=[2 * error] * 2,
        inequality={"right end": r <= 1, "left end": r >= -1},
        control_bounds=(-5, 5),
        horizon=25,
        h=0.08,
        symmetries=[Reflection(r, v, angle, rate, push)],
    )
    return _env(problem, {"r": (-1, 1), "v": (-1, 1), "angle": (-0.25, 0.25), "rate": (-1, 1)}, 80)


def exothermic_reactor():
    """Henson and Seborg's stirred tank, held at its unstable steady state as by Magni and others (2001); min and K."""
    c, inside, coolant = map(ca.SX.sym, ("c", "T", "T_c"))
    reaction = 7.2e10 * ca.exp(-8750 / inside) * c
    heating = 350 - inside + 5e4 / 239 * reaction + 5e4 / 23_900 * (coolant - inside)
    error, effort = ((c - 0.5) / 0.5) ** 2 + ((inside - 350) / 20) ** 2, ((coolant - 300) / 20) ** 2
    problem = Problem(
        name="exothermic reactor",
        state=[c, inside],
        control=coolant,
        dynamics=[1 - c - reaction, heating],
        objective_names=["effort", "error"],
        running_cost=[effort + 0.1 * error, error + 0.01 * effort],
        terminal_cost=[error] * 2,
        inequality={"temperature": inside <= 370},
        control_bounds=(280, 370),
        horizon=20,
        h=0.03,
        substeps="auto",
    )
    return _env(problem, {"c": (0.3, 0.7), "T": (335, 360)}, 100)


def citation():
    """Maciejowski's Cessna Citation at 5,000 m (Predictive Control with Constraints, 2002), changing its altitude."""
    attack, pitch, rate, altitude, elevator = map(ca.SX.sym, ("attack", "pitch", "rate", "altitude", "elevator"))
    error = (altitude / 20) ** 2 + pitch**2 + rate**2
    problem = Problem(
        name="citation",
        state=[attack, pitch, rate, altitude],
        control=elevator,
        dynamics=[
            -1.2822 * attack + 0.98 * rate - 0.3 * elevator,
            rate,
            -5.4293 * attack - 1.8366 * rate - 17 * elevator,
            128.2 * (pitch - attack),
        ],
        objective_names=["elevator", "error"],
        running_cost=[100 * elevator**2 + 0.01 * error, error + elevator**2],
        terminal_cost=[error] * 2,
        inequality={"nose up": pitch <= 0.349, "nose down": pitch >= -0.349},
        control_bounds=(-0.262, 0.262),
        rate_bounds=(-0.524, 0.524),
        horizon=20,
        h=0.25,
        substeps="auto",
    )
    return _env(
        problem, {"attack": (-0.15, 0.15), "pitch": (-0.349, 0.349), "rate": (-0.3, 0.3), "altitude": (-200, 200)}, 80
    )
