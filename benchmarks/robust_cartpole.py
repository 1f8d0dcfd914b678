"""What robust=True saves and costs on a cart-pole:  python benchmarks/robust_cartpole.py

The plant's force is 0.7 to 1.3 times the model's, and one sample late. All figures are from plain rollouts.
"""

import casadi as ca
import numpy as np
from emompc_gym.controllers import EMOMPC

from emompc_gym import Problem, ProblemEnv, rollout
from emompc_gym.problem import Reflection

CART, POLE, GRAVITY, LENGTH = 1.0, 0.1, 9.81, 0.8
HALF_WIDTHS = {"x": 1, "theta": 0.4, "v": 2, "omega": 2}
DISTURBED = {"mismatch": {"gain": (0.7, 1.3)}, "action_delay": 1}
RUNS, RHOS = 2000, np.linspace(0, 1, 5)


def make(**options):
    """The pendulum on a cart of acados' first example, on a rail of ±1 m."""
    x, theta, v, omega, force, gain = map(ca.SX.sym, (*HALF_WIDTHS, "force", "gain"))
    sin, cos, push = ca.sin(theta), ca.cos(theta), gain * force
    mass, swing = CART + POLE * sin**2, POLE * LENGTH * sin * omega**2
    error = 10 * x**2 + 10 * theta**2 + 0.1 * v**2 + 0.1 * omega**2
    problem = Problem(
        name="cartpole with a gain",
        state=[x, theta, v, omega],
        control=force,
        parameters=gain,
        dynamics=[
            v,
            omega,
            (push - swing + POLE * GRAVITY * cos * sin) / mass,
            ((push - swing) * cos + (CART + POLE) * GRAVITY * sin) / (LENGTH * mass),
        ],
        objective_names=["effort", "error"],
        running_cost=[0.1 * force**2 + 0.05 * error, error + 0.001 * force**2],
        terminal_cost=[10 * x**2 + 50 * theta**2 + 5 * v**2 + 5 * omega**2] * 2,
        inequality=[x <= 1, -x <= 1],
        control_bounds=(-80, 80),
        horizon=25,
        h=0.04,
        symmetries=[Reflection(x, theta, v, omega, force)],
    )
    ranges = {name: {"from": -half, "to": half} for name, half in HALF_WIDTHS.items()} | {"gain": 1}
    return ProblemEnv(problem, ranges, max_steps=125, endings=lambda now: {"fell": ca.fabs(now.theta) > 1.5}, **options)


def objectives(library, env):
    """(rho, start, objective), from the environment's own starts. NaN for a run that is lost."""
    agent, found = EMOMPC(env, library=library.law), []
    for rho in RHOS:
        agent.rho = rho
        for run in (rollout(env, agent, seed=seed) for seed in range(RUNS)):
            found.append(np.where(run.finished and run.info["violation"] <= 0.02, run.objectives, np.nan))
    return np.reshape(found, (len(RHOS), RUNS, -1))


if __name__ == "__main__":
    nominal, disturbed = make(), make(**DISTURBED)
    libraries = {
        "imitation": EMOMPC(nominal, polish=False).library,
        "polished": EMOMPC(nominal).library,
        "robust": EMOMPC(disturbed, robust=True).library,
    }
    print(libraries["robust"].verification)
    for name, library in libraries.items():
        calm, lost = objectives(library, nominal), np.isnan(objectives(library, disturbed)[:, :, 0]).sum()
        print(
            f"{name}: loses {lost} of {calm[:, :, 0].size} disturbed runs, and {np.isnan(calm[:, :, 0]).sum()} others"
        )
        # At the weights that each rho stands for, against the imitation at the same weights.
        weights, dial = np.column_stack([1 - RHOS, RHOS]), libraries["imitation"].law.dial
        imitation = libraries["imitation"].law
        imitation.dial, goals = library.law.dial, library.law.dial.goals(weights)
        costs = np.einsum("arsj,rj->ars", [calm, objectives(libraries["imitation"], nominal)], goals)
        imitation.dial = dial
        own, other = np.where(np.isfinite(costs).all(axis=0), costs, 0).sum(axis=2)
        print("  nominal cost over the imitation's, at each rho:", *(f"{each:.1%}" for each in own / other - 1))
