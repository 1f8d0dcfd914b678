import re
import runpy
import shutil
import subprocess
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_blocks(page):
    return blocks(page, "python")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run_without_a_warning(page):
    """The page's names after each of its blocks."""
    names, after = {"__name__": "__main__"}, []
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        for block in python_blocks(page):
            exec(compile(block, page.name, "exec"), names)
            after.append(dict(names))
    plt.close("all")
    assert [str(each.message) for each in complaints] == []
    return after


TUTORIAL, GUIDE = ROOT / "docs" / "tutorial-plant.md", ROOT / "docs" / "own-problem.md"  # each has its own test
OTHERS = [page for page in PAGES if python_blocks(page) and page not in (TUTORIAL, GUIDE)]


@pytest.mark.parametrize("page", OTHERS, ids=lambda page: page.name)
@pytest.mark.slow
def test_the_code_runs_as_printed(page, tmp_path, monkeypatch, request):
    if page.name == "fitted.md":
        request.getfixturevalue("polished")
    monkeypatch.chdir(tmp_path)
    run_without_a_warning(page)


@pytest.mark.slow
def test_the_tutorials_firmware_stops_an_independent_crane_from_noisy_readings(tmp_path, monkeypatch, polished):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "docs" / "crane.csv", tmp_path)
    crane, names = runpy.run_path(ROOT / "docs" / "crane_log.py"), run_without_a_warning(TUTORIAL)[-1]
    assert (
        len([line for block in python_blocks(TUTORIAL) + blocks(TUTORIAL, "c") for line in block.splitlines() if line])
        < 60
    )
    assert list(names["fit"].values.values()) == pytest.approx(
        [crane["ROPE"], crane["DAMPING"], crane["GAIN"]], rel=0.05
    )
    assert (names["verdict"]["missed"], names["verdict"]["guard"]["broken"]) == ("", 0)

    (tmp_path / "main.c").write_text(*blocks(TUTORIAL, "c"))
    assert float(subprocess.run(*blocks(TUTORIAL, "console"), shell=True, check=True, capture_output=True).stdout) < 0
    states, rng = [np.array([3, 0.5, 0.2, 0])], np.random.default_rng(1)
    with subprocess.Popen(tmp_path / "crane", stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as firmware:
        for step in range(100):
            readings = crane["read"](states[-1], rng) * (np.nan if step % 10 == 9 else 1)
            print(*readings, file=firmware.stdin, flush=True)
            states.append(crane["moved"](states[-1], float(firmware.stdout.readline()), 0.2))
    assert np.abs(states)[:, 0].max() < 4
    assert np.abs(states[-20:]).max() < 0.03


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.slow
def test_the_guides_example_is_short_and_does_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(python_blocks(GUIDE)[0].splitlines()) <= 60
    names = run_without_a_warning(GUIDE)[0]
    runs = [names["rollout"](names["env"], names["EMOMPC"](names["env"], rho)) for rho in (0, 0.5, 1)]
    effort, distance = zip(*(run.objectives for run in runs), strict=True)
    assert effort[0] < effort[1] < effort[2]
    assert distance[0] > distance[1] > distance[2]
    assert all(abs(run.states[-1]).max() < 0.01 and run.info["violation"] < 1e-5 for run in runs)
    assert (tmp_path / "puck.png").exists()
