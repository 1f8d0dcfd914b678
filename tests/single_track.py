"""CommonRoad's single-track model with the figures of F1TENTH's simulator. It shares no code with our plant.

The tyres are linear. The state is (x, y, steering angle, speed, heading, yaw rate, slip angle).
"""

import math
from collections import deque

import numpy as np

MASS, INERTIA, FRONT, REAR, HEIGHT, WIDTH = 3.74, 0.04712, 0.15875, 0.17145, 0.074, 0.31
FRICTION, FRONT_STIFFNESS, REAR_STIFFNESS = 1.0489, 4.718, 5.4562
MOST_STEERING, STEERING_RATE, MOST_ACCELERATION, SWITCHING_SPEED, TOP_SPEED = 0.4189, 3.2, 9.51, 7.319, 20.0
WHEELBASE, TICK, LATE_TICKS, SLOW = FRONT + REAR, 0.01, 2, 0.5


def rates(state, turning, acceleration):
    _, _, angle, speed, heading, yaw_rate, slip = state
    if speed < SLOW:  # the tyres' equations divide by the speed, so a slow car rolls without slip
        gain = (acceleration * math.tan(angle) + speed * turning / math.cos(angle) ** 2) / WHEELBASE
        moving = speed * math.cos(heading), speed * math.sin(heading)
        return np.array([*moving, turning, acceleration, speed * math.tan(angle) / WHEELBASE, gain, 0])
    front_load = MASS * (9.81 * REAR - acceleration * HEIGHT) / WHEELBASE
    rear_load = MASS * (9.81 * FRONT + acceleration * HEIGHT) / WHEELBASE
    front = FRICTION * FRONT_STIFFNESS * front_load * (angle - slip - FRONT * yaw_rate / speed)
    rear = FRICTION * REAR_STIFFNESS * rear_load * (REAR * yaw_rate / speed - slip)
    moving = speed * math.cos(heading + slip), speed * math.sin(heading + slip)
    turns = (FRONT * front - REAR * rear) / INERTIA, (front + rear) / (MASS * speed) - yaw_rate
    return np.array([*moving, turning, acceleration, yaw_rate, *turns])


class SingleTrack:
    def __init__(self, x, y, heading):
        self._state, self._asked = np.array([x, y, 0, 0, heading, 0, 0], float), deque([0.0] * LATE_TICKS)

    @property
    def state(self):
        """The position, the heading, the speeds forwards and to the left, and the yaw rate."""
        x, y, _, speed, heading, yaw_rate, slip = self._state
        return np.array([x, y, heading, speed * math.cos(slip), speed * math.sin(slip), yaw_rate])

    def step(self, steering, acceleration, duration=0.02):
        for _ in range(round(duration / TICK)):
            self._asked.append(min(max(steering, -MOST_STEERING), MOST_STEERING))
            state, speed = self._state, self._state[3]
            turning = min(max((self._asked.popleft() - state[2]) / TICK, -STEERING_RATE), STEERING_RATE)
            most = MOST_ACCELERATION * SWITCHING_SPEED / max(speed, SWITCHING_SPEED) if speed < TOP_SPEED else 0
            given = turning, min(max(acceleration, -MOST_ACCELERATION), most)
            first = rates(state, *given)
            second = rates(state + TICK / 2 * first, *given)
            third = rates(state + TICK / 2 * second, *given)
            self._state = state + TICK / 6 * (first + 2 * second + 2 * third + rates(state + TICK * third, *given))


def drive(env, agent, laps=2):
    """The time of each lap that it finishes before it touches an edge, and its top speed."""
    track, plant = env.unwrapped.track, env.unwrapped
    car, lap_times, progress, last, top = SingleTrack(*track.position(0), track.heading(0)), [], 0.0, 0.0, 0.0
    agent.reset()
    for step in range(round(laps * track.length / plant.h)):
        seen = plant.observation(car.state)
        progress, last, top = progress + (seen[40] - last + 0.5) % 1 - 0.5, seen[40], max(top, math.hypot(*seen[:2]))
        if progress >= len(lap_times) + 1:
            lap_times.append(step * plant.h - sum(lap_times))
        if min(seen[6:8]) < WIDTH / 2 or len(lap_times) == laps:
            break
        car.step(**plant.command(agent(seen), car.state), duration=plant.h)
    return lap_times, top
