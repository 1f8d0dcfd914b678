import contextlib
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from emompc_gym import compare
from emompc_gym.common.interrupts import finishing, interruptible


@pytest.fixture(autouse=True)
def heeding_ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def press():
    signal.raise_signal(signal.SIGINT)


def swallow():
    with contextlib.suppress(KeyboardInterrupt):
        press()


def disguise(*_):
    swallow()
    raise AttributeError("'NoneType' object has no attribute 'T'")


@pytest.mark.parametrize("fault", [press, swallow, disguise])
@pytest.mark.parametrize("mark", [interruptible, finishing])
def test_an_interrupt_comes_out_as_one(mark, fault):
    with pytest.raises(KeyboardInterrupt):
        mark(fault)()
    assert mark(abs)(-1) == 1


@pytest.mark.parametrize(("mark", "reached"), [(interruptible, []), (finishing, [0])])
def test_a_short_call_outlasts_one_press_and_a_long_call_none(mark, reached):
    done = []

    @mark
    def work():
        for step in range(3):
            finishing(press)()
            done.append(step)

    with pytest.raises(KeyboardInterrupt):
        work()
    assert done == reached


def test_a_swallowed_interrupt_ends_a_long_call_at_its_next_short_one():
    done = []

    @interruptible
    def work():
        swallow()
        for step in range(3):
            finishing(done.append)(step)

    with pytest.raises(KeyboardInterrupt):
        work()
    assert done == [0]


def test_other_threads_and_a_programs_own_handler_are_left_alone():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(finishing(abs), -1).result() == 1
    heard = []
    signal.signal(signal.SIGINT, lambda *_: heard.append("own"))
    finishing(press)()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    assert heard == ["own"]


def test_a_comparison_does_not_take_it_for_an_agents_failure():
    calls = []
    with pytest.raises(KeyboardInterrupt):
        compare("race", {"mine": lambda obs: disguise(calls.append(obs))}, seeds=[0, 1], progress=False)
    assert len(calls) == 1


SENDER = """
import os, signal, sys, time
for delay in sys.stdin:
    time.sleep(float(delay))
    os.kill(os.getppid(), signal.SIGINT)
"""
BUSY = f"""
import gc, signal, subprocess, sys, time
import gymnasium as gym
from emompc_gym import solve_pareto
from emompc_gym.controllers import NMPC, PreviewMPC
from emompc_gym.race import RaceProblem

signal.signal(signal.SIGINT, signal.default_int_handler)
env, problem, point = gym.make("emompc_gym/RaceTrack-v0"), RaceProblem(), [0, 0, 0.1, 1, 0.02]
observation = env.reset(seed=0)[0]
calls = [(solve_pareto, problem, point, solver) for solver in ("native", "ipopt")]
calls += [(agent, observation) for agent in (NMPC(env, solver="ipopt"), PreviewMPC(env))]
gc.disable()  # Python itself drops an interrupt that strikes in a finaliser
with subprocess.Popen([sys.executable, "-c", {SENDER!r}], stdin=subprocess.PIPE, text=True) as sender:
    for function, *arguments in calls:
        function(*arguments)
        for trial in range(20):
            try:
                deadline = time.monotonic() + 20
                print(0.005 + trial / 1000, file=sender.stdin, flush=True)
                while time.monotonic() < deadline:
                    function(*arguments)
                sys.exit(f"lost in {{function}}")
            except KeyboardInterrupt:
                print("interrupted")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.slow
def test_no_interrupt_is_lost_in_casadi():
    result = subprocess.run([sys.executable, "-c", BUSY], capture_output=True, text=True, check=False)
    assert (result.stderr, result.stdout.count("interrupted")) == ("", 80)
