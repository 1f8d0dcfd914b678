"""The native solver beside acados and Fatrop on the race MOCP.

    [ACADOS=FOLDER] python benchmarks/horizons.py [STEPS ...]

docs/benchmarks.md has the method, and how to install acados into that folder.
"""

import itertools
import statistics
import sys
import time

import gymnasium as gym
import numpy as np
from emompc_gym.controllers import EMOMPC
from peers import Acados, Fatrop, Model, find_acados

from emompc_gym import rollout, solve_pareto, solve_pareto_many
from emompc_gym.pareto import SolverSettings
from emompc_gym.pareto.batch import lift
from emompc_gym.pareto.online import OnlineSolver
from emompc_gym.problem import transcription
from emompc_gym.problem.symbols import evaluate_rows
from emompc_gym.race import RaceProblem

ROUNDS = 5
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
FRONT_ERROR = 1e-4  # of the ranges, in the weighted sum that suits the point
CONTROL_ERROR = 1e-4  # of its range
WEIGHTS = np.array([0.03, 0.97])


def with_last_state(problem, states, controls, parameters):
    last = transcription.step(problem)(states[-1], controls[-1], parameters)[0]
    return np.vstack([states, last.full().T]), controls


def tightly(model):
    peer = Fatrop(model)
    peer.set_tolerance(1e-10)
    return peer


class Fronts:
    """A peer solves the twenty weighted sums that have our points as their minima, in our order.

    It is spared the search for the two ends: its first start is our solution there.
    """

    starts, allowed = ("from the last", "extrapolated"), FRONT_ERROR

    def __init__(self, problem, model, seed):
        self.problem, self._horizon = problem, transcription.horizon(problem)
        points = np.random.default_rng(seed).uniform([-1, -1, -0.3, 0, -0.1], [1, 1, 0.3, 2, 0.1], (60, 5))
        self.points = points[[len(front) == 20 for front in solve_pareto_many(problem, points)]][:20]
        self._nodes, self._fronts = lift(problem, self.points), solve_pareto_many(problem, self.points, gains=True)
        exact, self._best = tightly(model), []
        for state, p, front in zip(*self._nodes[:2], self._fronts, strict=True):
            plans = (with_last_state(problem, *each, p) for each in zip(front.states, front.controls, strict=True))
            pairs = zip(front.weights, plans, strict=True)
            controls = [exact.solve(state, np.append(p[-1], weights), *plan, True)[2] for weights, plan in pairs]
            self._best.append(self._objectives(state, p, controls))

    def _objectives(self, state, p, controls):
        objectives, limits, _ = evaluate_rows(
            self._horizon, np.tile(state, (20, 1)), np.reshape(controls, (20, -1)), np.tile(p, (20, 1))
        )
        return np.where(limits.max(axis=1, keepdims=True) < 1e-2, objectives, np.inf)

    def _errors(self, solutions):
        return [
            np.abs(((self._objectives(state, p, controls) - best) * front.weights).sum(axis=1))
            / (front.weights @ np.ptp(best, axis=0))
            for state, p, front, best, controls in zip(
                *self._nodes[:2], self._fronts, self._best, solutions, strict=True
            )
        ]

    def ours(self):
        start = time.perf_counter()
        fronts = solve_pareto_many(self.problem, np.tile(self.points, (5, 1)), threads=1)
        seconds = (time.perf_counter() - start) / len(fronts)
        return seconds, self._errors([front.controls for front in fronts[: len(self.points)]])

    def theirs(self, peer, start):
        seconds, solutions = [], []
        for state, p, front in zip(*self._nodes[:2], self._fronts, strict=True):
            plans, total = [with_last_state(self.problem, front.states[0], front.controls[0], p)] * 2, 0.0
            for i, weights in enumerate(front.weights):
                guess = [a + (start == "extrapolated") * (a - b) for a, b in zip(plans[-1], plans[-2], strict=True)]
                taken, *plan = peer.solve(state, np.append(p[-1], weights), *guess, i == 0)
                plans, total = [*plans, plan], total + taken
            seconds.append(total)
            solutions.append([controls for _, controls in plans[2:]])
        return statistics.median(seconds), self._errors(solutions)


class ClosedLoop:
    """One weighted sum at each state of a noisy drive on a track. The first start of all is our solution."""

    starts, allowed = ("from the last", "shifted"), CONTROL_ERROR

    def __init__(self, problem, model, seed):
        env = gym.make("emompc_gym/RaceTrack-v0", track=f"random-{seed}", sensor_noise=1)
        seen = rollout(env, EMOMPC(env, rho=0.6), seed=seed).observations[100:400].astype(float)
        columns = [env.unwrapped.observation_names.index(name) for name in problem.coordinates]
        self.problem, self._nodes = problem, lift(problem, seen[:, columns])
        self._online = OnlineSolver(problem, SolverSettings(method="weighted-sum", weights=(0, 1)), (), "native")
        fronts = solve_pareto_many(
            problem, seen[:, columns], gains=True, method="weighted-sum", weights=[WEIGHTS[1]] * 2
        )
        plans = [
            with_last_state(problem, f.states[0], f.controls[0], p)
            for f, p in zip(fronts, self._nodes.parameters, strict=True)
        ]
        exact, self._first = tightly(model), plans[0]
        situations = zip(*self._nodes[:2], plans, strict=True)
        self._best = [exact.solve(x, np.append(p[-1], WEIGHTS), *plan, True)[2][0] for x, p, plan in situations]

    def _errors(self, controls):
        return np.abs(np.array(controls) - self._best) / np.ptp(self.problem.control_bounds)

    def ours(self):
        warm, seconds, controls = self._online.cold_start(self._nodes.states[0], self._nodes.parameters[0]), [], []
        for i, (state, p) in enumerate(zip(*self._nodes[:2], strict=True)):
            start = time.perf_counter()
            self._online.solve(state, p, WEIGHTS, warm, i > 0)
            seconds.append(time.perf_counter() - start)
            controls.append(self._online.controls(warm, 1)[0])
        return statistics.mean(seconds[1:]), self._errors(controls)

    def theirs(self, peer, start):
        (states, controls), seconds, applied = self._first, [], []
        for i, (state, p) in enumerate(zip(*self._nodes[:2], strict=True)):
            if i and start == "shifted":  # the frame moves with the car, so the states stay
                controls = np.vstack([controls[1:], controls[-1:]])
            taken, *plan = peer.solve(state, np.append(p[-1], WEIGHTS), states, controls, i == 0)
            states, controls = plan if np.isfinite(plan[0]).all() else self._first
            seconds.append(taken)
            applied.append(controls[0])
        return statistics.median(seconds[1:]), self._errors(applied)


def accurate_share(job, errors):
    return np.mean(np.array(errors) <= job.allowed)


def tuned(job, variants):
    """The fastest setting that is accurate in 95% of the solves, or else the one that is accurate most often."""
    results = []
    for peer, start in itertools.product(variants, job.starts):
        for tolerance in TOLERANCES:
            peer.set_tolerance(tolerance)
            seconds, errors = job.theirs(peer, start)
            results.append((min(0.95, accurate_share(job, errors)), -seconds, len(results), peer, start, tolerance))
            if results[-1][0] == 0.95:
                break
    return max(results)[3:]


def measure(steps, with_acados):
    problem = RaceProblem(horizon=steps)
    model = Model(problem)
    peers = {"Fatrop": [Fatrop(model)]}
    if with_acados:
        solvers = [
            ("PARTIAL_CONDENSING_HPIPM", blocks, warm) for blocks, warm in ((steps, 0), (steps, 1), (steps // 2, 0))
        ]
        solvers += [("FULL_CONDENSING_QPOASES", steps, 1)] * (steps <= 40)
        peers["acados"] = [Acados(model, *solver) for solver in solvers]
    for kind in (Fronts, ClosedLoop):
        job = kind(problem, model, seed=11)
        for name, variants in peers.items():
            peer, start, tolerance = tuned(job, variants)
            peer.set_tolerance(tolerance)
            runs = [(job.ours(), job.theirs(peer, start)) for _ in range(ROUNDS)]
            times = [1e6 * statistics.median(run[side][0] for run in runs) for side in (0, 1)]
            ours, theirs = (
                f"{t:6.0f} us, {accurate_share(job, runs[0][i][1]):.1%} accurate" for i, t in enumerate(times)
            )
            ratio = statistics.median(b[0] / a[0] for a, b in runs)
            print(f"{steps:3} steps, {kind.__name__:<10} ours {ours}; {name} {theirs}: {ratio:5.1f} times as fast")
            print(f"{'':10}with {peer.name}, {start}, tolerance {tolerance:g}", flush=True)


def growth(horizons):
    """Each horizon on the same points, in alternating rounds."""
    points = np.random.default_rng(11).uniform([-1, -1, -0.3, 0, -0.1], [1, 1, 0.3, 2, 0.1], (100, 5))
    problems = [RaceProblem(horizon=steps) for steps in horizons]

    def seconds(solve):
        start = time.perf_counter()
        solve()
        return (time.perf_counter() - start) / len(points)

    jobs = [lambda problem=problem: solve_pareto_many(problem, points, threads=1) for problem in problems]
    jobs.append(lambda: [solve_pareto(problems[0], point) for point in points])
    rounds = np.array([[seconds(job) for job in jobs] for _ in range(1 + 2 * ROUNDS)])[1:]
    names = [f"a front of {steps} steps" for steps in horizons] + [f"one call at {horizons[0]} steps"]
    for name, taken, ratio in zip(
        names, np.median(rounds, axis=0), np.median(rounds / rounds[:, :1], axis=0), strict=True
    ):
        print(f"{name:<24}{1e6 * taken:8.0f} us, {ratio:5.2f} times the first", flush=True)


if __name__ == "__main__":
    horizons, acados = [int(steps) for steps in sys.argv[1:]] or [10, 20, 40, 80], find_acados()
    growth(horizons)
    for steps in horizons:
        measure(steps, acados)
