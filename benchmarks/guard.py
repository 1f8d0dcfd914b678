"""The guard on constrained plants:  python benchmarks/guard.py [--runs 10000] [MODULE:FUNCTION ...]

By default on those of the gallery. Runs start in the middle 80% of the ranges. Violations and endings are the
environment's own, and none of the drivers is one that the guard's build has used.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import casadi as ca
import gymnasium as gym
import numpy as np
from emompc_gym.controllers import EMOMPC, NMPC
from gymnasium.envs.registration import load_env_creator

from emompc_gym import Guard, rollout
from emompc_gym.explicit.axes import unfolded_bounds
from emompc_gym.explicit.validation.limits import tolerated_violation
from emompc_gym.problem import transcription
from emompc_gym.problem.symbols import compiled, evaluate_rows

GALLERY = ["emompc_gym.examples.car_following:make", "emompc_gym.examples.reactor:make"]
BESIDE_NMPC, RHOS, ROUNDING = 400, np.linspace(0, 1, 5), 1e-6
_shared = {}  # with forked workers


def middle_starts(env, count, rng):
    """As options of a reset."""
    problem, grid = env.problem, env.plant.task.recipe.grid
    low, high = unfolded_bounds(problem, grid)
    states, known = evaluate_rows(
        problem.functions["lift"], low + rng.uniform(0.1, 0.9, (count, len(low))) * (high - low)
    )
    own = known[:, : transcription.own_parameters(problem)]
    return {"state": states} | ({"parameters": own} if own.size else {})


def held(steps, draw):
    def driver(env, rng):
        shape = env.action_space.shape
        while True:
            actions = draw(rng, shape)
            for _ in range(steps):
                yield lambda _, actions=actions: actions

    return driver


def adversary(env, rng):
    """Each run picks a constraint and a look-ahead, and gives the extreme action that brings it nearest."""
    problem = env.unwrapped.row(0).problem
    (x, u, p), slopes = transcription.symbols(problem), []
    end = x
    for step in range(8):
        end = transcription.step(problem)(end, u, transcription.known_at(problem, p, step))[0]
        if step in (0, 2, 7):
            slopes.append(ca.jacobian(problem.functions["inequality"](end, u, p), u).T)
    middle = ca.DM(problem.control_range.mean(axis=0) + 0.01 * np.ptp(problem.control_range, axis=0))
    kernel = compiled([x, p], [ca.substitute(ca.vec(ca.horzcat(*slopes)), u, middle)])
    rows, aims = np.arange(env.num_envs), rng.integers(3 * slopes[0].shape[1], size=env.num_envs)
    while True:
        aims = np.where(rng.random(len(rows)) < 0.03, rng.permutation(aims), aims)
        yield lambda seen, aims=aims: np.sign(
            kernel.rows(seen.astype(float)).reshape(len(rows), -1, u.numel())[rows, aims]
        )


DRIVERS = {
    "random": held(1, lambda rng, shape: rng.uniform(-1, 1, shape)),
    "random, held for five steps": held(5, lambda rng, shape: rng.uniform(-1, 1, shape)),
    "bang-bang": held(7, lambda rng, shape: rng.choice([-1.0, 1.0], shape)),
    "adversarial": adversary,
}


def hostile_runs(env, driver, count, rng):
    envs = Guard(gym.make_vec(env.spec, count, autoreset_mode="Disabled"), progress=False)
    seen, info = envs.reset(seed=2026, options=middle_starts(env, count, rng))
    accepted = info["guard"] == "passed"
    running, broken, statuses = accepted.copy(), np.zeros(count, bool), []
    for _, decide in zip(range(env.plant.max_steps), driver(envs, rng), strict=False):
        seen, _, terminated, truncated, info = envs.step(np.nan_to_num(decide(seen)))
        statuses.append(info["guard"][running])
        if (over := running & (terminated | truncated)).any():
            broken |= over & ((info["violation"] > ROUNDING) | ~info["finished"])
        running &= ~over
    statuses = np.concatenate(statuses)
    return (
        f"{broken.sum()} of {accepted.sum():,} accepted runs broke a limit; {np.mean(statuses == 'passed'):.0%} of "
        f"actions passed, and {np.sum(statuses == 'unsafe')} were unsafe"
    )


def from_one_start(number):
    """Whether it is accepted; and the objectives of NMPC, EMOMPC and the guarded one, which are NaN if they fail."""
    options, found = {name: values[number] for name, values in _shared["starts"].items()}, []
    for agent in _shared["agents"]:
        agent.rho = float(RHOS[number % len(RHOS)])
        run = rollout(_shared["env"], agent, seed=number, options=options)
        found.append(np.where(run.finished and run.info["violation"] <= _shared["tolerance"], run.objectives, np.nan))
    return _shared["guarded"].reset(seed=number, options=options)[1]["guard"] == "passed", found


def beside_agents(env, rng):
    own = EMOMPC(env, progress=False)
    agents = NMPC(env, library=own.library), own, EMOMPC(env, guard=True, progress=False)
    _shared.update(env=env, guarded=Guard(env, progress=False), agents=agents)
    _shared.update(starts=middle_starts(env, BESIDE_NMPC, rng), tolerance=tolerated_violation(own.library.recipe))
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        accepted, objectives = map(
            np.array, zip(*pool.map(from_one_start, range(BESIDE_NMPC), chunksize=10), strict=True)
        )
    is_kept, dial, rises = np.isfinite(objectives).all(axis=2), getattr(own.library.law, "dial", None), []
    for number, rho in enumerate(RHOS):
        rows = objectives[number :: len(RHOS)][is_kept[number :: len(RHOS), 1:].all(axis=1)]
        _, plain, guarded = rows.mean(axis=0)
        weights = dial.goals(np.array([[1 - rho, rho]]))[0] if dial and dial.weighted else 1 / plain
        rises.append(f"{weights @ guarded / (weights @ plain) - 1:.2%}")
    return (
        f"accepted {accepted[is_kept[:, 0]].mean():.1%} of the {is_kept[:, 0].sum()} starts that NMPC recovers; "
        f"EMOMPC's cost rises by {' '.join(rises)}; "
        f"it keeps {is_kept[:, 1].sum()} runs, and {is_kept[:, 2].sum()} guarded"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("plants", nargs="*", default=GALLERY)
    parser.add_argument("--runs", type=int, default=10_000)
    arguments = parser.parse_args()
    for name in arguments.plants:
        env, rng, began = load_env_creator(name)(), np.random.default_rng(2026), time.perf_counter()
        backup = Guard(env, progress=False).backup
        print(f"{name}: ready in {time.perf_counter() - began:.0f} s, N = {backup.steps}", flush=True)
        for label, driver in DRIVERS.items():
            print(f"  {label}: {hostile_runs(env, driver, arguments.runs, rng)}", flush=True)
        print(f"  {beside_agents(env, rng)}", flush=True)
