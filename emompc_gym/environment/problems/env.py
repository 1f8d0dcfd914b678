"""The Gymnasium environments of a user's own problem: single and batched."""

import copy
import difflib
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from ...common.checks import Floats, Singles, choice, finite_array, whole
from ...errors import InputError
from ...explicit.axes import unit_ranges
from ...explicit.fitted.settings import fit_settings
from ...explicit.loop.base import ClosedLoop
from ...explicit.loop.model import ModelLoop
from ...explicit.loop.starts import StartSource, given_values
from ...explicit.pipeline import Pipeline
from ...explicit.recipe import Recipe
from ...problem.problem import Problem, check_problem
from ...problem.series import Series, checked_series, window, with_ranges
from ...problem.transcription import own_parameter_names, own_parameters
from ..agent.stages import pipeline_for
from ..batch import BatchedPlantEnv
from ..declarations import Sensing, Sensors
from ..random_numbers import SEEDS, first_seed
from ..simulator import Simulator
from ..single import MOPlantEnv, PlantEnv
from ..stepping import SEED, STEPS
from ..task import Task
from ..variations import Variations
from .loop import ProblemLoop
from .plant import Endings, ProblemPlant, factor_on
from .starts import Start, StartSampler, ahead, checked_ranges, checked_start

_PACKAGE = "emompc_gym.environment"
_MOST_OBSERVED = 5000  # entries, each of which takes some milliseconds to compile


class ProblemEnv(PlantEnv, built_in=True):
    """The plant that a `Problem` describes. See docs/own-problem.md.

    The observation is the state or the sensors, the parameters, and each forecast's values at the problem's
    `forecast_times`. The action is the control, scaled to [-1, 1]. Each objective's reward is minus the step's running
    cost, and on the last step minus its terminal cost too. `gymnasium.make_vec(env.spec, n)` gives a compiled batch.

    An episode that lasts for `max_steps` is truncated, and is a success, unless there is an ending named "finished". A
    state that is NaN or beyond ±1e15 ends it as "diverged". Failing early must not look cheap, so a failure is also
    charged for each step that remains: the highest cost within the ranges, or the mean cost so far if that is more.

    The last info has "finished", "ending", the "objectives" of the steps that were made, and the greatest "violation"
    of a hard constraint, in its own units. At `sensor_noise=1`, each state's noise is 0.5% of its range.

    In `grid`, a range may be given for a whole vector or forecast by its name, with numbers or columns as its ends. A
    forecast without one gets the range of its series. With lists and ranges mixed, the adaptive grid aims for an error
    of 1% of the control's range within about 5,000 nodes, unless `tolerance` or `max_nodes` is given.

    Args:
        problem: the `Problem`, whose model is also the plant.
        grid: where the plant operates: a range {"from": a, "to": b} for each coordinate, by default -1 to 1. The build
            then chooses the kind of library. With a list of nodes among its axes, the library is a grid.
        start: the state in which every episode begins, as a list. Without one, it is drawn from the middle half of the
            grid's range, and moved at random by the symmetries. A dict may give some states a value, or
            (lowest, highest) to draw from.
        parameters: their values as a list; by default they are drawn like the start. A dict may give some of them a
            value, or (lowest, highest) to draw from.
        forecast: for each of the problem's forecasts a series, with one value a sample; its last value holds on. Given
            lists of series, each episode draws one. By default it is drawn from the grid's range.
        max_steps: the episode's length.
        rho: the preference that weights the reward; by default the objectives weigh the same.
        render_mode: None; it has no picture of a single step.
        plant: a problem with the same names, whose dynamics are simulated in place of the model's.
        endings: a function of the states and parameters by name, which gives named conditions that end an episode:
            `lambda now: {"fell": now.z < -3}`. Only "finished" is a success.
        sensors: a function of the same kind, which gives what is observed in the state's place:
            `lambda now: {"level": Sensor(now.h, 0, 25, noise=0.1)}`. Our agents then estimate the state.
        options: sensor_noise, action_delay, random_rho, observe_rho, and `mismatch` with factors on the parameters that
            the observation does not show (docs/training.md); and further arguments of the library's `Recipe`.

    Example:
        >>> from emompc_gym.examples import planar_quadrotor
        >>> problem = planar_quadrotor.problem()
        >>> ranges = {name: {"from": -1, "to": 1} for name in problem.state_names} | {"mass": 0.5}
        >>> env = ProblemEnv(problem, ranges, max_steps=50)
        >>> env.reset(seed=0)[0].shape, env.action_space.shape
        ((7,), (2,))
    """

    metadata: dict[str, Any] = {"render_modes": []}  # noqa: RUF012 (Gymnasium's own)
    _in_batch: ClassVar[bool] = False

    def __init__(
        self,
        problem: Problem,
        grid: Mapping[str, Any] | None = None,
        *,
        start: ArrayLike | Mapping[str, Any] | None = None,
        parameters: ArrayLike | Mapping[str, Any] | None = None,
        forecast: Mapping[str, Any] | None = None,
        max_steps: int = 200,
        rho: Any = None,
        render_mode: str | None = None,
        plant: Problem | None = None,
        endings: Endings | None = None,
        sensors: Sensors | None = None,
        **options: Any,
    ) -> None:
        if not check_problem(problem).state_names:
            raise InputError("a problem without a state has nothing to simulate; use solve_pareto")
        if (seen := len(problem.state_names) + len(problem.parameter_names)) > _MOST_OBSERVED:
            raise InputError(
                f"the observation would have {seen:,} entries, and the limit is {_MOST_OBSERVED:,}. "
                "Give a forecast's values at fewer forecast_times"
            )
        varied = {name: options.pop(name) for name in Variations.DEFAULTS if name in options}
        for name in options:
            if difflib.get_close_matches(name, list(Variations.DEFAULTS), cutoff=0.8):
                choice("option", name, Variations.DEFAULTS)
        given = {"state": start, "parameters": parameters}
        ranges = checked_ranges(problem, *(each if isinstance(each, Mapping) else {} for each in given.values()))
        fixed = {key: each for key, each in given.items() if not isinstance(each, Mapping)}
        self._usual_start = checked_start(problem, fixed, "start")
        self._choices = [] if forecast is None else checked_series(problem, forecast)
        self._series: Series = self._choices[0] if self._choices else {}
        self._series_began = 0  # the step of the episode at which it has its first value

        episodes = {"max_steps": whole("max_steps", max_steps), "forecast": forecast}
        episodes["parameters"] = self._usual_start.get("parameters")
        task = Task(problem, _with_series(problem, grid, self._choices), **options)
        task.episodes = episodes | {"start": self._usual_start.get("state")}
        task.sensing = None if sensors is None else Sensing(problem, sensors)
        self._state_size, self._starts = (
            len(problem.state_names),
            StartSampler(task.recipe.problem, task.recipe.grid, ranges),
        )
        self._own_size = self._state_size + own_parameters(problem)
        columns = self._starts.tabulate(self._given({}), max_steps) if self._in_batch else {}
        simulated = ProblemPlant(task, max_steps, plant, endings, columns)
        self._truth, self._endings, self._varied = plant, endings, _in_plants_terms(problem, varied)
        super().__init__(simulated, rho=rho, render_mode=render_mode, **self._varied)
        self._draws_seed = any(varied.values())

        arguments = {"problem": problem, "start": start, "rho": rho, "parameters": parameters, "max_steps": max_steps}
        arguments |= {"grid": copy.deepcopy(grid)} | options | varied
        optional = {"forecast": forecast, "endings": endings, "plant": plant, "sensors": sensors}
        self._made_with: dict[str, Any] = arguments | {key: value for key, value in optional.items() if value}
        name, is_ours = type(self).__name__, self._is_built_in and not self._in_batch
        self.spec = EnvSpec(
            name,
            f"{_PACKAGE}:{name}" if is_ours else type(self),  # type: ignore[arg-type]
            vector_entry_point=f"{_PACKAGE}:Batched{name}" if is_ours else None,
            kwargs=dict(self._made_with),
            order_enforce=False,
            disable_env_checker=True,
        )

    def _loop(self, pipeline: Pipeline, task: Task, recipe: Recipe) -> ClosedLoop:
        is_plain = self.is_compiled and task is self.plant.task and pipeline.stages == ("TaskMapping",)
        if is_plain and self._truth is None and not self._draws_seed and self._is_model_of(recipe):
            return ModelLoop(recipe)
        if self.is_compiled and task.is_relaxed:
            return self._simulated(pipeline, recipe, is_disturbed=True, is_relaxed=True)
        return self.exact_loop(pipeline, recipe)

    def _fully_observed(self) -> "ProblemEnv":
        """Undisturbed, and without sensors."""
        left_out = {"sensors", "plant", *Variations.DEFAULTS}
        return ProblemEnv(**{name: value for name, value in self._made_with.items() if name not in left_out})

    def _nominal_loop(self, task: Task, recipe: Recipe) -> ClosedLoop | None:
        if task.sensing:
            twin = self._fully_observed()
            return twin._nominal_loop(twin.plant.task, recipe)
        return self._undisturbed_loop(pipeline_for(task._relaxed(), self._simulator, recipe), recipe)

    def exact_loop(self, pipeline: Pipeline, recipe: Recipe) -> ClosedLoop:
        if not self.is_compiled:
            return super().exact_loop(pipeline, recipe)
        return self._simulated(pipeline, recipe, is_disturbed=True)

    def _undisturbed_loop(self, pipeline: Pipeline, recipe: Recipe) -> ClosedLoop | None:
        is_model = recipe.fit and not (self._endings or self._starts.ranges)
        return None if is_model else self._simulated(pipeline, recipe, is_disturbed=False, is_relaxed=True)

    def _simulated(
        self, pipeline: Pipeline, recipe: Recipe, is_disturbed: bool, is_relaxed: bool = False
    ) -> ProblemLoop:
        truth, varied = (self._truth, self._varied) if is_disturbed else (None, {})
        task, steps, usual = self.plant.task, self.plant.max_steps, self._usual_start
        given = self._starts.ranges | given_values(task.problem, usual.get("state"), usual.get("parameters"))
        source = StartSource(task.recipe.problem, task.recipe.grid, given, self._choices, steps, as_reset=True)
        simulator = Simulator(
            ProblemPlant(task._relaxed() if is_relaxed else task, steps, truth, self._endings, {}), varied
        )
        return ProblemLoop(simulator, pipeline, source, recipe, is_seeded=self._draws_seed and bool(varied))

    def _is_model_of(self, recipe: Recipe) -> bool:
        """Whether its episodes are those that the recipe describes."""
        ranges = self.plant.task.recipe.grid.bounds
        if not recipe.fit or self._endings or self._starts.ranges or not np.array_equal(recipe.grid.bounds, ranges):
            return False
        episodes = {"start": self._usual_start.get("state"), "parameters": self._usual_start.get("parameters")}
        series = {name: [each[name] for each in self._choices] for name in self._choices[0]} if self._choices else None
        own = fit_settings(self.problem, episodes | {"max_steps": self.plant.max_steps, "forecast": series})
        return all(getattr(own, key) == getattr(recipe.fit, key) for key in self.plant.task.episodes)

    @property
    def parameters(self) -> Floats:
        """The problem's parameters. Set them as a whole, at any step; they then hold for later episodes too."""
        values = self._memory[self._state_size : self._own_size].copy()
        values.flags.writeable = False  # writing to a copy would do nothing, silently
        return values

    @parameters.setter
    def parameters(self, values: ArrayLike | Mapping[str, float]) -> None:
        self._usual_start |= self._check_options(
            {"parameters": values if isinstance(values, Mapping) else np.asarray(values)}
        )
        self._memory[self._state_size : self._own_size] = self._usual_start["parameters"]

    @property
    def forecast(self) -> Mapping[str, Floats]:
        """What is left of each series, from the present sample on.

        Set some or all, at any step: each then begins at that step, and later episodes begin with it too.
        `observation()` shows the change at once.
        """
        rests = {name: values[min(self._sample, len(values) - 1) :] for name, values in self._series.items()}
        return MappingProxyType(rests)

    @forecast.setter
    def forecast(self, series: Mapping[str, Any]) -> None:
        now = checked_series(self.problem, {**self.forecast, **series} if isinstance(series, Mapping) else series)
        if len(now) > 1:
            raise InputError("a running episode takes one series for each forecast, not a list of them")
        self._choices = [usual | {name: now[0][name] for name in series} for usual in self._choices or now]
        self._series, self._series_began = now[0], int(self._memory[STEPS])
        seen = window(self.problem, self._series, 0, self.problem.forecast.times)
        self._memory[self._own_size : self._own_size + len(seen)] = seen

    def observation(self, state: ArrayLike | None = None) -> Singles:
        """Observe again, with any change of `parameters` or `forecast` since the last step.

        Args:
            state: one to observe in place of the present. That changes nothing.

        Returns:
            (entries,) in float32.
        """
        if not self._started:
            raise ResetNeeded("call reset() before observation()")
        rows = self._memory[np.newaxis].copy()
        if state is not None:
            self.plant.state_of(rows)[:] = finite_array("state", state, self.state.shape)
        return self._simulator.observe(rows, self._weights[np.newaxis])[0]

    @property
    def _sample(self) -> int:
        return int(self._memory[STEPS]) - self._series_began

    def step(self, action: Any) -> tuple[Singles, Any, bool, bool, dict[str, Any]]:
        if self._series:
            written = ahead(self.problem, self._series, self._sample)
            self._memory[len(self.plant.states) - len(written) : len(self.plant.states)] = written
        return super().step(action)

    def get_state(self) -> dict[str, Any]:
        own = {"parameters": copy.copy(self._usual_start.get("parameters"))}
        if self.problem.forecast.names:
            own["forecast"] = copy.deepcopy((self._choices, self._series, self._series_began))
        return super().get_state() | own

    def set_state(self, snapshot: Mapping[str, Any]) -> Singles:
        if not isinstance(snapshot, Mapping):
            return super().set_state(snapshot)  # which says what is wrong
        usual = self._check_options({"state": self._usual_start.get("state"), "parameters": snapshot.get("parameters")})
        try:
            kept: Any = snapshot["forecast"] if self.problem.forecast.names else ([], {}, 0)
            choices, series, began = kept
            *choices, series = (checked_series(self.problem, each)[0] if each else {} for each in (*choices, series))
            began = whole("step", began, low=0)
        except (KeyError, TypeError, ValueError):
            raise InputError("the snapshot's forecast is missing or damaged") from None
        observation = super().set_state({k: v for k, v in snapshot.items() if k not in ("parameters", "forecast")})
        self._usual_start, self._choices, self._series, self._series_began = usual, choices, series, began
        return observation

    def _check_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        return checked_start(self.problem, options)

    def _given(self, options: Mapping[str, Any]) -> dict[str, Any]:
        return ({"forecast": self._choices} if self._choices else {}) | self._usual_start | dict(options)

    def _draw(self, options: Mapping[str, Any], rng: np.random.Generator) -> tuple[Start, Floats]:
        """With the plant's whole state."""
        (start,), state = self._starts.draw(self._given(options), rng), np.zeros(len(self.plant.states))
        state[: len(start.point)] = start.point
        return start, state

    def _start(self, options: dict[str, Any], own_seed: int | None = None) -> Singles:
        start, state = self._draw(options, self.np_random)
        self._series, self._series_began, self._seeded_by = start.series, 0, self.np_random
        if self._draws_seed:  # otherwise its start is all that is random
            self._memory[SEED] = self.np_random.integers(SEEDS) if own_seed is None else first_seed(own_seed)
        return super()._start({"state": state})


class MOProblemEnv(MOPlantEnv, ProblemEnv, built_in=True):
    """`ProblemEnv` whose reward is a vector, with an entry for each objective. It takes the same arguments."""


class _Row(ProblemEnv, built_in=True):
    _in_batch = True


class _MORow(MOProblemEnv, built_in=True):
    _in_batch = True


class BatchedProblemEnv(BatchedPlantEnv, built_in=True):
    """Many rows of `ProblemEnv`. It takes the arguments of `BatchedPlantEnv`, and by name those of `ProblemEnv`.

    After `reset(seed=s)`, row i's first episode is the single environment's after `reset(seed=s + i)`. When a row
    resets by itself, it draws its start from 8,192 fixed ones.
    """

    kind: ClassVar[type[PlantEnv]] = _Row
    _single: ProblemEnv

    def _begun(self, options: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
        if "forecast" in options:
            raise InputError("a batch follows the series that it was made with; make another for other ones")
        start, state = self._single._draw(options, rng)
        if start.series:
            state[len(start.point)] = start.number * len(self._single.plant.table(None)["samples"])
        return {"state": state}


class BatchedMOProblemEnv(BatchedProblemEnv, built_in=True):
    """`BatchedProblemEnv` whose rewards have the shape (rows, objectives). It takes the same arguments."""

    kind = _MORow


def _with_series(problem: Problem, grid: Mapping[str, Any] | None, choices: list[Series]) -> Mapping[str, Any] | None:
    if not choices:
        return grid
    knots = set(problem.forecast.knots)
    others = {name: axis for name, axis in unit_ranges(problem).items() if name not in knots}
    return with_ranges(problem, others if grid is None else grid, choices)


def _in_plants_terms(problem: Problem, varied: dict[str, Any]) -> dict[str, Any]:
    if varied.get("random_start") or varied.get("random_course"):
        raise InputError("a ProblemEnv has no course, and its start is random unless start= is given")
    if not isinstance(factors := varied.get("mismatch"), Mapping):
        return varied
    if factors and not (names := own_parameter_names(problem)):
        raise InputError("mismatch takes factors on the problem's parameters, and it has none; give plant= instead")
    return varied | {"mismatch": {factor_on(choice("parameter", name, names)): each for name, each in factors.items()}}
