"""Klatt and Engell's stirred reactor, in which A → B → C and 2A → D: cooling and moves of the inputs, against the
error of B's concentration from its set point. Time is in hours, temperatures in °C and concentrations in mol/l."""

from typing import Any

import casadi as ca

from emompc_gym import Problem, ProblemEnv

H, MOST_FLOW, MOST_COOLING = 0.005, 100, 8500  # h, 1/h, kJ/h
CAPACITY, TRANSFER = 0.9342 * 3.01, 4032 * 0.215  # kJ/(l K), kJ/(h K)
RANGES = {"c_A": (0.2, 1.8), "c_B": (0.2, 1.2), "T": (122, 140), "T_K": (118, 140), "set_point": (0.5, 1.1)}


def rates(c_a: Any, c_b: Any, inside: Any, jacket: Any, flow: Any, heat: Any) -> list[Any]:
    k1, k3 = 1.287e12 * ca.exp(-9758.3 / (inside + 273.15)), 9.043e9 * ca.exp(-8560 / (inside + 273.15))
    released = -4.2 * k1 * c_a + 11 * k1 * c_b + 41.85 * k3 * c_a**2  # the second reaction is as fast as the first
    return [
        flow * (5.1 - c_a) - k1 * c_a - k3 * c_a**2,
        -flow * c_b + k1 * (c_a - c_b),
        flow * (130 - inside) + released / CAPACITY + TRANSFER * (jacket - inside) / (10.01 * CAPACITY),
        (heat + TRANSFER * (inside - jacket)) / 10,
    ]


def problem() -> Problem:
    c_a, c_b, inside, jacket, set_point = (ca.SX.sym(name) for name in RANGES)
    flow, heat, change = ca.SX.sym("F"), ca.SX.sym("Q"), ca.SX.sym("change", 2)
    moves = (change[0] * H / MOST_FLOW) ** 2 + (change[1] * H / MOST_COOLING) ** 2
    effort, error = (heat / MOST_COOLING) ** 2 + 10 * moves, (c_b - set_point) ** 2
    return Problem(
        name="reactor",
        state=[c_a, c_b, inside, jacket],
        control=[flow, heat],
        control_rate=change,
        parameters=set_point,
        dynamics=rates(c_a, c_b, inside, jacket, flow, heat),
        running_cost=[(effort + error) / H, (error + 0.001 * effort) / H],  # as sums over the samples
        objective_names=["cooling and moves", "error"],
        # Temperatures count in tens, so that one tolerance suits all.
        inequality=[c_a >= 0.1, c_a <= 2, c_b >= 0.1, c_b <= 2, inside / 10 <= 14, jacket / 10 <= 14],
        control_bounds=([5, -MOST_COOLING], [MOST_FLOW, 0]),
        horizon=20,
        h=H,
        substeps="auto",
    )


def make(**options: Any) -> ProblemEnv:
    ranges = {name: {"from": low, "to": high} for name, (low, high) in (RANGES | {"last_F": (5, 60)}).items()}
    return ProblemEnv(problem(), ranges, **{"max_steps": 50, **options})
