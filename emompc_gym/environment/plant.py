"""The seam between a model and the environments that are made from it."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import casadi as ca
import numpy as np

from ..codegen.statements import Statement, Values
from ..common.checks import Floats, choice
from ..common.figures import Axes, Figure
from ..courses.finding import CourseKind
from ..errors import InputError
from ..explicit.guard.model import GuardModel
from ..explicit.guard.trials import Ground
from ..problem.integrators import runge_kutta
from ..problem.symbols import column
from .declarations import Meter, Sensor, declared
from .episode import Episode, Paths, Score
from .task import Task
from .variations import Now, Variations


class Routines(NamedTuple):
    start: Sequence[Statement]  # from a row of zeros
    step: Sequence[Statement]
    locate: Sequence[Statement] = ()  # after a reset has set the state


class Stretches(NamedTuple):
    """What the optimiser of schedules needs."""

    plant: "Plant"  # for one lap or trip
    starts: Floats  # where rho may switch, in m
    names: tuple[str, str, str]  # of the position, and of a comparison's objectives so far; users limit them by these
    trait: Values  # the one number that matters most for what follows, as a sum of named ones with their factors


class Guarding(NamedTuple):
    """A model whose guard serves all of a plant's courses."""

    model: GuardModel
    ground: Callable[[], Ground]  # courses of all kinds, to train it on


class Outline:
    """How a plant is controlled, scored and drawn. Someone else's environment has this much of one."""

    name: str
    states: Sequence[str]
    inputs: Sequence[str]
    score_names: Sequence[str]
    course_kind: ClassVar[CourseKind | None] = None
    courses: tuple[Any, ...] = ()
    action_bounds: tuple[Any, Any] = (-1, 1)
    action_type: Any = np.float32
    violation_totals: Sequence[str] = ()  # that hold the worst violation of each of a problem's constraints
    comparison_inches = (5.75, 5.75, 4.4)  # of its picture: the width of the fronts and of the rest, and the height
    slider_traces: Mapping[str, Sequence[str]] = {}  # observations by their panel's label; by default the states
    ruled_by_problem = False  # whether a comparison holds it to the constraints and ranges of its task

    def tasks(self) -> Mapping[str, Task]:
        """Give this for `EMOMPC` and `NMPC`.

        Returns:
            By name, each `Task` that can drive the plant. The first is the usual one.
        """
        return {}

    def score(self, episode: Episode) -> Score:
        """How `compare` counts an episode. By default by its `objectives`, with no rules.

        Args:
            episode: a `Rollout`.

        Returns:
            Its `Score`.
        """
        return Score(episode.objectives, {})

    def draw(self, episode: Episode, course: Any, figure: Figure) -> None:
        """The picture of an episode. By default its states, actions and preference against time.

        Args:
            episode: a `Rollout`.
            course: its track or route, or None.
            figure: the empty Matplotlib figure to draw into.
        """
        from .drawing import draw_episode

        figure.set_size_inches(9, 7)
        draw_episode(episode, figure, self.score_names, self.labels())

    def draw_comparison(self, fronts: Axes, lines: Axes, paths: Paths, course: Any, varied: Variations) -> None:
        """Into `lines`, the states that each agent went through. `fronts` shows the fronts already."""
        from .drawing import draw_first_state

        draw_first_state(self.labels()[0][0], lines, paths)

    def meters(self) -> Mapping[str, Meter]:
        """For a `Budget`, by the names that it takes."""
        return {name: Meter(i, lambda rewards, i=i: -rewards[i]) for i, name in enumerate(self.score_names)}  # type: ignore[misc]

    def labels(self) -> tuple[Sequence[str], Sequence[str], Any]:
        """For the usual pictures: of the states and of the inputs, and what the actions -1 and 1 stand for."""
        return self.states, self.inputs, (-1, 1)


class Plant(Outline, ABC):
    """A system with several objectives, declared by name in CasADi. See docs/own-plant.md.

    The methods that take `now` return expressions. `now.speed` is the symbol of the state, input,
    parameter or total that is named "speed". A subclass gives `rates` or `move`, `observe` and `rewards`.

    They run once, when the environment is made, and their results are compiled. So write `ca.if_else` and `ca.fmin`,
    not Python's `if` and `min`. These names are reserved: event, ending, steps, seed, course, own_course, random_start,
    steady_wind, max_steps and first_row. A state that is no longer finite ends an episode as "diverged".

    Attributes:
        h: the sample time.
        states, inputs: their names. Each input is an entry of the action, from -1 to 1.
        parameters: the names of what may differ from the model: "wind" in m/s, and factors for `mismatch`.
        report: the totals that the last step's info holds, with their types.
        max_steps: the episode's length; by default 200.
        substeps: Runge-Kutta steps in a sample; by default 1.
        reward_limit: rewards are clipped to ± this; by default 1e6.
    """

    h: float
    parameters: Sequence[str] = ()
    report: Mapping[str, type] = {}
    max_steps, substeps, reward_limit = 200, 1, 1e6
    draws_frames = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.draws_frames = any("frame" in vars(base) for base in cls.__mro__[: cls.__mro__.index(Plant)])

    def start(self, now: Now) -> Values:
        """Where an episode begins.

        Args:
            now: `now.uniform(i)` is the episode's i-th random number in [0, 1), and `now.random_start` is 1 under that
                option.

        Returns:
            By name, the states that do not begin at 0.
        """
        return {}

    def rates(self, now: Now) -> Values:
        """The differential equations.

        Args:
            now: the states, inputs and parameters.

        Returns:
            By name, d/dt of each state.
        """
        raise InputError(f"{type(self).__name__} needs the method rates or move")

    def move(self, now: Now) -> Values:
        """A model in discrete time, in place of `rates`. By default it is `substeps` Runge-Kutta steps of those.

        Args:
            now: the states, inputs and parameters.

        Returns:
            By name, each state one sample later.
        """
        rates, state = declared(self.rates, now), column([now[name] for name in self.states])
        if set(rates) != set(self.states):
            raise InputError(f"rates must give each of the states {', '.join(self.states)}; not {', '.join(rates)}")
        end, derivative = state, column([rates[name] for name in self.states])
        for _ in range(self.substeps):
            end = runge_kutta(lambda x: ca.substitute(derivative, state, x), end, self.h / self.substeps)
        return dict(zip(self.states, end.elements(), strict=True))

    @abstractmethod
    def observe(self, now: Now) -> Mapping[str, Sensor]:
        """What an agent sees.

        Args:
            now: the states and totals.

        Returns:
            By name and in order, a `Sensor` for each entry of the observation.
        """

    @abstractmethod
    def rewards(self, now: Now) -> Values:
        """What a step pays.

        Args:
            now: the values after the move.

        Returns:
            By each objective's name, the step's reward.
        """

    def endings(self, now: Now) -> Values:
        """What ends an episode. "finished" is the success; a plant without it succeeds by lasting for `max_steps`.

        Args:
            now: the values after the move.

        Returns:
            Conditions by name. The first that holds names the ending.
        """
        return {}

    def totals(self, now: Now) -> Values:
        """What an episode counts. By default each objective sums minus its rewards.

        A total with a reward's name takes that sum's place. So a reward can be shaped, while the true cost is reported.

        Args:
            now: the values after the move, with the totals so far. Each begins at 0.

        Returns:
            By name, the new totals.
        """
        return {}

    def command(self, now: Now) -> Values:
        """For `PlantEnv.command`. By default each input as it is.

        Args:
            now: the states and inputs.

        Returns:
            By name, what the action asks of the plant, in SI units.
        """
        return {name: now[name] for name in self.inputs}

    def frame(self, values: Mapping[str, float], course: Any, rho: Any) -> np.ndarray:
        """Give this for `render`.

        Args:
            values: the plant's present numbers, by name.
            course: the track or route, or None.
            rho: the environment's preference.

        Returns:
            A picture of the shape (height, width, 3), in uint8.
        """
        raise NotImplementedError

    @functools.cached_property
    def name(self) -> str:  # type: ignore[override]
        return type(self).__name__.removesuffix("Plant").lower()

    @functools.cached_property
    def score_names(self) -> Sequence[str]:  # type: ignore[override]
        """Of the objectives of `score`, for tables and pictures. By default those of the rewards."""
        return tuple(self.rewards(Now(Variations(self.parameters, {}), self.derived)))

    # What follows is for the package's own plants.

    position_share: str | None = None  # the observation that tells how far along its course the plant is
    news: Mapping[str, type] = {}  # as `report`, for each step on which the derived value "has_news" holds
    given_states: int | None = None  # how many of them another simulator has; by default all
    never_nan = False  # which spares the check for a state that has diverged, and makes fmin and fmax faster

    def best_scores(self, course: Any) -> Floats | None:
        """The points of the true front without disturbances, if that can be found."""
        return None

    def state_of(self, rows: Floats) -> Floats:
        """What an environment shows as its state, from rows of its memory."""
        return rows[..., : len(self.states)]

    def derived(self, now: Now) -> Values:
        """Expressions that the other methods then find in `now`."""
        return {}

    def routines(self, now: Now) -> Routines:
        """All that a reset and a step do. A plant on a course adds the statements that find its place there."""
        return Routines([of_states(self, declared(self.start, now))], [of_states(self, declared(self.move, now))])

    def constants(self, course: Any) -> Mapping[str, float]:
        """Numbers that hold throughout an episode on that course."""
        return {"max_steps": self.max_steps}

    def table(self, course: Any) -> Mapping[str, Floats]:
        """Columns for `now.table_rows`. The course's rows begin at `now.first_row`."""
        return {}

    def state_bounds(self, course: Any) -> Mapping[str, tuple[float, float]]:
        """Of a state that a reset is given."""
        return {}

    def place(self, state: Floats, course: Any) -> Values:
        """For such a state, numbers that the routine `locate` starts from."""
        return {}

    def guarding(self) -> Guarding | None:
        """None if a guard predicts with the plant itself, or with its task's problem."""
        return None

    def stretches(self, course: Any) -> Stretches:
        """For `ScheduleOptimiser`: where rho may switch, and which of the plant's numbers to compare there."""
        raise InputError(f"a schedule is optimised along the stretches of a course, and {type(self).__name__} has none")


def of_states(plant: Plant, values: Values) -> Values:
    """A misspelt state would otherwise pass for a new name."""
    return {choice("state", name, plant.states): value for name, value in values.items()}
