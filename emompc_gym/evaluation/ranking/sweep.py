"""Sweeping agents over preferences, courses and seeds."""

import inspect
import math
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ...common.checks import Floats, choice, finite_array, flag, whole
from ...common.interrupts import interruptible
from ...common.preference import rho_of, weights_of
from ...common.progress import progress_bar
from ...environment.problems.foreign import described
from ...environment.single import name_of, objective_count, simulator_of, unwrap
from ...errors import InputError
from ...explicit.cache import shipped_library
from ...pareto.ahead import compiling_ahead
from ...pareto.simplex import lattice
from ...registration import PLANTS
from ..agents import Adapted, find_agent, is_factory
from ..rollout import rollout
from .comparison import Comparison
from .rules import Rules
from .runs import Run

USUAL_REACH = 2.0


@interruptible
def compare(
    plant: str | gym.Env,
    agents: Mapping[str, Any] | Sequence[Any] | None = None,
    *,
    rhos: Sequence[Any] | None = None,
    courses: Sequence[Any] | None = None,
    seeds: Sequence[int] = (0,),
    reference: Sequence[float] | None = None,
    safety_filter: bool = True,
    progress: bool = True,
    max_violation: float | None = None,
    max_reach: float = USUAL_REACH,
    ideal: Sequence[float] | None = None,
    optimum: bool = False,
    **options: Any,
) -> Comparison:
    """Run every agent at every rho, on every course, from every seed. See docs/comparison.md.

    Args:
        plant: "race", "cruise" or another registered name, or an environment: ours, one in a `ProblemWrapper`, or a
            plain MO-Gymnasium one.
        agents: {name: agent}, or a list. An agent is an installed controller's name, "module:object", a class or
            function that takes `env`, a Stable-Baselines3 or MORL-Baselines model, or a function of the observation.
            By default EMOMPC and NMPC. A plant's name adds its learned and classical rivals, and the agent with preview
            where its shipped library matches.
        rhos: by default 0, 0.2, ..., 1, or an even lattice of weights. An agent that takes no rho runs once.
        courses: tracks or routes, in any form that the environment takes.
        seeds: for `env.reset`. All agents meet the same.
        reference: the hypervolume's reference point; by default just beyond each course's worst results. With one, an
            agent's measures do not depend on the others.
        safety_filter: False makes each agent that takes this argument without its task's filter.
        progress: whether to show the progress on standard error.
        max_violation: a run that breaks a constraint by more is left out. For a problem of your own it is by default 1%
            of what the narrowest constraint spans over the ranges. Other plants have their own rules.
        max_reach: for such a problem, a run is also left out if it ends beyond this many times the ranges, or passes
            five times as far; from a start beyond the ranges, in proportion further. inf allows any.
        ideal: with a `reference`, the point whose hypervolume is 1. By default zero; where the reference is not
            positive, below that by its size, or by 1.
        optimum: whether to solve for each course's true front, and measure against that too. It takes some seconds.
        options: for the environment, such as `sensor_noise=1` or `mismatch={"mass": 1.2}`.

    Returns:
        A `Comparison`. Print it for the ranking, or `save` it as JSON, CSV and a picture.

    Example:
        >>> def mine(obs, rho):
        ...     return [6 * obs[4] - 2 * obs[2] - 0.5 * (obs[3] - 40 * rho * obs[4])]
        >>> result = compare("race", {"mine": mine, "EMOMPC": "emompc"}, courses="harbour", rhos=[0, 1])
        >>> result.front("mine").shape
        (2, 2)
    """
    named, nmpc = None if agents is None else named_agents(agents), find_agent("nmpc")
    with compiling_ahead(named is None or (len(named) > 1 and any(each is nmpc for each in named.values()))) as wait:
        environments = _environments(plant, courses, options)
        _check(environments)
        named = named_agents(_usual_agents(plant, environments)) if named is None else named
        last = [name for name, agent in named.items() if agent is nmpc]
        if not flag("safety_filter", safety_filter):
            named = {name: _unfiltered(agent) for name, agent in named.items()}
            options = options | {"safety_filter": False}
        objectives = objective_count(next(iter(environments.values())))
        wanted = lattice(objectives, 5 if objectives == 2 else 3) if rhos is None else finite_array("rhos", rhos)
        preferences = [rho_of(weights_of(rho, objectives)) for rho in np.atleast_1d(wanted).tolist()]
        checked_seeds = list(dict.fromkeys(whole("a seed", seed, low=0) for seed in np.ravel(seeds).tolist()))
        corner, best = _corners(reference, ideal, objectives)
        if not (named and preferences and checked_seeds):
            raise InputError("a comparison needs at least one agent, one rho and one seed")
        rules = {course: Rules(env, max_violation, max_reach) for course, env in environments.items()}

        optima = {course: _optimum(env) for course, env in environments.items() if flag("optimum", optimum)}

        swept: dict[tuple[str, str], list[Run]] = {(course, name): [] for course in environments for name in named}
        with progress_bar(progress, total=len(swept), unit=" sweeps", leave=False) as bar:
            for course, name in sorted(swept, key=lambda pair: pair[1] in last):
                bar.set_description_str(f"{name} on {course}")
                if name in last:
                    wait()
                env, agent = environments[course], named[name]
                swept[course, name] += sweep_one(env, course, name, agent, preferences, checked_seeds, rules[course])
                bar.update()

    in_force = {name: getattr(next(iter(rules.values())), name) for name in ("max_violation", "max_reach")}
    options = options | {name: limit for name, limit in in_force.items() if limit < math.inf}
    runs = [run for each in swept.values() for run in each]
    plants = {course: unwrap(env) for course, env in environments.items()}
    return Comparison(runs, plants, corner, options, ideal=best, optima=optima)


def _corners(reference: Any, ideal: Any, objectives: int) -> tuple[Floats | None, Floats | None]:
    corner = None if reference is None else finite_array("reference", reference, (objectives,))
    best = None if ideal is None else finite_array("ideal", ideal, (objectives,))
    if best is not None and (corner is None or (best >= corner).any()):
        raise InputError("ideal needs a reference that is greater in every objective")
    return corner, best


def _optimum(env: gym.Env) -> Floats:
    about = simulator_of(env)
    if (found := about.plant.best_scores(about.only_course("compare"))) is None:
        raise InputError("the optimum is known only for the hot lap and cruise control")
    return found


def _check(environments: Mapping[str, gym.Env]) -> None:
    for env in environments.values():
        if not isinstance(env, gym.Env):
            raise InputError("compare runs a single environment, not a vector of them")
        if (kind := unwrap(env).plant.course_kind) and len(unwrap(env).courses) > 1:
            raise InputError(f"a front belongs to one {kind.noun}; give compare several as courses=[...]")
        if simulator_of(env).variations.random_rho:
            raise InputError("compare sets rho itself, so random_rho must be off")


def _usual_agents(plant: Any, environments: Mapping[str, gym.Env]) -> list[str]:
    if not simulator_of(next(iter(environments.values()))).tasks:
        raise InputError("this environment has no MOCP for our agents; give agents=, or use ProblemWrapper")
    preview = ["emompc-preview"] if all(map(_has_shipped_preview, environments.values())) else []
    return ["emompc", *preview, "nmpc", *(PLANTS[plant].rivals if isinstance(plant, str) else ())]


def _environments(plant: Any, courses: Any, options: dict[str, Any]) -> dict[str, gym.Env]:
    if not isinstance(plant, str):
        if courses is not None or options:
            raise InputError("courses and options go with a plant's name, such as 'race'; an environment has its own")
        return {name_of(env := described(plant)): env}
    identifier, kind = PLANTS[choice("plant", plant, PLANTS)].identifier, PLANTS[plant].course_kind
    if courses is not None and kind is None:
        raise InputError(f"the plant {plant!r} has no courses")
    if isinstance(courses, str | os.PathLike) or not (courses is None or isinstance(courses, Sequence)):
        courses = [courses]
    made = [gym.make(identifier, **options | each) for each in [{kind.noun: c} for c in courses or ()] or [{}]]
    return dict(zip(_distinct(list(map(name_of, made))), made, strict=True))


def _has_shipped_preview(env: gym.Env) -> bool:
    task = simulator_of(env).tasks.get("preview")
    return task is not None and shipped_library(task.recipe) is not None


def named_agents(agents: Any) -> dict[str, Any]:
    if not isinstance(agents, Mapping):
        listed = list(agents) if isinstance(agents, list | tuple) else [agents]
        names = [Path(a).name if isinstance(a, str) else getattr(a, "__name__", type(a).__name__) for a in listed]
        agents = dict(zip(_distinct(names), listed, strict=True))
    return {str(name): find_agent(agent) for name, agent in agents.items()}


def _unfiltered(agent: Any) -> Any:
    """A factory of that agent without its safety filter. One that keeps its filter fails, and is reported so."""

    def make(env: gym.Env) -> Any:
        takes_it = is_factory(agent) and "safety_filter" in inspect.signature(agent).parameters
        made = agent(env, safety_filter=False) if takes_it else agent(env) if is_factory(agent) else agent
        if getattr(made, "safety_filter", False):
            raise InputError("it was made with its safety filter; give its class, or make it with safety_filter=False")
        return made

    return make


def _distinct(names: list[str]) -> list[str]:
    return [f"{name} ({names[: i + 1].count(name)})" if names.count(name) > 1 else name for i, name in enumerate(names)]


def sweep_one(
    env: gym.Env, course: str, name: str, agent: Any, rhos: Sequence[Any], seeds: list[int], rules: Rules
) -> Iterator[Run]:
    plant = unwrap(env)
    own_rho = plant.rho
    try:
        adapted = Adapted(agent(env) if is_factory(agent) else agent, plant)
    except Exception as error:  # whatever one agent does, the others' results are kept
        yield from (Run.failed(name, course, None, seed, error) for seed in seeds)
        return
    for rho in rhos if adapted.takes_rho or simulator_of(env).variations.observe_rho else [None]:
        for seed in seeds:
            try:
                run = _run(env, course, name, adapted, rho, seed, rules)
            except Exception as error:
                run = Run.failed(name, course, rho, seed, error)
            finally:
                plant.rho = own_rho
            yield run


@interruptible
def _run(env: gym.Env, course: str, name: str, agent: Adapted, rho: Any, seed: int, rules: Rules) -> Run:
    if rho is not None:
        agent.rho = unwrap(env).rho = rho
    agent.reset()
    agent(env.reset(seed=seed)[0])  # a first call may compile, which is no decision time
    durations: list[float] = []

    def timed(observation: np.ndarray, info: Any, act: Any = agent.act, now: Any = time.perf_counter) -> Any:
        arguments = (observation, info) if agent.takes_info else (observation,)
        start = now()
        action = act(*arguments)
        durations.append(now() - start)
        return action

    agent.reset()
    return Run.of(name, course, rho, seed, rollout(env, timed, seed=seed), np.array(durations), rules)
