"""A fitted library beside do-mpc's approximate MPC on the reactor.

    python benchmarks/approximate_mpc.py [RUNS STEPS EPOCHS]

It needs `pip install do-mpc torch`. Their network serves one weighting, so both are measured at that of ρ = 0.5.
"""

import contextlib
import functools
import io
import os
import sys
import tempfile
import time
import timeit
import warnings

import casadi as ca
import numpy as np
from emompc_gym.controllers import EMOMPC, NMPC

from emompc_gym import rollout
from emompc_gym.examples import reactor

STARTS = range(1000, 1040)
RUNS, STEPS, EPOCHS = (int(each) for each in sys.argv[1:] or (400, 20, 1000))


def their_mpc(problem, weights):
    """The same model, costs and constraints. The set point is a constant state, as the network reads only states."""
    import do_mpc

    model = do_mpc.model.Model("continuous")
    x = [model.set_variable("_x", name) for name in reactor.RANGES]
    u = [model.set_variable("_u", name) for name in problem.control_names]
    for name, rate in zip(reactor.RANGES, [*reactor.rates(*x[:4], *u), ca.SX(0)], strict=True):
        model.set_rhs(name, rate)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=problem.horizon, t_step=problem.h, collocation_deg=2, store_full_solution=False)
    mpc.settings.supress_ipopt_output()
    on_effort, on_error = weights[0] + 0.001 * weights[1], weights[0] + weights[1]
    error = on_error * (x[1] - x[4]) ** 2
    # With half the error at the end, their sum is our trapezoid rule.
    mpc.set_objective(lterm=on_effort * (u[1] / reactor.MOST_COOLING) ** 2 + error, mterm=error / 2)
    mpc.set_rterm(F=10 * on_effort, Q=10 * on_effort)  # it acts on the scaled inputs
    for name, low, high in [("c_A", 0.1, 2), ("c_B", 0.1, 2), ("T", 50, 140), ("T_K", 50, 140), ("set_point", 0, 2)]:
        mpc.bounds["lower", "_x", name], mpc.bounds["upper", "_x", name] = low, high
    for name, low, high in zip(problem.control_names, *problem.control_bounds, strict=True):
        mpc.bounds["lower", "_u", name], mpc.bounds["upper", "_u", name] = low, high
    mpc.scaling["_x", "T"] = mpc.scaling["_x", "T_K"] = 100
    mpc.scaling["_u", "F"], mpc.scaling["_u", "Q"] = reactor.MOST_FLOW, reactor.MOST_COOLING
    mpc.setup()
    return mpc


def their_network(mpc):
    """Sampled in closed loop over our ranges, and trained with their scheduler."""
    import torch
    from do_mpc.approximateMPC import AMPCSampler, ApproxMPC, Trainer

    np.random.seed(0)  # noqa: NPY002 (their sampler's)
    torch.manual_seed(0)
    low, high = np.array(list(reactor.RANGES.values()), float).T[..., np.newaxis]
    network, sampler = ApproxMPC(mpc), AMPCSampler(mpc)
    network.settings.lbx, network.settings.ubx = torch.tensor(low), torch.tensor(high)
    network.setup()
    vars(sampler.settings).update(n_samples=RUNS, closed_loop_flag=True, trajectory_length=STEPS)
    vars(sampler.settings).update(dataset_name="reactor", lbx=low, ubx=high)
    sampler.setup()
    sampler.default_sampling()
    trainer = Trainer(network)
    vars(trainer.settings).update(dataset_name="reactor", n_epochs=EPOCHS, scheduler_flag=True)
    vars(trainer.settings).update(batch_size=256, learning_rate=3e-3)
    vars(trainer.scheduler_settings).update(factor=0.5, patience=30)
    trainer.setup()
    trainer.default_training()
    return network


def as_agent(controller, problem):
    (lower, upper), is_network = problem.control_bounds, hasattr(controller, "net")

    def act(seen):
        state, last = seen[[0, 1, 2, 3, 6], np.newaxis].astype(float), seen[4:6, np.newaxis].astype(float)
        controller.u0 = last
        control = controller.make_step(state, last) if is_network else controller.make_step(state)
        return (2 * control.ravel() - lower - upper) / (upper - lower)

    return act


def measure(name, env, agent, weights, built):
    runs = [rollout(env, agent, seed=seed) for seed in STARTS]
    decision = np.median([timeit.timeit(functools.partial(agent, seen), number=1) for seen in runs[0].observations])
    violations, cost = (
        np.array([run.info["violation"] for run in runs]),
        np.mean([run.objectives @ weights for run in runs]),
    )
    print(
        f"{name:<24}built in {built:4.0f} s; {1e6 * decision:8.1f} us a decision; cost {cost:.4f}; "
        f"{np.sum(violations > 0.01)} of {len(runs)} runs violate by over 0.01; at most {violations.max():.3f}",
        flush=True,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ["EMOMPC_CACHE_DIR"] = folder
        env, start = reactor.make(), time.perf_counter()
        ours = EMOMPC(env, 0.5, progress=False)
        built, weights = time.perf_counter() - start, ours.library.law.dial.goals(np.array([[0.5, 0.5]]))[0]
        measure("EMOMPC, every rho", env, ours, weights, built)
        measure("NMPC", env, NMPC(env, 0.5, library=ours.library), weights, 0)
        warnings.simplefilter("ignore")
        with contextlib.redirect_stdout(io.StringIO()):
            mpc, start = their_mpc(env.problem, weights), time.perf_counter()
            network = their_network(mpc)
        measure("do-mpc, approximate", env, as_agent(network, env.problem), weights, time.perf_counter() - start)
        measure("do-mpc, online", env, as_agent(mpc, env.problem), weights, 0)
