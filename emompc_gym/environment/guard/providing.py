"""The guard of an environment: its model, a backup that fits it, and margins for its disturbances."""

import warnings
from typing import Any

import numpy as np

from ...common.checks import whole
from ...common.interrupts import interruptible
from ...errors import InputError, LibraryWarning, ModelWarning
from ...explicit.archive import checksum
from ...explicit.guard.backup import Backup
from ...explicit.guard.building import build_backup
from ...explicit.guard.decisions import GuardDecisions
from ...explicit.guard.keeping import cached, shipped_backups
from ...explicit.guard.margins import with_margins
from ...explicit.guard.model import GuardFunctions, GuardModel
from ...explicit.guard.trials import Ground
from ...explicit.loop.pool import Job, stage_bar
from ...explicit.validation.report import guard_shortfall
from ...pareto.solve import thread_count
from ..agent.stages import LONGEST_DELAY, sampled
from ..plant import Guarding, Plant
from ..problems.env import ProblemEnv
from ..problems.plant import ProblemPlant
from ..single import unwrap
from ..task import Task, choose_task
from .grounds import training_ground, trial_ground
from .plant_model import NominalPlant, PlantModel
from .problem_model import ProblemModel

_THOROUGH = 4  # times the usual trials, for a guard that is to serve every course


@interruptible
def guard_for(
    env: Any, task: Task | None = None, delay: int | None = None, stored: Backup | None = None, progress: bool = True
) -> GuardDecisions:
    """By default for the plant's first task, and the environment's own delay. `stored` serves if it fits the model."""
    env = unwrap(env)
    about, general = env._simulator, env.plant.guarding() if isinstance(env.plant, Plant) else None
    task = task or (choose_task(about.tasks) if about.tasks else None)
    delay = whole("delay, in steps,", about.variations.delay if delay is None else delay, low=0, high=LONGEST_DELAY)
    model = general.model if general else _checked(_model_of(env, task))
    functions = GuardFunctions(model, about.legend.names, delay)

    with stage_bar(progress) as bar:
        job = Job(thread_count(None, "native"), bar=bar, stage="Guard")
        known = [*([stored] if stored else []), *shipped_backups()]
        backup = next((each for each in known if each.fits(functions)), None) or _built(env, task, model, general, job)
        is_as_trained = general and env.is_compiled and not (delay or about.is_disturbed)
        if not is_as_trained and (ground := trial_ground(env, task)):
            backup = _with_margins_for(ground, functions, backup, job)
    _warn_if_broken(backup)
    return GuardDecisions(functions, backup)


def _model_of(env: Any, task: Task | None) -> PlantModel | ProblemModel:
    plant, about = env.plant, env._simulator
    if isinstance(plant, ProblemPlant):
        return ProblemModel(task or plant.task, about, plant.observed_endings())
    nominal = NominalPlant(plant) if isinstance(plant, Plant) else None
    if nominal and nominal.is_observed and not (task and task.problem.remembered):
        return PlantModel(nominal, about, task)
    if task is None:
        raise InputError(
            "a guard needs a model: a plant whose observation shows each of its states, or else a task. Someone else's "
            "environment needs a ProblemWrapper"
        )
    return ProblemModel(task, about, nominal.observed_endings() if nominal else {})


def _checked(model: PlantModel | ProblemModel) -> GuardModel:
    if not model.limits:
        unseen = f" It cannot predict {', '.join(model.unpredicted)}." if model.unpredicted else ""
        raise InputError(
            "there is nothing to guard: the problem has no hard inequality or limit on a rate, and the environment no "
            f"ending that is a failure.{unseen}"
        )
    if model.unpredicted:
        warnings.warn(
            f"the guard does not keep {', '.join(map(repr, model.unpredicted))}. It keeps inequalities and endings "
            "that depend on the observed state alone, and no equalities or terminal constraints",
            ModelWarning,
            stacklevel=5,
        )
    return model


def _built(env: Any, task: Task | None, model: GuardModel, general: Guarding | None, job: Job) -> Backup:
    if task and not isinstance(env.plant, Plant):  # someone else's environment is too slow, so its model stands in
        problem = sampled(task, task.recipe.problem, env.h, "a guard")
        stand_in = ProblemEnv(problem, dict(task.recipe.grid), max_steps=task.episodes["max_steps"])
        return _built(stand_in, None, _model_of(stand_in, None), None, job)

    if task and task.sensing:  # the backup learns from the true state
        twin = env._fully_observed()
        return _built(twin, None, _model_of(twin, None), None, job)

    functions, rng = GuardFunctions(model, env._simulator.legend.names), np.random.default_rng(0)
    if general is None:
        ground = training_ground(env)
        return cached(functions.identity + ground.identity, lambda: build_backup(functions, ground, job, rng))
    return cached(functions.prediction_identity, lambda: for_all_courses(env, job))


def for_all_courses(env: Any, job: Job) -> Backup:
    """Of a plant with a `guarding`. Its margins allow for the road's being known only roughly."""
    general, rng = env.plant.guarding(), np.random.default_rng(0)
    functions, ground = GuardFunctions(general.model, env._simulator.legend.names), general.ground()
    return with_margins(functions, build_backup(functions, ground, job, rng, _THOROUGH), ground, job, rng, _THOROUGH)


def _with_margins_for(ground: Ground, functions: GuardFunctions, backup: Backup, job: Job) -> Backup:
    ground = ground._replace(identity=f"{ground.identity} {functions.delay}")
    if backup.figures.get("ground") == ground.identity:
        return backup
    key = f"{checksum(backup.stored()[1]).hex()} {functions.identity} {ground.identity}"
    return cached(key, lambda: with_margins(functions, backup, ground, job, np.random.default_rng(0)))


def _warn_if_broken(backup: Backup) -> None:
    if fault := guard_shortfall(backup.figures):
        warnings.warn(f"the guard missed its check: {fault}. See docs/guard.md", LibraryWarning, stacklevel=5)
