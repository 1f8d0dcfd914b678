"""The verdict on any agent in the environment that its user has made."""

import copy
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import wrappers

from ..common.checks import flag, whole
from ..common.interrupts import interruptible
from ..common.preference import weights_of
from ..environment.agent.stages import Basis, pipeline_for
from ..environment.guard.grounds import trial_ground
from ..environment.guard.wrapper import guard_of
from ..environment.loops.copied import WrappedLoop
from ..environment.single import objective_count, simulator_of, unwrap
from ..environment.task import choose_task
from ..errors import InputError
from ..explicit.exact.search import searching
from ..explicit.guard import margins
from ..explicit.guard.decisions import GuardDecisions
from ..explicit.library import Library
from ..explicit.loop.base import ClosedLoop
from ..explicit.loop.effort import ASKED, USUAL_RUNS, affordable_runs, effort_for
from ..explicit.loop.pieces import Policy
from ..explicit.loop.pool import DriverPool, Job, stage_bar
from ..explicit.loop.trial import Trial, driver_of
from ..explicit.loop.verdict import take_verdict
from ..explicit.validation.report import Verdict, shortfall
from ..pareto.solve import thread_count
from .agents import Adapted, find_agent, is_factory
from .policies import as_policy, seconds_a_step

_POLICY_SECONDS = 20.0
_TRIED_STARTS = 37  # a number that no observation is likely to have as its length
_WITHOUT_EFFECT = (wrappers.OrderEnforcing, wrappers.PassiveEnvChecker, wrappers.RecordEpisodeStatistics)


@interruptible
def verify(
    agent: Any,
    env: gym.Env,
    runs: int = USUAL_RUNS,
    *,
    violation: float | Mapping[str, float] | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Verdict:
    """Drive an agent in an environment beside the online solver, and say where it falls short.

    The environment is taken as it is: its plant, endings, starts, noise, delay, mismatch and wrappers. Starts that it
    leaves open come from the whole ranges, and each run has its own rho. See docs/verification.md.

    Args:
        agent: anything that `rollout` takes, or a `Library`.
        env: one of ours, or one in a `ProblemWrapper`. It is not stepped itself.
        runs: how many episodes. The default is lowered where it would take many minutes, and the report then says so.
        violation: by how much a run may break a constraint, in its own units: one number, or some by name. By
            default 1% of what each spans over the ranges.
        seed: of the starts and the disturbances.
        progress: whether to show it on standard error.

    Returns:
        A `Verdict`. Its entry "missed" is empty if the agent passes.

    Example:
        >>> import gymnasium as gym
        >>> from emompc_gym.controllers import EMOMPC
        >>> env = gym.make("emompc_gym/RaceTrack-v0", track="harbour")
        >>> verify(EMOMPC(env), env, runs=5, progress=False)["lost"]
        0
    """
    if not isinstance(env, gym.Env):
        raise InputError(
            f"verify takes the agent and then a single environment, of which it makes batches; not {env!r:.60}"
        )
    runs, rng = whole("runs", runs, high=10**7), np.random.default_rng(whole("seed", seed, low=0))
    adapted = Adapted(_made(agent, env, flag("progress", progress)), unwrap(env))
    with stage_bar(progress) as bar:
        trial = _trial(adapted, env, violation, Job(thread_count(None, "native"), bar=bar, stage="Verifying"))
        most, reason = _affordable(trial) if runs == USUAL_RUNS else (runs, "")
        verdict = take_verdict(trial, effort_for(trial.pool, ASKED, most), rng).verdict
        if guard := guard_of(adapted.agent) or guard_of(env):
            verdict["guard"] = _guard_figures(guard, env, runs, trial, rng)
            verdict["missed"] = shortfall(verdict)
    if most < runs and verdict["lost_bound"] is not None:
        verdict["notes"].append(f"It drove {most:,} runs and not {runs:,}, since {reason}. Give runs= for more.")
    return verdict


def _guard_figures(guard: GuardDecisions, env: gym.Env, runs: int, trial: Trial, rng: np.random.Generator) -> dict:
    """The agent's own runs may never come near a limit, so hostile ones try the margins."""
    ground = trial_ground(unwrap(env), choose_task(simulator_of(env).tasks, recipe=trial.pool.recipe))
    assert ground is not None  # verify has made copies already
    return margins.check(guard, ground, margins.trials_for(runs, guard, ground), trial.pool.job, rng)


def _made(agent: Any, env: gym.Env, progress: bool) -> Any:
    if isinstance(agent, Library):
        return find_agent("emompc")(env, library=agent.law, progress=progress)
    return found(env) if is_factory(found := find_agent(agent)) else found


def _trial(agent: Adapted, env: gym.Env, violation: Any, job: Job) -> Trial:
    about = simulator_of(env)
    basis: Basis = getattr(agent.agent, "for_verdict", Basis)()
    task = basis.task or choose_task(about.tasks)
    recipe = basis.recipe or searching(task.recipe, hasty=True)
    loop = unwrap(env).exact_loop(pipeline_for(task, about, recipe, basis.options), recipe)
    if loop is None:
        raise InputError(
            "verify steps copies, so the environment must allow copy.deepcopy, have a time limit and not draw"
        )
    weighted = basis.dial.weighted if basis.dial else None
    pool = own_pool = DriverPool(recipe, loop, weighted, job)
    if _is_wrapped(env, loop.steps):
        own_pool = DriverPool(recipe, WrappedLoop(_copy_of(env, loop), about, loop), weighted, job)
    if basis.law and own_pool is pool:
        driver = driver_of(basis.law)[0]
    else:
        driver = as_policy(agent, _observations(own_pool.loop), loop.pipeline.actions)
    is_one = agent.takes_rho and np.size(agent.rho) in (1, objective_count(env))
    present = weights_of(agent.rho if is_one else unwrap(env).rho, objective_count(env))
    return Trial(pool, driver, basis.dial, present, agent.takes_rho, violation, own_pool)


def _is_wrapped(env: Any, steps: int) -> bool:
    """By something that may change an episode."""
    single = unwrap(env)
    while env is not single:
        is_long_enough = type(env) is wrappers.TimeLimit and env._max_episode_steps >= steps
        if not (is_long_enough or type(env) in _WITHOUT_EFFECT):
            return True
        env = env.env
    return False


def _copy_of(env: gym.Env, loop: ClosedLoop) -> gym.Env:
    space = env.action_space
    if not isinstance(space, gym.spaces.Box) or space.low.size != loop.pipeline.actions:
        raise InputError(f"a wrapper makes the actions {space}, and verify needs the plant's {loop.pipeline.actions}")
    try:
        return copy.deepcopy(env)
    except Exception as error:  # someone else's wrapper, which may refuse in any way
        raise InputError(f"verify steps copies, and this environment's wrappers cannot be copied: {error}") from None


def _observations(loop: ClosedLoop) -> Any:
    """Some that differ, even if all episodes begin alike."""
    rng, objectives = np.random.default_rng(0), len(loop.pipeline.problem.objective_names)
    runs = loop.begin(loop.checked_starts(_TRIED_STARTS, rng))
    runs.step(rng.uniform(-1, 1, (_TRIED_STARTS, loop.pipeline.actions)))
    return runs.shown(np.full((_TRIED_STARTS, objectives), 1 / objectives))


def _affordable(trial: Trial) -> tuple[int, str]:
    """How many runs, and why no more."""
    loop = trial.own_pool.loop
    reason = "the episodes are long" if loop.is_portable else "Python steps this environment, a copy for each run"
    limits = [(affordable_runs(loop, ASKED), reason)]
    if isinstance(trial.agent, Policy) and trial.present is not None:
        seconds = loop.steps * seconds_a_step(trial.agent, _observations(loop), trial.present)
        limits.append((max(10, int(float(f"{_POLICY_SECONDS / seconds:.1g}"))), "the agent is slow"))
    return min(limits)
