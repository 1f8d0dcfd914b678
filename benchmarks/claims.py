"""The paper's claims about its race results, in its own setting:  python benchmarks/claims.py"""

import gymnasium as gym
import numpy as np
from emompc_gym.controllers import EMOMPC, Switching

from emompc_gym import Recipe, rollout, solve_pareto, solve_pareto_many
from emompc_gym.race import RaceProblem


def concavity(front):
    """How far its worst point is from minimising any weighted sum, as a share of the range."""
    scaled = (front.objectives - front.objectives.min(axis=0)) / np.ptp(front.objectives, axis=0)
    sums = scaled @ np.linspace([1, 0], [0, 1], 2001).T
    return (sums - sums.min(axis=0)).min(axis=1).max()


def convexity():
    problem = RaceProblem.paper()
    print(f"At the example: {concavity(solve_pareto(problem, [0, 1, np.pi / 6, 2.5, 0.05], targets=98)):.2%}")
    fronts = solve_pareto_many(problem, Recipe.load("race-paper").grid.sample(1000))
    depths = np.array([concavity(front) for front in fronts if len(front) > 2])
    print(f"Over 1% at {np.sum(depths > 0.01)} of {len(depths)} random nodes with a front; at most {depths.max():.0%}")


def laps(track, preset):
    env, rhos = gym.make("emompc_gym/RaceTrack-v0", track=track, preset=preset), np.linspace(0, 1, 21)
    runs = [rollout(env, EMOMPC(env, rho)) for rho in rhos]
    deviations, times = np.array([run.objectives for run in runs]).T
    print(f"{track}, {preset}: {sum(run.finished for run in runs)} of 21 laps finished")
    print("   rho  deviation    time  crossings/km  steering rms  inside m  largest offset")
    for rho, run in list(zip(rhos, runs, strict=True))[::5]:
        d, kappa = run.observations[:, 3:5].T
        sides = np.sign(d[np.abs(d) > 0.05])
        crossings = 1e3 * np.count_nonzero(np.diff(sides)) / env.unwrapped.track.length
        inside, steering = (d * np.sign(kappa))[np.abs(kappa) > 0.005].mean(), 0.5 * np.diff(run.actions[:, 0]).std()
        figures = *run.objectives, crossings, steering, inside, run.info["max_offset"]
        print(f"  {rho:4.2f}" + "{:11.1f}{:8.2f}{:14.1f}{:14.3f}{:10.2f}{:16.2f}".format(*figures))
    print(f"  least deviation at rho = {rhos[deviations.argmin()]:.2f}, least time at {rhos[times.argmin()]:.2f}")
    print(f"  of 20 steps, time falls on {sum(np.diff(times) < 0)}, deviation rises on {sum(np.diff(deviations) > 0)}")
    order = np.argsort(deviations)
    switching = Switching([0.25, 0.5, 0.75, 1], times=np.array([1, 2, 3]) / 4 * times.mean())
    for name, rho in (("heuristic", "heuristic"), ("switching", switching)):
        deviation, time = rollout(env, EMOMPC(env, rho)).objectives
        constant = np.interp(deviation, deviations[order], np.minimum.accumulate(times[order]))
        print(f"  {name}: {time - constant:+.2f} s against the best constant rho with that deviation ({deviation:.0f})")


if __name__ == "__main__":
    convexity()
    for track, preset in (("paper-large", "paper"), ("paper-small", "paper"), ("parkland", "default")):
        laps(track, preset)
