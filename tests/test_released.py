"""A program that was written against a release keeps working, and gets the same numbers. See release_record.py."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec, load_env_creator
from release_record import INTERFACE, NUMBERS, RUNS, interface, numbers

RELEASED = json.loads(INTERFACE.read_text(encoding="utf-8"))
# These run the Pareto solver, whose answers are promised to its own tolerance.
SOLVED_ANEW = {"own": 1e-4, "own, online": 1e-4, "race, NMPC": 1e-3, "cruise, NMPC": 1e-3}
SOLVED_ANEW |= {"cruise": 1e-4, "cruise, from a state": 1e-4}  # these read its answers from the shipped library
# These were recorded with least squares in the Kalman filter's place, whose first estimates are a little off.
SOLVED_ANEW |= dict.fromkeys(("lifting, estimated", "lifting, estimated online", "lifting, rate-limited"), 3e-3)


@pytest.fixture(scope="module")
def today():
    return interface()


def accepts_the_same_calls(before, now):
    """Each argument keeps its name, kind, default and position. New ones have a default."""
    positional = [each for each in before if each[1].startswith("POSITIONAL")]
    added = [each for each in now if each not in before]
    optional = all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    return now[: len(positional)] == positional and all(each in now for each in before) and (optional or not before)


def test_every_name_takes_its_arguments(today):
    assert not set(RELEASED["arguments"]) - set(today["arguments"])
    pairs = {name: (before, today["arguments"][name]) for name, before in RELEASED["arguments"].items()}
    pairs = {name: pair for name, pair in pairs.items() if not name.endswith(".Status")}  # an enum's are Python's own
    assert not {name: pair for name, pair in pairs.items() if not accepts_the_same_calls(*pair)}


def test_a_changed_argument_would_be_found():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts_the_same_calls([a], [a, b])
    for now in ([a], [b, a], [a, [*b[:2], "2"]], [a, b, ["c", "KEYWORD_ONLY", None]]):
        assert not accepts_the_same_calls([a, b], now)


def test_objects_keep_their_attributes(today):
    lost = {name: set(before) - set(today["attributes"][name]) for name, before in RELEASED["attributes"].items()}
    assert not {name: members for name, members in lost.items() if members}


def test_commands_keep_their_flags(today):
    assert {flag: today["flags"].get(flag) for flag in RELEASED["flags"]} == RELEASED["flags"]


@pytest.mark.slow
@pytest.mark.parametrize("name", RELEASED["entry points"])
def test_a_stored_spec_makes_the_same_environment(name):
    single, batched = map(load_env_creator, RELEASED["entry points"][name])
    assert type(gym.make(EnvSpec.from_json(gym.spec(name).to_json()))) is single
    assert type(gym.make_vec(name, 2)) is batched


COMMANDS = [name for name in RUNS if name.startswith("emompc ")]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow) if name in COMMANDS else name for name in RUNS]
)
@pytest.mark.filterwarnings("ignore:.*missed its check")  # these libraries are tiny, and verdicts have become truer
@pytest.mark.usefixtures("short_verdicts")
def test_seeded_runs_give_the_same_numbers(name):
    tolerance = SOLVED_ANEW.get(name, 1e-6)
    with np.load(NUMBERS) as recorded:
        np.testing.assert_allclose(numbers(name), recorded[name], rtol=tolerance, atol=tolerance)
