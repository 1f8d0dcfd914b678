"""What EMOMPC(env) delivers with no settings:  python benchmarks/defaults.py [MODULE:FUNCTION ...]

By default on the gallery and on published_plants.py. Nothing here uses `verify`, except to time it: plain rollouts
beside NMPC count the lost runs, and measure the excess cost and the offset at rest. IPOPT finds the best episodes,
from the library's and from NMPC's. Begin with an empty cache.
"""

import pkgutil
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from emompc_gym.controllers import EMOMPC, NMPC
from gymnasium.envs.registration import load_env_creator

from emompc_gym import ProblemEnv, examples, rollout, verify
from emompc_gym.explicit.loop.model import recipe_starts
from emompc_gym.explicit.loop.signals import stage_parameters
from emompc_gym.explicit.validation.best_episodes import BestEpisodes

RUNS, AT_REST, BEST, RHOS = 400, 20, 20, np.linspace(0, 1, 5)
PUBLISHED = [f"published_plants:{name}" for name in ("ball_and_beam", "exothermic_reactor", "citation")]
_shared = {}  # with forked workers


def episode(agent, rho, seed, options):
    """Its objectives, which are NaN if it failed or broke a constraint; and its states."""
    agent = _shared[agent]
    agent.rho = rho
    run = rollout(_shared["env"], agent, seed=seed, options=options)
    is_kept = run.finished and run.info["violation"] <= _shared["tolerance"]
    return np.where(is_kept, run.objectives, np.nan), run


def both(number):
    """Every fifth run has the same rho."""
    case = float(RHOS[number % len(RHOS)]), number, _shared["starts"][number]
    return [episode(agent, *case)[0] for agent in ("own", "exact")]


def offset(number):
    """Between the two ends, in each state; NaN unless NMPC has come to rest."""
    case = float(RHOS[number % len(RHOS)]), number, _shared["starts"][number]
    (_, own), (kept, exact) = (episode(agent, *case) for agent in ("own", "exact"))
    own, exact = own.states, exact.states
    if np.isnan(kept).any() or (np.ptp(exact[-50:], axis=0) > 2e-4 * _shared["widths"]).any():
        return np.nan
    return (np.abs(own[-50:] - exact[-1]) / _shared["widths"]).max()


def beside_the_best(number):
    """The weighted costs of the library, of NMPC and of the best episode, at a rho within the dial."""
    rho, problem = float(RHOS[1 + number % 3]), _shared["env"].problem
    weights = _shared["own"].library.law.dial.goals(np.array([[1 - rho, rho]]))[0]
    found = [episode(agent, rho, number, _shared["starts"][number]) for agent in ("own", "exact")]
    if np.isnan(costs := [objectives @ weights for objectives, _ in found]).any():
        return np.full(3, np.nan)
    start, steps = _shared["drawn"].rows([number]), len(found[0][1].actions)
    known, (lower, upper) = stage_parameters(problem, start, steps)[0], problem.control_bounds
    least = [
        _shared["best"](weights / costs[0], known, run.states, lower + (1 + run.actions) / 2 * (upper - lower))
        for _, run in found
    ]
    return np.array([*costs, costs[0] * np.fmin(*least)])


def over_the_best(env):
    _shared["best"], rows = BestEpisodes(env.problem, env.plant.max_steps), []
    costs = each(beside_the_best, 3 * BEST).reshape(BEST, 3, 3)
    for at_rho in costs.swapaxes(0, 1):
        rows.append(at_rho[np.isfinite(at_rho).all(axis=1)].sum(axis=0))
    own, exact, best = np.transpose(rows)
    return f"over the best episodes {percents(own / best - 1)}, and NMPC {percents(exact / best - 1)}; "


def percents(shares):
    return " ".join(f"{each:.2%}" for each in shares)


def each(function, count):
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        return np.array(list(pool.map(function, range(count), chunksize=5)))


def excess(results, dial):
    """At each rho, in the weighted sum that it stands for; for a grid, in the objectives' geometric mean."""
    found = []
    for number, rho in enumerate(RHOS):
        rows = results[number :: len(RHOS)]
        own, exact = rows[np.isfinite(rows).all(axis=(1, 2))].mean(axis=0)
        weights = dial.goals(np.array([[1 - rho, rho]]))[0] if dial and dial.weighted else 1 / exact
        found.append(weights @ own / (weights @ exact) - 1)
    return found


def measure(name):
    make, began = load_env_creator(name), time.perf_counter()
    agent = EMOMPC(env := make(), progress=False)
    built, library = time.perf_counter() - began, agent.library
    verdict = verify(agent, env, progress=False)
    verified, starts = time.perf_counter() - began - built, [None] * RUNS
    if is_simulated := isinstance(env, ProblemEnv):
        source = recipe_starts(env.plant.task.recipe_with(kind="fitted"), whole_ranges=True)
        starts = source.reset_options(drawn := source.anywhere(RUNS, np.random.default_rng(2026)))
    tolerance = verdict["violation_tolerance"]
    _shared.update(env=env, own=agent, exact=NMPC(env, library=library), starts=starts, tolerance=tolerance)
    results, offsets = each(both, RUNS), np.array([])
    is_kept = np.isfinite(results).all(axis=2)
    dial, best = getattr(library.law, "dial", None), ""
    if is_simulated and dial and dial.weighted:
        _shared["drawn"] = drawn
        best = over_the_best(env)
    if is_simulated:
        held = source.reset_options(drawn._replace(series=drawn.series[:, :, :1]))
        longer = ProblemEnv(**env.spec.kwargs | {"max_steps": 600})
        _shared.update(env=longer, starts=held, widths=np.ptp(drawn.states, axis=0))
        offsets = each(offset, AT_REST)
    offsets = offsets[np.isfinite(offsets)]
    print(
        f"{name}: {library.recipe.kind}, built in {built:.0f} s, verified in {verified:.0f} s; "
        f"lost {(is_kept[:, 1] & ~is_kept[:, 0]).sum()} of {RUNS}, and NMPC {(~is_kept[:, 1]).sum()}; "
        f"excess {percents(excess(results, dial))}; {best}"
        f"rest {offsets.max(initial=0):.3%}, beyond 0.2% in {(offsets > 0.002).sum()} of {len(offsets)}\n{verdict}",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("default")
    gallery = [f"{examples.__name__}.{module.name}:make" for module in pkgutil.iter_modules(examples.__path__)]
    for name in sys.argv[1:] or [*PUBLISHED, *gallery]:
        measure(name)
