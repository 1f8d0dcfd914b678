"""A plant as a Gymnasium environment, whose step is one compiled call."""

import copy
import functools
import inspect
import itertools
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import load_env_creator
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from ..codegen.jit import direct
from ..codegen.reference import pinned
from ..common.checks import DOUBLE, SINGLE, Floats, Singles, choice, finite_array, whole
from ..common.preference import rho_of, weights_of
from ..common.wrappers import register_text_conversion, with_step_limit
from ..errors import InputError
from ..explicit.loop.base import ClosedLoop
from ..explicit.pipeline import Pipeline
from ..explicit.recipe import Recipe
from .described import Described, find_described
from .loops.bridge import Bridge
from .loops.compiled import PlantLoop
from .loops.copied import CopiedLoop
from .plant import Plant
from .random_numbers import SEEDS
from .settings import Settled
from .simulator import Simulator
from .stepping import BAD_ACTION, NEWS, SEED, TIME_LIMIT, Row, advance_row
from .task import Task
from .variations import Variations

_ARRAY = np.ndarray
_BLANKS = 32
_SNAPSHOT = {"environment", "memory", "started", "weights", "random", "seed"}

register_text_conversion()


class _Stepper:
    """What `PlantEnv.step` needs, made ready.

    Attributes:
        blanks: gives a new observation and vector reward. They are rows of larger arrays, as those are quicker to make.
        of_singles: `advance_row` for a float32 action.
    """

    def __init__(self, row: Row, observed: int) -> None:
        self.row, self._pin = row, pinned(row)
        self.address, vector = self._pin.ctypes.data, np.zeros(1, SINGLE)
        self.of_singles = direct(advance_row, vector, vector, vector, self.address)
        shapes = (_BLANKS, observed), (_BLANKS, len(row.weights))
        blocks = (zip(*(np.empty(shape, SINGLE) for shape in shapes), strict=True) for _ in itertools.count())
        self.blanks = itertools.chain.from_iterable(blocks)


class PlantEnv(Settled, gym.Env[Singles, Singles], Described, built_in=True):
    """The environment of a `Plant`. The reward is the sum of the plant's rewards, weighted by `rho`.

    Args:
        plant: a `Plant`; or its class, or "module:Class", whose arguments are then among the options.
        rho: by default the objectives weigh the same.
        render_mode: None, "rgb_array" or "human", if the plant draws frames.
        options: random_start, random_course, random_rho, observe_rho, sensor_noise, action_delay, wind, gusts and
            mismatch (docs/training.md).

    Attributes:
        problem: the problem of the plant's usual task; None if it has no task.
        h: the sample time.
        observation_names: the name of each entry of the observation.
        courses: the tracks or routes that it may drive.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 20}  # noqa: RUF012
    plant: Any
    _simulator: Simulator
    _spec: Any = None

    def __init__(
        self, plant: Plant | type[Plant] | str, *, rho: Any = None, render_mode: str | None = None, **options: Any
    ) -> None:
        self.plant = plant = _as_plant(load_env_creator(plant) if isinstance(plant, str) else plant, options)
        modes = self.metadata["render_modes"] if plant.draws_frames else []
        if render_mode is not None and not modes:
            raise InputError("this environment does not render; draw a rollout with its plot() method")
        self.render_mode = render_mode and choice("render_mode", render_mode, modes)
        self._simulator = simulator = Simulator(plant, options)
        self.metadata = self.metadata | {"render_modes": modes, "render_fps": max(1, round(1 / plant.h))}
        self.h, self.courses, self.observation_names = plant.h, plant.courses, simulator.legend.names
        self.problem: Any = next((task.problem for task in simulator.tasks.values()), None)
        self.reward_dim = count = simulator.legend.objectives
        self._weights = np.zeros(count)
        self.rho = np.full(count, 1 / count) if rho is None else rho
        self._action_shape = (len(plant.inputs),)
        self.action_space = gym.spaces.Box(-1, 1, self._action_shape, plant.action_type)
        self.observation_space = gym.spaces.Box(*simulator.bounds.astype(SINGLE))
        self.reward_space = gym.spaces.Box(-plant.reward_limit, plant.reward_limit, (count,), np.float32)
        self._memory = np.zeros(len(simulator.slots))  # all that changes in an episode
        self._started = False
        self._seeded_by: Any = None  # the generator that the episodes' seeds come from
        self._window: Any = None
        self._stepper: _Stepper | None = None  # from the first step on
        self.is_compiled = self._is_built_in  # a subclass may step in its own way
        self._settle(plant)

    @property
    def spec(self) -> Any:
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        self._spec = with_step_limit(spec, self._simulator.most_steps) if spec and hasattr(self, "_simulator") else spec

    @property
    def rho(self) -> Any:
        """The preference that weights the reward."""
        return rho_of(self._weights)

    @rho.setter
    def rho(self, rho: Any) -> None:
        self._weights[:] = weights_of(rho, self.reward_dim)

    @property
    def state(self) -> Floats:
        """A copy of the plant's state, in SI units."""
        return self.plant.state_of(self._memory).copy()

    @property
    def course(self) -> Any:
        """The track or route that is being driven; None for a plant without courses."""
        return self._simulator.course_of(self._memory)

    def value(self, name: str) -> float:
        """Read one of the plant's numbers.

        Args:
            name: of a state, an input, a varying parameter or a total.

        Returns:
            Its present value.
        """
        return float(self._memory[self._simulator.slots[choice("name", name, self._simulator.slots)]])

    def observation(self, state: ArrayLike) -> Singles:
        """Observe any state, such as that of another simulator. It changes nothing, and adds no noise.

        Args:
            state: as for a reset. The hot lap's may leave out its last entry.

        Returns:
            The observation there, on the present course.
        """
        row = self._bridge.located(self._bridge.checked(finite_array("state", state)), self._memory)
        return self._bridge.simulator.observe(row[np.newaxis], self._weights[np.newaxis])[0]

    def command(self, action: ArrayLike, state: ArrayLike | None = None) -> dict[str, float]:
        """Translate an action for another simulator, or for a real vehicle.

        Args:
            action: (inputs,), from -1 to 1.
            state: as for `observation`; by default this environment's. What a pedal gives depends on the speed.

        Returns:
            On a track the "steering" angle in rad, and on a route the wheels' "torque" in N m; and the "acceleration"
            in m/s² that is to be expected.
        """
        given = self._bridge.checked(self.state if state is None else finite_array("state", state))
        return self._bridge.command_for(given, finite_array("action", action, self._action_shape))

    @functools.cached_property
    def _bridge(self) -> Bridge:
        if self.plant.ruled_by_problem:
            raise InputError("a ProblemEnv has no command: its action is the control, with control_bounds as -1 and 1")
        return Bridge(self._simulator)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: of all that is random in this episode and the following ones.
            options: "state" to start from; "course", an index into `courses`; "random_start". A `ProblemEnv` takes
                "state", "parameters" and "forecast". Both take "seed" in place of the argument.

        Returns:
            The observation, (entries,) in float32, and an empty info.
        """
        seed, others = split_seed(seed, options)
        checked = self._check_options(others or {})
        super().reset(seed=seed)
        observation, self._started = self._start(checked, (options or {}).get("seed")), True
        if self.render_mode == "human":
            self.render()
        return observation, {}

    def _check_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        return self._simulator.checked_options(options)

    def _start(self, options: dict[str, Any], own_seed: int | None = None) -> Singles:
        if self._seeded_by is not self.np_random:  # later episodes count on from the first, as a batch's do
            self._memory[SEED], self._seeded_by = self.np_random.integers(SEEDS), self.np_random
        rows, weights = self._memory[np.newaxis], self._weights[np.newaxis]
        return self._simulator.restart(rows, weights, np.zeros(1, int), [options])[0]

    def step(self, action: Any) -> tuple[Singles, Any, bool, bool, dict[str, Any]]:
        """Move on by one sample.

        Args:
            action: (inputs,), from -1 to 1. A value beyond that is clipped.

        Returns:
            Gymnasium's observation, reward, terminated, truncated and info. The info has "vector_reward", and on the
            last step "finished", "ending" and "objectives".
        """
        stepper = self._stepper
        if stepper and type(action) is _ARRAY and action.dtype is SINGLE and action.ndim == 1:
            kernel = stepper.of_singles
        else:
            action, stepper, kernel = self._checked(action), self._linked(), advance_row
        observation, rewards = next(stepper.blanks)
        reward = kernel(action, observation, rewards, stepper.address)
        if self.render_mode == "human":
            self.render()
        if reward is not None:
            return observation, reward, False, False, {"vector_reward": rewards}
        event, reward = int(stepper.row.outcome[0]), float(stepper.row.outcome[1])
        if event == BAD_ACTION:
            raise InputError(f"action must be finite, not {self._checked(action)}")
        simulator, info = self._simulator, dict[str, Any](vector_reward=rewards)
        if event > NEWS:
            info |= {"finished": event == simulator.world.success, "ending": str(simulator.endings[event])}
        info |= simulator.info(self._memory, simulator.news, simulator.report if event > NEWS else [])
        return observation, reward, event not in (NEWS, TIME_LIMIT), event == TIME_LIMIT, info

    def _checked(self, action: Any) -> np.ndarray:
        ready = type(action) is _ARRAY and action.shape == self._action_shape
        if not (ready and (action.dtype is SINGLE or action.dtype is DOUBLE)):
            action = finite_array("action", action)
            if action.shape != self._action_shape:  # nor a batch of one
                raise InputError(f"action must have shape {self._action_shape}, not {action.shape}")
        return action

    def _linked(self) -> "_Stepper":
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        if self._stepper is None:
            row = Row(self._simulator.address, self._weights, self._memory, np.zeros(2))
            self._stepper = _Stepper(row, len(self.observation_names))
        return self._stepper

    def render(self) -> Any:
        """Draw the present moment. With `render_mode="human"` every step does that by itself, in a window.

        Returns:
            With `render_mode="rgb_array"` a picture, which for our plants has the shape (448, 720, 3); otherwise None.
        """
        if self.render_mode is None:
            gym.logger.warn("render() does nothing without a render_mode; give one when making the environment")
            return None
        if not self._started:
            raise ResetNeeded("call reset() before render()")
        frame = self.plant.frame(dict(zip(self._simulator.slots, self._memory, strict=True)), self.course, self.rho)
        if self.render_mode == "rgb_array":
            return frame
        from ..common.canvas import Window

        self._window = self._window or Window(self.h)
        return self._window.show(frame)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            self._window.close()
            self._window = None

    def _snapshot(self) -> tuple[Floats, Floats, Floats]:
        seen = self._simulator.observe(self._memory[np.newaxis], self._weights[np.newaxis])[0]
        return self.state, seen, self._memory[[self._simulator.slots[name] for name in self.plant.violation_totals]]

    def _loop(self, pipeline: Pipeline, task: Task, recipe: Recipe) -> ClosedLoop:
        return self.exact_loop(pipeline, recipe)

    def exact_loop(self, pipeline: Pipeline, recipe: Recipe) -> ClosedLoop:
        if self.is_compiled:
            return PlantLoop(self._simulator, pipeline)
        return CopiedLoop(self.for_checks(), self._simulator, pipeline, self._simulator.most_steps)

    def _undisturbed_loop(self, pipeline: Pipeline, recipe: Recipe) -> ClosedLoop | None:
        return PlantLoop(Simulator(self.plant, {"random_start": self._simulator.variations.random_start}), pipeline)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None, "_stepper": None}

    def get_state(self) -> dict[str, Any]:
        """Save all that changes, the random generator included.

        Returns:
            A snapshot for `set_state`. It serves within one version of the package.
        """
        return {
            "environment": self._simulator.identity,
            "memory": self._memory.copy(),
            "started": self._started,
            "weights": self._weights.copy(),
            "random": copy.deepcopy(self.np_random.bit_generator.state),
            "seed": self._np_random_seed,
        }

    def set_state(self, snapshot: Mapping[str, Any]) -> Singles:
        """Go back to an earlier moment.

        Args:
            snapshot: from `get_state` of this environment, or of one made alike.

        Returns:
            The observation at that moment.
        """
        if not isinstance(snapshot, Mapping) or set(snapshot) != _SNAPSHOT:
            raise InputError(
                "set_state takes what get_state returned; to start from a state, use reset(options={'state': x})"
            )
        memory, weights = self._simulator.restored(snapshot, self._memory.shape, self._weights.shape)
        try:
            generator = np.random.Generator(getattr(np.random, snapshot["random"]["bit_generator"])())
            generator.bit_generator.state = snapshot["random"]
        except (AttributeError, LookupError, TypeError, ValueError):
            raise InputError("the snapshot's random generator is damaged") from None
        self._memory, self._weights, self._started = memory, weights, bool(snapshot["started"])
        self._np_random, self._np_random_seed, self._stepper = generator, snapshot["seed"], None
        self._seeded_by = generator if self._started else None
        return self._simulator.observe(memory[np.newaxis], weights[np.newaxis])[0]


class MOPlantEnv(PlantEnv, built_in=True):
    """`PlantEnv` whose reward is a vector, as in MO-Gymnasium. It takes the same arguments."""

    def step(self, action: Any) -> tuple[Singles, Any, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = super().step(action)
        return observation, info["vector_reward"].copy(), terminated, truncated, info


def split_seed(seed: int | None, options: dict[str, Any] | None) -> tuple[int | None, dict[str, Any] | None]:
    """The arguments of a reset, with the option "seed" in its place. So one dict can name a whole episode."""
    if not isinstance(options, Mapping) or options.get("seed") is None:
        return seed, options
    return whole("seed", options["seed"], low=0), {key: each for key, each in options.items() if key != "seed"} or None


def _as_plant(plant: Any, options: dict[str, Any]) -> Plant:
    """It takes the plant's own arguments out of `options`."""
    if not isinstance(plant, Plant) and not (isinstance(plant, type) and issubclass(plant, Plant)):
        raise InputError(f"expected a Plant or its class, not {plant!r:.80}")
    own, kind = [], plant.course_kind
    if isinstance(plant, type):
        signatures = (inspect.signature(base) for base in plant.__mro__ if issubclass(base, Plant))
        named = (each for signature in signatures for each in signature.parameters.values())
        own = [*(each.name for each in named if "VAR" not in each.kind.name), *(kind.options if kind else ())]
    known = dict.fromkeys([*own, "rho", "render_mode", *Variations.DEFAULTS])
    arguments = {name: options.pop(name) for name in list(options) if choice("option", name, known) in own}
    if kind and options.get("random_course") and arguments.get(kind.noun) is None and own:
        arguments[kind.noun] = kind.for_training()
    return plant(**arguments) if isinstance(plant, type) else plant


def unwrap(env: Any) -> PlantEnv:
    """Or a wrapper of someone else's environment, which stands in for one."""
    if (found := find_described(env)) is None:
        advice = "; attach a problem to it with ProblemWrapper" if isinstance(env, gym.Env) else ""
        raise InputError(f"expected an emompc_gym environment, not {env!r:.80}{advice}")
    return found


def simulator_of(env: Any) -> Simulator:
    """For someone else's environment it is a `Description` and no more."""
    return unwrap(env)._simulator


def objective_count(env: Any) -> int:
    """Not `reward_dim`, which around someone else's environment is that of its own reward."""
    return simulator_of(env).legend.objectives


def name_of(env: Any) -> str:
    """Of the course that it is on, or else of its plant."""
    single = unwrap(env)
    return (single.course or single.plant).name
