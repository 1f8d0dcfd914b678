"""Each hot path beside a peer that is timed in the same run:  python benchmarks/speed.py"""

import statistics
import time

import gymnasium as gym
import numpy as np
from emompc_gym.controllers import EMOMPC, NMPC

from emompc_gym import rollout, solve_pareto_many
from emompc_gym.race import RaceProblem

ROUNDS = 15
PLANTS = ["RaceTrack", "EVCruise"]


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


def report(name, peer, timings, unit="us"):
    """Medians over rounds that alternate between the two, so that a busy moment slows both."""
    ours, theirs = (statistics.median(side) * {"us": 1e6, "ms": 1e3}[unit] for side in zip(*timings, strict=True))
    ratio = statistics.median(b / a for a, b in timings)
    print(f"{name:<34}{ours:8.2f} {unit}   {peer:<18}{theirs:8.2f} {unit}   {ratio:6.1f} times as fast")


def online(plant):
    env, pendulum = gym.make(f"emompc_gym/{plant}-v0"), gym.make("Pendulum-v1")
    agent = EMOMPC(env, rho=0.55)
    run = rollout(env, agent)
    actions, observations = list(run.actions.astype(np.float32)), list(run.observations)
    timings = [(seconds_per_step(env, actions), seconds_per_step(pendulum, actions)) for _ in range(ROUNDS)]
    report(f"{plant} env.step", "Pendulum-v1 step", timings)
    timings = [(seconds_per_decision(agent, observations), seconds_per_step(pendulum, actions)) for _ in range(ROUNDS)]
    report(f"{plant} agent(obs)", "Pendulum-v1 step", timings)
    for solver, stretch in (("native", observations), ("ipopt", observations[200:260])):
        peer = NMPC(env, rho=0.55, solver=solver)  # along a run, so each solve starts from the last
        timings = [(seconds_per_decision(agent, stretch), seconds_per_decision(peer, stretch)) for _ in range(5)]
        report(f"{plant} agent(obs)", f"NMPC, {solver}", timings)


def fronts(name, problem, low, high):
    """Processor time for whole fronts, by the same algorithm from the same starts, on one thread."""
    points = np.random.default_rng(0).uniform(low, high, (400, 5))
    whole = points[[len(front) > 1 for front in solve_pareto_many(problem, points)]][:60]

    def seconds_per_front(solver, rows):
        start = time.process_time()
        solve_pareto_many(problem, rows, solver, threads=1)
        return (time.process_time() - start) / len(rows)

    seconds_per_front("ipopt", whole[:1])  # builds IPOPT's functions
    timings = [
        (seconds_per_front("native", np.tile(rows, (20, 1))), seconds_per_front("ipopt", rows))
        for rows in np.split(whole, 6)
    ]
    report(f"a front, {name}", "IPOPT", timings, "ms")


if __name__ == "__main__":
    for plant in PLANTS:
        online(plant)
    fronts("the paper's setting", RaceProblem.paper(), [-3, -6, -np.pi / 4, 0, -0.1], [3, 6, np.pi / 4, 10, 0.1])
    fronts("the default setting", RaceProblem(), [-4, -3, -0.7, 0, -0.2], [4, 3, 0.7, 4, 0.2])
