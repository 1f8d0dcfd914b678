import io
import subprocess
import sys

import pytest

from emompc_gym.common import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def written(stream, monkeypatch, shown=True, total=4):
    """By a job of four steps, each of which takes 40 s."""
    clock = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(sys, "stderr", stream)
    with progress.progress_bar(shown, total=total, desc="solving", unit=" nodes") as bar:
        for _ in range(4):
            clock[0] += 40
            bar.update()
            bar.refresh()
    return stream.getvalue()


def test_a_terminal_gets_a_bar_and_a_log_a_line_each_minute(monkeypatch):
    assert "\rsolving: 100%|" in written(Terminal(), monkeypatch)
    assert written(io.StringIO(), monkeypatch) == "solving 50% done\nsolving 100% done\n"
    assert written(io.StringIO(), monkeypatch, total=None) == "2 nodes done\n4 nodes done\n"
    assert written(Terminal(), monkeypatch, shown=False) == ""


@pytest.mark.slow
@pytest.mark.usefixtures("empty_cache")
def test_a_first_run_says_what_it_compiles_and_a_second_process_can_compile_the_solver(tmp_path):
    def run(*arguments):
        return subprocess.run([sys.executable, *arguments], cwd=tmp_path, capture_output=True, check=True).stderr

    run("-c", "from emompc_gym.pareto.ahead import compiling_ahead as c\nwith c(True) as wait: wait()")
    command = "-m", "emompc_gym", "compare", "race", "--agent", "nmpc", "--rho", "0.5"
    assert run(*command).decode().splitlines() == ["Compiling the environment for this machine. That is done once."]
    assert run(*command) == b""
