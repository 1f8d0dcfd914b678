"""The 1:10 car in an independent simulator:  python benchmarks/other_simulator.py [--line RACE_LINE.csv] [TRACK ...]

A cell is the time of the second lap in s, or NaN if the car touched an edge. By default on 20 unseen tracks.
Pure pursuit is tuned on each track, and follows that race line in F1TENTH's form, or else the line of least curvature.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from emompc_gym.controllers import EMOMPC
from emompc_gym.controllers.classical.line_pursuit import least_curvature
from table import tabulate

from emompc_gym.hotlap import HotLapEnv
from emompc_gym.hotlap.profile import Usage, speed_profile

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from single_track import MOST_ACCELERATION, MOST_STEERING, WHEELBASE, drive

TRACKS, RHOS = [f"random-{seed}" for seed in range(3000, 3020)], (0.5, 0.7, 1.0)
LOOKAHEADS, MARGIN = (0.06, 0.1, 0.15), 0.3  # s, beyond 0.55 m; and m
UNDERSTEER, DAMPING = 0.0028, 0.04  # rad for each m/s², and for each rad/s of yaw rate beyond the arc's


class LinePursuit:
    """The speeds are those of a point on the line that uses that share of the grip. It may be more than 1."""

    def __init__(self, env, line, lookahead, usage):
        self.track, self.line, self.lookahead = env.track, line, lookahead
        chords = np.roll(line, -1) - line
        self.step, curvature = np.abs(chords).mean(), np.angle(chords / np.roll(chords, 1)) / np.abs(chords)
        self.speeds = speed_profile(env.vehicle, curvature, np.abs(chords), True, Usage(usage, 0.9, 0.55 * usage))

    def reset(self):
        self.steps = 0

    def __call__(self, seen):
        speed, arc, count = seen[0], seen[40] * self.track.length, len(self.line)
        position = self.track.position(arc, seen[4]) @ [1, 1j]
        here = np.abs(self.line - position).argmin()
        reach = 0.55 + self.lookahead * speed + 4 * max(0, abs(self.line[here] - position) - 0.2)  # to join it gently
        target = self.line[(here + round(reach / self.step)) % count]
        gap = (target - position) * np.exp(-1j * (self.track.heading(arc) + seen[3] + 0.4 * seen[1] / max(speed, 1)))
        curvature = 2 * gap.imag / abs(gap) ** 2
        steering = np.arctan(WHEELBASE * curvature) + UNDERSTEER * speed**2 * curvature
        steering += DAMPING * (speed * curvature - seen[2])
        wanted, later = self.speeds[[here, (here + 1) % count]]
        if (steps := self.steps + 1) < 150:  # it gets onto its line slowly, in the lap that is not timed
            wanted = later = min(wanted, 3)
        self.steps, acceleration = steps, (later**2 - wanted**2) / (2 * self.step) + 5 * (wanted - speed)
        return np.clip([steering / MOST_STEERING, acceleration / MOST_ACCELERATION], -1, 1)


def second_lap(env, agent):
    times, top = drive(env, agent)
    return times[1] if len(times) == 2 else np.nan, top


def tuned_pursuit(env, file):
    """For each lookahead, the most of the grip with which it finishes, by bisection."""
    if file:
        line = np.loadtxt(file, delimiter=";")[:-1, 1:3] @ [1, 1j]
    else:
        line = env.track.position(*least_curvature(env.track, env.vehicle, MARGIN)) @ [1, 1j]
    times = [np.nan]
    for lookahead in LOOKAHEADS:
        low, high = 0.2, 1.4
        for _ in range(5):
            usage = (low + high) / 2
            times.append(second_lap(env, LinePursuit(env, line, lookahead, usage))[0])
            low, high = (low, usage) if np.isnan(times[-1]) else (usage, high)
    return np.fmin.reduce(times)


def measure(track, _):
    options = {"vehicle": "model"} | ({"scale": 0.2} if track.startswith("random-") else {})
    env, limited = HotLapEnv(track, **options), HotLapEnv(track, speed_limit=8, **options)
    times = [second_lap(env, EMOMPC(env, rho, delay=1))[0] for rho in RHOS]
    pursuit = tuned_pursuit(env, given.line)
    return env.track.name, [*times, *second_lap(limited, EMOMPC(limited, 1, delay=1)), pursuit, times[-1] / pursuit]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--line")
    parser.add_argument("tracks", nargs="*", default=TRACKS)
    given = parser.parse_args()
    columns = *(f"rho = {rho}" for rho in RHOS), "1, limited", "its top speed", "pure pursuit", "1 over that"
    tabulate(columns, measure, given.tracks)
