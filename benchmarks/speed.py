"""Each hot path beside a peer that is timed in the same run, and beside its floor:  python benchmarks/speed.py"""

import statistics
import subprocess
import sys
import time
import timeit

import gymnasium as gym
import numba
import numpy as np
from emompc_gym.controllers import EMOMPC, NMPC, Budget

from emompc_gym import rho_slider, rollout, solve_pareto_many
from emompc_gym.codegen.blocks import run
from emompc_gym.codegen.jit import OPTIONS
from emompc_gym.codegen.pointer import pointer
from emompc_gym.codegen.reference import by_reference
from emompc_gym.codegen.wide import aligned_copy
from emompc_gym.environment.stepping import STEP
from emompc_gym.examples import planar_quadrotor
from emompc_gym.pareto.batch import batch_solver, lift
from emompc_gym.pareto.settings import SolverSettings
from emompc_gym.pareto.solvers.ipopt import Ipopt
from emompc_gym.pareto.solvers.stages import differentiate, simulate
from emompc_gym.pareto.solvers.step import prepare
from emompc_gym.race import RaceProblem

ROUNDS = 15
PLANTS = ["RaceTrack", "EVCruise", "HotLap"]


def seconds_per_step(env, actions):
    env.reset(seed=0)
    start = time.perf_counter()
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()
    return (time.perf_counter() - start) / len(actions)


def seconds_per_decision(agent, observations):
    agent.reset()
    start = time.perf_counter()
    for observation in observations:
        agent(observation)
    return (time.perf_counter() - start) / len(observations)


def report(name, peer, timings, floor=None, unit="us"):
    """Medians over rounds that alternate between the two, so that a busy moment slows both."""
    factor = {"us": 1e6, "ms": 1e3}[unit]
    ours, theirs = (statistics.median(side) * factor for side in zip(*timings, strict=True))
    ratio = statistics.median(b / a for a, b in timings)
    line = f"{name:<30}{ours:8.2f} {unit}   {peer:<18}{theirs:9.2f} {unit}{ratio:9.1f} times as fast"
    print(line + (f"   floor {floor[1] * factor:.2f} {unit}: {floor[0]}" if floor else ""), flush=True)


def seconds_per_call(function, *arguments, calls=200):
    return statistics.median(timeit.repeat(lambda: function(*arguments), number=calls, repeat=ROUNDS)) / calls


@numba.njit
def nothing(state, out):
    return 0


@numba.njit(**OPTIONS)
def derivatives(newton, simulations, linearisations):
    s = by_reference(newton)
    for _ in range(simulations):
        simulate(s.stages, s.trial.controls, s.trial.feedback, s.trial.objectives, s.trial.constraints)
    for _ in range(linearisations):
        differentiate(s.stages, s.trial.feedback, s.terms.weights, s.multipliers, True)
        prepare(s.step, s.stages, s.terms, True)


@numba.njit
def models(address, blocks, table, unused):
    for i in range(len(blocks)):
        run(address, pointer(blocks[i], 0), pointer(table, 0), pointer(unused, 0), 0)


def bare_call():
    """What any compiled step pays: a call that returns a fresh array."""
    state = np.zeros(5)
    return "a bare jitted call", seconds_per_call(lambda: nothing(state, np.empty(16, np.float32)))


def online(plant):
    env, pendulum = gym.make(f"emompc_gym/{plant}-v0"), gym.make("Pendulum-v1")
    agent = EMOMPC(env, rho=0.55)
    lap = rollout(env, agent)
    actions, observations = list(lap.actions.astype(np.float32)), list(lap.observations)
    torques = [action[:1] for action in actions]
    timings = [(seconds_per_step(env, actions), seconds_per_step(pendulum, torques)) for _ in range(ROUNDS)]
    report(f"{plant} env.step", "Pendulum-v1 step", timings, bare_call())
    timings = [(seconds_per_decision(agent, observations), seconds_per_step(pendulum, torques)) for _ in range(ROUNDS)]
    report(f"{plant} agent(obs)", "Pendulum-v1 step", timings, bare_call())
    for solver, stretch in (("native", observations), ("ipopt", observations[200:260])):
        peer = NMPC(env, rho=0.55, solver=solver)  # along a run, so each solve starts from the last
        timings = [(seconds_per_decision(agent, stretch), seconds_per_decision(peer, stretch)) for _ in range(5)]
        report(f"{plant} agent(obs)", f"NMPC, {solver}", timings, bare_call())


def networks():
    race, hot_lap = gym.make("emompc_gym/RaceTrack-v0"), gym.make("emompc_gym/HotLap-v0")
    agents = {
        "the grid": (race, {}),
        "agent(obs) with preview": (race, {"preview": True}),
        "HotLap agent(obs)": (hot_lap, {}),
    }
    sides = {}
    for name, (env, options) in agents.items():
        agent = EMOMPC(env, rho=0.55, **options)
        sides[name] = agent, list(rollout(env, agent).observations)
    grid = sides.pop("the grid")
    for name, side in sides.items():
        timings = [(seconds_per_decision(*side), seconds_per_decision(*grid)) for _ in range(ROUNDS)]
        report(name, "the race grid", timings, bare_call())


def preferences():
    env = gym.make("emompc_gym/EVCruise-v0")
    seen = list(rollout(env, EMOMPC(env, 0.55, preview=True)).observations)
    for name, rho in {"a constant": 0.55, "the heuristic": "heuristic", "a budget": Budget(time=450)}.items():
        sides = EMOMPC(env, rho, preview=True), EMOMPC(env, 0.55)
        timings = [tuple(seconds_per_decision(agent, seen) for agent in sides) for _ in range(ROUNDS)]
        report(f"cruise with preview and {name}", "the paper's agent", timings, bare_call())


def sliders():
    """It needs the extra `notebooks`."""
    for plant in ("RaceTrack", "HotLap", "EVCruise"):
        slider = rho_slider(gym.make(f"emompc_gym/{plant}-v0")).children[0]
        moves = [timeit.timeit(lambda s=slider, to=to: setattr(s, "value", to), number=1) for to in np.arange(21) / 20]
        print(f"{plant} slider: a move takes {statistics.median(moves):.3f} s, and at most {max(moves):.3f} s")


def deviation(fronts, exact):
    """What 95% of the points are within, as a share of their front's ranges."""
    pairs = [(a.objectives, b.objectives) for a, b in zip(fronts, exact, strict=True) if len(a) == len(b)]
    return np.quantile(np.concatenate([(np.abs(a - b) / np.ptp(b, axis=0)).max(axis=1) for a, b in pairs]), 0.95)


def fronts(name, problem, low, high):
    """Processor time for whole fronts, by the same algorithm from the same starts, on one thread.

    IPOPT's tolerance for the reference points is the loosest that leaves them as near their place as ours are.
    """
    points = np.random.default_rng(0).uniform(low, high, (400, 5))
    whole = points[[len(front) > 1 for front in solve_pareto_many(problem, points)]][:60]
    Ipopt.target_tolerance = 1e-10
    exact = solve_pareto_many(problem, whole[:15], "ipopt")
    ours = deviation(solve_pareto_many(problem, whole[:15]), exact)
    for Ipopt.target_tolerance in 10.0 ** -np.arange(3, 9):
        if (theirs := deviation(solve_pareto_many(problem, whole[:15], "ipopt"), exact)) <= ours:
            break

    def seconds_per_front(solver, rows):
        start = time.process_time()
        solve_pareto_many(problem, rows, solver, threads=1)
        return (time.process_time() - start) / len(rows)

    timings = [
        (seconds_per_front("native", np.tile(rows, (50, 1))), seconds_per_front("ipopt", rows))
        for rows in np.split(whole, 15)
    ]
    batch = batch_solver(problem, SolverSettings(), "native")
    newton = batch.workspace(batch.settings.max_iterations).memory[0]
    newton.work[:] = 0
    batch.solve(lift(problem, whole))
    floor = seconds_per_call(derivatives, newton, *newton.work, calls=1) / len(whole)
    report(f"a front, {name}", "IPOPT", timings, ("its model and derivative evaluations", floor), "ms")
    print(f"    points within {ours:.1e}; IPOPT's within {theirs:.1e} at a tolerance of {Ipopt.target_tolerance:g}")
    Ipopt.target_tolerance = Ipopt.tolerance


def seconds_per_batch(envs, actions):
    envs.reset(seed=0)
    start = time.perf_counter()
    for action in actions:
        envs.step(action)
    return (time.perf_counter() - start) / len(actions)


def random_actions(envs, steps):
    envs.action_space.seed(0)
    return [envs.action_space.sample() for _ in range(steps)]


def batches(plant, rows=1024, steps=300):
    """All reset by themselves. With random actions episodes end in every step; "driven" replays EMOMPC's."""
    cart_pole = gym.make_vec("CartPole-v1", rows, vectorization_mode="vector_entry_point")
    envs, pushes = gym.make_vec(f"emompc_gym/{plant}-v0", rows, random_start=True), random_actions(cart_pole, steps)
    agent, observations, driven = EMOMPC(envs, rho=np.linspace(0, 1, rows)), envs.reset(seed=0)[0], []
    for _ in range(steps):
        driven.append(agent(observations))
        observations = envs.step(driven[-1])[0]
    world = envs._simulator.world
    arguments = world.block_routines[STEP], aligned_copy(envs._memory), world.table, np.zeros(32, np.float32)
    floor = "the dynamics and rewards alone", seconds_per_call(models, *arguments, calls=5)
    for kind, actions in (("random", random_actions(envs, steps)), ("driven", driven)):
        timings = [(seconds_per_batch(envs, actions), seconds_per_batch(cart_pole, pushes)) for _ in range(ROUNDS)]
        report(f"{plant} x {rows}, {kind}", "CartPole-v1", timings, floor)


def own_batch(rows=1024, steps=300):
    envs = gym.make_vec(planar_quadrotor.make().spec, rows)
    cart_pole = gym.make_vec("CartPole-v1", rows, vectorization_mode="vector_entry_point")
    sides = [(each, random_actions(each, steps)) for each in (envs, cart_pole)]
    timings = [tuple(seconds_per_batch(*side) for side in sides) for _ in range(ROUNDS)]
    report(f"planar quadrotor x {rows}", "CartPole-v1", timings)


def importing():
    code = "import time, gymnasium; t = time.perf_counter(); import emompc_gym; print(time.perf_counter() - t)"
    seconds = [float(subprocess.check_output([sys.executable, "-P", "-c", code])) for _ in range(5)]
    print(f"import emompc_gym, after Gymnasium: {1e3 * statistics.median(seconds):.1f} ms")


if __name__ == "__main__":
    for plant in PLANTS:
        online(plant)
        batches(plant)
    own_batch()
    networks()
    preferences()
    fronts("the paper's setting", RaceProblem.paper(), [-3, -6, -np.pi / 4, 0, -0.1], [3, 6, np.pi / 4, 10, 0.1])
    fronts("the default setting", RaceProblem(), [-4, -3, -0.7, 0, -0.2], [4, 3, 0.7, 4, 0.2])
    importing()
    sliders()
