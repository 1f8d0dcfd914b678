"""What the cruise task's safety filter does by itself:  python benchmarks/safety_filter.py [ROUTE ...]"""

import sys

import gymnasium as gym
import numpy as np
from emompc_gym.controllers import EMOMPC

from emompc_gym import compare, rollout
from emompc_gym.cruise.corridor import SLOWEST_SHARE
from emompc_gym.environment.agent.stages import pipeline_for
from emompc_gym.environment.single import simulator_of
from emompc_gym.explicit.pipeline import CompiledPipeline


def crude_rule(env):
    """It heads for a share of the limit that grows with rho, and leaves all braking to the filter."""
    task = env.unwrapped.plant.task
    stages, no_memory = (
        CompiledPipeline(pipeline_for(task, simulator_of(env), task.recipe), bounded=False),
        np.zeros((1, 0)),
    )

    def act(observation, rho):
        wanted = (SLOWEST_SHARE + (1 - SLOWEST_SHARE) * rho) * observation[1]
        sensed = stages.sense(observation[np.newaxis], no_memory)
        return stages.act(sensed, np.array([[wanted - observation[0]]], float))[0][0]

    return act


if __name__ == "__main__":
    for route in sys.argv[1:] or [f"random-{seed}" for seed in range(2000, 2010)]:
        env = gym.make("emompc_gym/EVCruise-v0", route=route)
        result = compare(env, {"emompc": EMOMPC, "crude": crude_rule}, progress=False)
        runs = [rollout(env, EMOMPC(env, rho, safety_filter=False)) for rho in np.linspace(0, 1, 6)]
        stops = len(env.unwrapped.route.stop_positions) * len(runs)
        print(
            f"{route:<12} the crude rule has {result.hypervolume('crude') / result.hypervolume('emompc'):.0%} of "
            f"EMOMPC's hypervolume; without the filter EMOMPC runs {sum(run.info['stops_run'] for run in runs)} of "
            f"{stops} stops, up to {3.6 * max(run.info['max_speeding'] for run in runs):.1f} km/h too fast",
            flush=True,
        )
