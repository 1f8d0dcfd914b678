"""What a release promises: its names, arguments and flags, and the numbers of seeded runs.

`python tests/release_record.py` adds what is new to the record in tests/data. Run the tests first: it changes no
number, but it takes today's arguments and attributes for a superset of those that are there.
"""

import contextlib
import functools
import importlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import click
import gymnasium as gym
import numpy as np
from emompc_gym.controllers import EMOMPC, NMPC, RhoAction, ScheduleOptimiser
from examples import CART_GRID, cart, linear_quadratic, puck
from plants import Room, Thermostat, heavier, rate_limited

import emompc_gym
from emompc_gym import MOProblemEnv, PlantEnv, ProblemEnv, compare, controllers, rollout, validate
from emompc_gym.cli import emompc, main
from emompc_gym.cruise import Route, global_front
from emompc_gym.problem import Rotation
from emompc_gym.race import RaceProblem, Track

DATA = Path(__file__).parent / "data"
INTERFACE, NUMBERS = DATA / "released.json", DATA / "released.npz"
PACKAGES = ["", ".controllers", ".cruise", ".environment", ".evaluation", ".explicit", ".export", ".pareto"]
PACKAGES += [".hotlap", ".problem", ".race"]
_PLAIN = (int, float, str)
_NOT_FOR_USERS = {"emompc_gym.Library", "emompc_gym.explicit.Library"}  # its constructor took private types only


def _arguments(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]


def _members(found):
    """Those of the standard library's and Gymnasium's base classes are not ours to keep."""
    kind = found if isinstance(found, type) else type(found)
    foreign = {name for base in kind.__mro__ if not base.__module__.startswith("emompc_gym") for name in vars(base)}
    return [name for name in dir(found) if name[0] != "_" and name not in foreign]


def _instances():
    ids = [name for name in gym.registry if name.startswith("emompc_gym/")]
    made = {name: gym.make(name).unwrapped for name in ids} | {f"{name} x 2": gym.make_vec(name, 2) for name in ids}
    race = made["emompc_gym/RaceTrack-v0"]
    agent = EMOMPC(race)
    others = [ProblemEnv(cart()), agent, agent.library, agent.library.recipe, agent.library.grid, race.problem]
    others += [race.track, Route.builtin("simple"), rollout(race, agent), RhoAction(race)]
    others += [NMPC(race), cart(), rate_limited(), PlantEnv(Room()), Room(), Thermostat()]
    return made | {f"a {type(each).__name__}": each for each in others}


def _flags(command, path):
    context = click.Context(command)
    if isinstance(command, click.Group):
        commands = (command.get_command(context, name) for name in command.list_commands(context))
        return {key: value for each in commands for key, value in _flags(each, f"{path} {each.name}").items()}
    return {
        f"{path} {flag}": [p.type.name, p.multiple, p.required, p.default if type(p.default) in _PLAIN else None]
        for p in command.params
        for flag in (*p.opts, *p.secondary_opts)
    }


def interface():
    arguments = {}
    for package in (importlib.import_module(f"emompc_gym{name}") for name in PACKAGES):
        for name in package.__all__:
            found, path = getattr(package, name), f"{package.__name__}.{name}"
            arguments[path] = [] if path in _NOT_FOR_USERS else _arguments(found)
            if isinstance(found, type):
                arguments |= {f"{path}.{each}": _arguments(getattr(found, each)) for each in _members(found)}
    specs = [spec for name, spec in gym.registry.items() if name.startswith("emompc_gym/")]
    return {
        "arguments": arguments,
        "attributes": {name: _members(found) for name, found in _instances().items()},
        "flags": _flags(emompc, "emompc"),
        "entry points": {spec.id: [spec.entry_point, spec.vector_entry_point] for spec in specs},
    }


def _flat(value):
    """All the numbers of a result. Text counts by its letters, so that a key or an ending cannot change unseen."""
    if isinstance(value, dict):
        return np.hstack([[], *(_flat([key, value[key]]) for key in sorted(value))])
    if isinstance(value, str):
        return np.array([sum(value.encode())], float)
    if isinstance(value, list | tuple) or getattr(value, "dtype", np.dtype(float)).kind in "OU":
        return np.hstack([[], *map(_flat, value)])
    return np.array([] if value is None else value, float).ravel()


def _thinned(rows, count=12):
    return np.asarray(rows)[np.linspace(0, len(rows) - 1, count).astype(int)]


def _episode(env, agent, **reset):
    run = rollout(env, agent, **reset)
    series = run.states, run.observations, run.actions, run.rewards, run.vector_rewards
    return [len(run.actions), *map(_thinned, series), run.vector_rewards.sum(axis=0, dtype=float), run.info]


def _driven(plant, agent="EMOMPC", rho=0.6, reset=None, **options):
    env = gym.make(f"emompc_gym/{plant}-v0", **options)
    return _episode(env, getattr(controllers, agent)(env, rho), seed=3, options=reset)


def _stored_hot_lap():
    """With the library that was shipped then."""
    env = gym.make("emompc_gym/HotLap-v0", track="harbour")
    return _episode(env, EMOMPC(env, 0.6, library=emompc_gym.Library.load(DATA / "library-hotlap.npz").law), seed=3)


def _shaken(plant, bias, steps=400, **options):
    """Random actions, which break every rule, and go on for a while after each end."""
    env, rng, results, late = gym.make(f"emompc_gym/{plant}-v0", **options), np.random.default_rng(0), [], 0
    env.reset(seed=1)
    for step in range(steps):
        result = env.step(bias + rng.uniform(-0.7, 0.7, 1))
        late += result[2] or result[3]
        results += [result] * (
            step % 40 == 0 or late in (1, 5) or (not late and "ran_stop" in result[4] and step % 9 == 0)
        )
        if late == 5:
            results, late = [*results, env.reset()], 0
    return results


def _batched(plant, bias, mode, **options):
    envs = gym.make_vec(f"emompc_gym/{plant}-v0", 3, autoreset_mode=mode, max_episode_steps=45, **options)
    rng, first = np.random.default_rng(0), envs.reset(seed=5)
    results = [envs.step(bias + rng.uniform(-0.7, 0.7, (3, 1))) for _ in range(100)]
    return [first, [each for each in results if (each[2] | each[3]).any()][:4], results[-1], envs.state, envs.rho]


def _own(kind, problem, agent=None, **options):
    env = kind(problem, **options)
    return _episode(env, agent(env) if agent else lambda seen: np.sin(3 * seen[: env.action_space.shape[0]]), seed=2)


def _staged(env, kind=EMOMPC, library=None, **options):
    """`library` is a file that a release stored."""
    if isinstance(env, str):
        env = gym.make(f"emompc_gym/{env}-v0", action_delay=options.get("delay", 0))
    agent = kind(env, 0.7, **options, **({"library": DATA / f"library-{library}.npz"} if library else {}))
    counts = ("queries", "clamped", "fallbacks") if kind is EMOMPC else ("failures",)
    return [_episode(env, agent, seed=4), agent.estimates, [getattr(agent, name) for name in counts]]


def _staged_batch(**options):
    envs = gym.make_vec(heavier(action_delay=2, mismatch={"load": (0.5, 1.6)}, max_steps=9).spec, 3)
    agent, observations = EMOMPC(envs, [0.1, 0.5, 0.9], library=DATA / "library-lifting.npz", **options), []
    seen, ended = envs.reset(seed=0)[0], np.zeros(3, bool)
    for _ in range(25):
        seen, _, _, ended, _ = envs.step(agent.predict(seen, episode_start=ended)[0])
        observations.append(seen)
    return [observations, agent.estimates]


def _regulated(**options):
    return ProblemEnv(linear_quadratic(), {name: [-1, 1] for name in ("x_0", "x_1")}, max_steps=30, **options)


def _printed(command):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as text:
        code = main([*command.split(), "--json", "--out", folder])
    result = json.loads(text.getvalue().replace(folder, ""))
    for row in [*result.get("runs", ()), *result.get("summary", {}).values()]:
        del row["decision_us"]
        for key in ("left_out", "expected_utility", "cardinality", "behind", "beats"):  # added after the record
            row.pop(key, None)
    return [code, {key: value for key, value in result.items() if key not in ("ideals", "fixed", "optima")}]


def _front():
    env = gym.make("emompc_gym/EVCruise-v0", route="simple")
    front = global_front(env, prices=[500, 2e4], corridor=True)  # which the release took for the optimum
    return [front.times, front.energies, _episode(env, front.driver(1))]


def _schedules(plant, **options):
    return [each.objectives for each in ScheduleOptimiser(gym.make(f"emompc_gym/{plant}-v0", **options)).front(3)]


_DISTURBED = dict.fromkeys(("random_start", "random_course", "random_rho", "observe_rho"), True)
_DISTURBED |= {"sensor_noise": 1, "action_delay": 1, "wind": (-5, 5), "gusts": 2}
_TRACKS = {"track": ["harbour", "random-2"], "mismatch": {"mass": (0.9, 1.2), "tyres": (0.9, 1.1)}} | _DISTURBED
_ROUTES = {
    "route": ["simple", "hilly"],
    "mismatch": dict.fromkeys(("mass", "tyres", "battery"), (0.9, 1.1)),
} | _DISTURBED
_BEND = [[0, 0], [30, 0], [60, 8], [85, 30]]
_TOWN = ([0, 30, 60, 61, 140], [9, 4, 12, 12, 12], [0, 0.04, -0.05, 0, 0], [0, 1, 0, 2, 0])
_REMEMBERING = {"delay": 1, "estimate": ["load"]}
_ = functools.partial
RUNS = {
    "race": _(_driven, "RaceTrack", rho="heuristic"),
    "race, two laps of the eight": _(_driven, "MORaceTrack", track="crossover", laps=2, reset={"random_start": True}),
    "race, from a state": _(_driven, "RaceTrack", track="harbour", reset={"state": [40, 1, 0.1, 0.2, -0.1]}),
    "race, open": lambda: _driven("RaceTrack", track=Track(_BEND, closed=False)),
    "race, disturbed": _(_driven, "RaceTrack", **_TRACKS),
    "race, another car": _(_driven, "RaceTrack", "LQR", speed=9, h=0.1, vehicle={"mass": 1500}, scale=0.8),
    **{f"race, {name}": _(_driven, "RaceTrack", name, track="harbour") for name in ("NMPC", "PurePursuit", "Learned")},
    "race, PreviewMPC": lambda: _driven("RaceTrack", "PreviewMPC", track=Track(_BEND, closed=False)),
    "race, shaken": _(_shaken, "RaceTrack", 0.1, **_TRACKS),
    "race, schedules": lambda: _schedules("RaceTrack", track=Track(_BEND, closed=False), laps=1),
    "cruise": _(_driven, "EVCruise", rho="heuristic"),
    "cruise, from a state": _(_driven, "MOEVCruise", route="hilly", reset={"state": [12, 0.5, 0.01, 0, 2900]}),
    "cruise, disturbed": _(_driven, "EVCruise", **_ROUTES),
    "cruise, another car": _(_driven, "EVCruise", "PICruise", route="simple", h=0.6, vehicle={"mass": 2000}),
    "cruise, empty": _(_driven, "EVCruise", charge=0.004),
    **{f"cruise, {name}": _(_driven, "EVCruise", name, route="simple") for name in ("NMPC", "Learned")},
    "cruise, PreviewMPC": lambda: _driven("EVCruise", "PreviewMPC", route=Route(*_TOWN)),
    "cruise, shaken": lambda: _shaken("EVCruise", 0.3, route=Route(*_TOWN), gusts=2),
    "cruise, schedules": lambda: _schedules("EVCruise", route=Route(*_TOWN)),
    "cruise, global front": _front,
    **{f"race batch, {mode}": _(_batched, "RaceTrack", 0.1, mode, **_TRACKS) for mode in ("next_step", "same_step")},
    **{f"cruise batch, {mode}": _(_batched, "MOEVCruise", 0.5, mode, **_ROUTES) for mode in ("next_step", "disabled")},
    "own": lambda: _own(ProblemEnv, cart(), _(EMOMPC, rho=0.3, progress=False), grid=CART_GRID, max_steps=30),
    "own, online": lambda: _own(ProblemEnv, cart(), _(NMPC, rho=0.3), grid=CART_GRID, max_steps=30),
    "own, two inputs": lambda: _own(MOProblemEnv, puck(lambda p, v, u: [Rotation(p, v, u)]), max_steps=20),
    "hot lap": _(_stored_hot_lap),
    "hot lap, delayed": _(_staged, "HotLap", library="hotlap", delay=1),
    "race, with preview and delay": _(_staged, "RaceTrack", library="race-preview", preview=True, delay=2),
    "race, with a fallback": _(_staged, "RaceTrack", library="race-preview", preview=True, fallback=True),
    "cruise, delayed": _(_staged, "EVCruise", delay=2),
    "cruise, unfiltered": _(_staged, "EVCruise", safety_filter=False),
    "room, filtered": lambda: _staged(PlantEnv(Room()), library="room", task=Thermostat()),
    "room, filtered online": lambda: _staged(PlantEnv(Room()), NMPC, task=Thermostat()),
    "room, following plans": lambda: _staged(PlantEnv(Room()), library="room", control_horizon=7),
    "lifting, estimated": lambda: _staged(heavier(action_delay=1), library="lifting", **_REMEMBERING),
    "lifting, estimated online": lambda: _staged(heavier(action_delay=1), NMPC, **_REMEMBERING),
    "lifting, with a fallback": lambda: _staged(heavier(start=[4]), library="lifting", fallback=True, **_REMEMBERING),
    "lifting, rate-limited": lambda: _staged(rate_limited(action_delay=1), library="rates", **_REMEMBERING),
    "lifting, rate-limited online": lambda: _staged(rate_limited(), NMPC),
    "lifting, in a batch": _(_staged_batch, delay=2, estimate=["load"]),
    "lifting, following plans in a batch": _(_staged_batch, delay=2, control_horizon=3),
    "fitted": lambda: _staged(_regulated(), library="v4"),
    "fitted, online": lambda: _staged(_regulated(), NMPC, library="v4"),
    "library": lambda: emompc_gym.Library.load("race").control([[0.3, 0.1, 0.05, -0.8, 0.01]] * 2, [0.2, 0.9]),
    "validation": lambda: validate("cruise", samples=40).as_dict(),
    "front": lambda: emompc_gym.solve_pareto(RaceProblem(), [0, 0, 0.1, 0.5, 0.02]).objectives,
    "comparison": lambda: compare(ProblemEnv(cart(), CART_GRID, max_steps=9), ["emompc"], progress=False).front(
        "emompc"
    ),
    **{
        f"emompc {command}": _(_printed, command)
        for command in (
            "run race --track harbour --laps 2 --reverse",
            "run cruise --route simple --limit 60",
            "compare race --track harbour --agent emompc --rho 0.3 --seeds 2 --gusts 1",
            "compare cruise --route simple --agent emompc --rho 0.3 --mismatch mass=1.1",
        )
    },
}


def numbers(name):
    return _flat(RUNS[name]())


if __name__ == "__main__":
    known = json.loads(INTERFACE.read_text(encoding="utf-8")) if INTERFACE.exists() else {}
    today = interface()
    parts = {part: entries | known.get(part, {}) for part, entries in today.items()}
    parts |= {part: parts[part] | today[part] for part in ("arguments", "attributes")}  # these only ever grow
    lines = {part: ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in parts[part].items()) for part in parts}
    INTERFACE.write_text("{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in lines.items()) + "}\n")
    kept = dict(np.load(NUMBERS)) if NUMBERS.exists() else {}
    np.savez_compressed(NUMBERS, **kept, **{name: numbers(name) for name in RUNS if name not in kept})
