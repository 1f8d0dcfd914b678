"""One step of a user's own problem, compiled."""

import numpy as np

from ..codegen.jit import jit
from ..codegen.kernel import call
from ..common.checks import Floats, Singles
from .events import BAD_ACTION, FIRST_FAILURE, RUNNING, TIME_LIMIT, all_finite, clip, weighted

DIVERGED = FIRST_FAILURE
LIMIT = 1e15  # of observations and rewards

# The constants: these, then the highest cost of a step for each objective, and likewise the highest terminal cost.
MAX_STEPS, H, IDENTITY, WORST = range(4)
# The memory: the observation (state, parameters), the objectives, the model's results, then these from the end.
STEPS, ENDING, VIOLATION = -3, -2, -1


def memory_size(observed: int, objectives: int, inputs: int) -> int:
    return 2 * (observed + objectives) + inputs + 4


@jit
def advance(
    action: np.ndarray,
    observation: Singles,
    rewards: Singles,
    weights: Floats,
    memory: Floats,
    constants: Floats,
    course: Floats,
    model: int,
) -> tuple[int, float]:
    """The model: observation, (action, whether this step is the last) -> (next observation, costs, violation)."""
    if not all_finite(action):
        return BAD_ACTION, 0.0
    observed, totals = len(observation), len(observation) + len(rewards)
    results = memory[totals:]
    for i in range(len(action)):
        results[i] = clip(action[i], 1.0)
    results[len(action)] = memory[STEPS] + 1 >= constants[MAX_STEPS]
    began = memory[ENDING] == RUNNING
    if began:
        call(model, (memory, results, results))
        for i in range(totals + 1):
            if not abs(results[i]) <= LIMIT:
                memory[ENDING] = DIVERGED
    running = memory[ENDING] == RUNNING
    if running:
        for i in range(totals):
            memory[i] = results[i] if i < observed else memory[i] + results[i]
        memory[VIOLATION] = max(memory[VIOLATION], results[totals])
        memory[STEPS] += 1
        if memory[STEPS] >= constants[MAX_STEPS]:
            memory[ENDING] = TIME_LIMIT
    for i in range(observed):
        observation[i] = memory[i]
    for i in range(len(rewards)):
        rewards[i] = -results[observed + i] if running else 0.0
        if began and not running:  # so that breaking the simulation is no way out of the remaining costs
            each = max(constants[WORST + i], memory[observed + i] / max(1.0, memory[STEPS]))
            remaining = each * (constants[MAX_STEPS] - memory[STEPS]) + constants[WORST + len(rewards) + i]
            rewards[i] = -min(LIMIT, remaining)
    return int(memory[ENDING]), weighted(rewards, weights)
