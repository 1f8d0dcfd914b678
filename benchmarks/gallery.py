"""EMOMPC beside NMPC on the examples, with default settings:  python benchmarks/gallery.py [EXAMPLE ...]

It also draws the pictures of docs/gallery.md, into results/.
"""

import importlib
import pkgutil
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from emompc_gym.controllers import EMOMPC, NMPC
from fitted import excess
from matplotlib.figure import Figure

from emompc_gym import examples, rollout

STARTS, RHOS = 40, np.linspace(0, 1, 6)
SHOWN = {  # a state, the first control, and the unit of time
    "car_following": ("gap (m)", "acceleration (m/s²)", "s"),
    "heat_pump": ("air (°C)", "power (kW)", "h"),
    "pendulum": ("angle (rad)", "torque (N m)", "s"),
    "planar_quadrotor": ("x (m)", "thrust (N)", "s"),
    "quadrotor": ("position_0 (m)", "first rotor (N)", "s"),
    "reactor": ("c_B (mol/l)", "flow (1/h)", "h"),
    "suspension": ("travel (m)", "force (N)", "s"),
}
_shared = {}  # with forked workers, since an `observe` that is a lambda does not pickle


def drive(agent, rho):
    """Mean objectives, the worst violation, and how many runs did not finish."""
    env, agent = _shared["env"], _shared[agent]
    agent.rho = rho
    runs = [rollout(env, agent, seed=seed) for seed in range(1000, 1000 + _shared["starts"])]
    means = np.mean([run.objectives for run in runs], axis=0)
    return *means, max(run.info["violation"] for run in runs), sum(not run.finished for run in runs)


def measure(name):
    env, start = importlib.import_module(f"emompc_gym.examples.{name}").make(), time.perf_counter()
    agent = EMOMPC(env, progress=False)
    built, library = time.perf_counter() - start, agent.library
    varies = not np.array_equal(env.reset(seed=0)[0], env.reset(seed=1)[0])
    _shared.update(
        env=env, own=agent, exact=NMPC(env, library=library), plain=NMPC(env), starts=STARTS if varies else 1
    )
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        work = {"own": RHOS, "exact": RHOS, "plain": (0, 1)}
        jobs = [[pool.submit(drive, each, float(rho)) for rho in rhos] for each, rhos in work.items()]
        own, exact, ends = (np.array([job.result() for job in row]) for row in jobs)
    front, ranges = np.vstack([exact, ends])[:, :2], ends[1, :2] - ends[0, :2]
    reversal = (-np.diff(own[:, :2], axis=0) / ranges).max()
    print(
        f"{name}: {library.recipe.kind}, {library.recipe.settings.starts} starts, {built:.0f} s; "
        f"excess {max(excess(point, front) for point in own[:, :2]):.2%}; "
        f"violation {own[:, 2].max():.2g} of {library.verification['violation_tolerance']:g}; "
        f"{own[:, 3].sum():.0f} failed; span {((own[-1, :2] - own[0, :2]) / ranges).min():.0%}; "
        f"largest reversal {max(0, reversal):.1%}",
        flush=True,
    )
    draw(name, env, agent, own, exact)
    return own, exact, ends


def draw(name, env, agent, own, exact):
    figure, problem, (state, control, unit) = Figure((11, 2.9), layout="constrained"), env.problem, SHOWN[name]
    front, states, controls = figure.subplots(1, 3)
    front.plot(exact[:, 0], exact[:, 1], "-", color="0.6", linewidth=3, label="NMPC")
    front.plot(own[:, 0], own[:, 1], "o", color="black", markersize=4, label="EMOMPC")
    front.set(
        title="Mean objectives, ρ from 0 to 1", xlabel=problem.objective_names[0], ylabel=problem.objective_names[1]
    )
    for agent.rho in (0.0, 0.5, 1.0):
        run, (lower, upper) = rollout(env, agent, seed=1), env.plant.labels()[2]
        states.plot(run.times, run.states[:, problem.state_names.index(state.split()[0])], label=f"ρ = {agent.rho:g}")
        controls.plot(run.times[:-1], ((lower + upper) / 2 + (upper - lower) / 2 * run.actions)[:, 0])
    states.set(title="One run", xlabel=f"time ({unit})", ylabel=state)
    controls.set(title="Its control", xlabel=f"time ({unit})", ylabel=control)
    for axes in (front, states):
        axes.legend(framealpha=0.8, fontsize="small")
    Path("results").mkdir(exist_ok=True)
    figure.savefig(f"results/gallery-{name}.png", dpi=90)


if __name__ == "__main__":
    for name in sys.argv[1:] or [module.name for module in pkgutil.iter_modules(examples.__path__)]:
        measure(name)
