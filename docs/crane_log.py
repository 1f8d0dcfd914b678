"""Write crane.csv, the tutorial's log:  python docs/crane_log.py

It is simulated. The tutorial's test drives the same crane.
"""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

ROPE, DAMPING, GAIN = 1.83, 0.06, 0.92
NOISE = np.array([0.005, 0.003])  # of the position and the angle


def moved(state, push, duration):
    def rates(_, state):
        _, v, angle, rate = state
        swinging = (9.81 * np.sin(angle) + GAIN * push * np.cos(angle)) / ROPE
        return [v, GAIN * push, rate, -swinging - DAMPING * rate]

    return solve_ivp(rates, (0, duration), state, rtol=1e-9, atol=1e-9).y[:, -1]


def read(state, rng):
    return state[[0, 2]] + NOISE * rng.normal(size=2)


if __name__ == "__main__":
    rng, state, time, lines = np.random.default_rng(0), np.array([0.4, 0, 0.05, 0]), 0.0, ["time,push,x,angle"]
    for row in range(300):
        if row % 8 == 0:
            push = round(rng.uniform(-0.8, 0.8) - 0.2 * state[0] - 0.4 * state[1], 2)
        lines.append("{:.3f},{:g},{:.4f},{:.4f}".format(time, push, *read(state, rng)))
        duration = round(rng.uniform(0.09, 0.11), 3)
        state, time = moved(state, push, duration), time + duration
    Path(__file__).with_name("crane.csv").write_text("\n".join(lines) + "\n")
