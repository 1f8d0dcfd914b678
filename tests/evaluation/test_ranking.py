"""The measures, the significance of differences, the tables, and results from files."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from emompc_gym import Comparison, InputError, compare
from emompc_gym.cli import main
from emompc_gym.evaluation.ranking.comparison import comparison_of
from emompc_gym.evaluation.ranking.reading import Results
from emompc_gym.evaluation.ranking.runs import Run

OLD = Path(__file__).parents[1] / "data" / "comparison-v1.json"


def results(fronts, optimum=None, reference=(10, 20), ideal=(0, 0), options=None, seeds=(0,)):
    """`fronts` has for each agent a list of points for each course."""
    runs = [
        Run(agent, f"course {i}", j / 10, seed, "finished", np.array(point, float), effort=0.1)
        for agent, courses in fronts.items()
        for i, points in enumerate(courses)
        for j, point in enumerate(points)
        for seed in seeds
    ]
    courses = {run.course for run in runs}
    fixed = (
        {} if each is None else dict.fromkeys(courses, np.array(each, float)) for each in (reference, ideal, optimum)
    )
    return comparison_of(Results(runs, ("cost", "time"), options or {}, *fixed))


def saved(comparison, path):
    path.write_text(json.dumps(comparison.as_dict()))
    return path


def test_with_a_reference_the_hypervolume_depends_on_the_front_alone():
    options = {"courses": "harbour", "rhos": [0, 1], "reference": [300, 100], "progress": False}
    alone, both = compare("race", ["emompc"], **options), compare("race", ["emompc", "lqr"], **options)
    (a, b), (c, d) = alone.front("emompc")
    area = (300 - a) * (100 - b) + (300 - c) * (b - d)
    assert alone.hypervolume("emompc") == both.hypervolume("emompc") == pytest.approx(area / 30_000)
    assert compare("race", ["emompc"], ideal=[0, 80], **options).hypervolume("emompc") == pytest.approx(area / 6000)


@pytest.mark.parametrize("options", [{"ideal": [0, 0]}, {"ideal": [0, 100], "reference": [300, 100]}])
def test_an_ideal_point_lies_below_a_reference_point(options):
    with pytest.raises(InputError, match="ideal needs a reference"):
        compare("race", ["lqr"], progress=False, **options)


def test_objectives_that_are_negative_have_a_hypervolume_too():
    assert results({"a": [[(-8, -1)]]}, reference=(-4, 0), ideal=None).hypervolume("a") == pytest.approx(1)


def test_the_measures_of_a_front_that_is_worked_out_by_hand():
    """The utilities are (0.8, 0.2) and (0.2, 0.8); the optimum's are (0.8, 0.5) and (0.2, 0.8), and one is too far."""
    found = results({"a": [[(2, 16), (8, 4), (9, 19)]]}, optimum=[(2, 10), (8, 4), (11, 3)]).measures("a")
    assert found["hypervolume"] == pytest.approx(0.28)
    assert found["expected_utility"] == pytest.approx(0.65, abs=0.004)
    assert found["cardinality"] == 2
    assert found["igd"] == pytest.approx(0.15)
    assert found["utility_loss"] == pytest.approx(0.15, abs=0.004)


def test_the_optimum_is_for_plants_that_know_it():
    with pytest.raises(InputError, match="known only for"):
        compare("race", ["lqr"], optimum=True, progress=False)


def test_differences_are_paired_by_course():
    rng = np.random.default_rng(0)
    hard = rng.uniform(1, 8, 8)
    costs = {
        "best": hard,
        "steadily worse": hard + rng.uniform(0.05, 0.1, 8),
        "erratic": hard + rng.normal(0.2, 0.6, 8),
    }
    fronts = {agent: [[(cost, 0)] for cost in each] for agent, each in costs.items()}
    summary = results(fronts).summary()
    assert {agent: row["beats"] for agent, row in summary.items()} == {
        "best": ["steadily worse"],
        "steadily worse": [],
        "erratic": [],
    }
    low, high = stats.ttest_rel(costs["steadily worse"] / 10, hard / 10).confidence_interval()
    assert summary["steadily worse"]["behind"] == pytest.approx(
        {"mean": (low + high) / 2, "interval": (high - low) / 2}
    )
    repeated = results(fronts, seeds=range(5)).summary()
    assert repeated["erratic"]["behind"] == pytest.approx(summary["erratic"]["behind"])


def test_one_episode_that_is_repeated_shows_no_significant_difference():
    assert results({"a": [[(1, 1)]], "b": [[(2, 2)]]}, seeds=range(5)).summary()["a"]["beats"] == []


def test_names_stay_text_in_a_table():
    name = "a|b_c & 50% \\input{x}\n<b>$[l](u)"
    comparison = results({name: [[(1, 1)], [(1, 2)]], "plain": [[(2, 2)], [(3, 3)]]})
    rows = comparison.table("markdown").splitlines()[:4]
    assert len({len(re.findall(r"(?<!\\)\|", row)) for row in rows}) == 1
    assert r"a\|b\_c \& 50% \\input{x} \<b\>\$\[l\](u)" in rows[2]
    latex = comparison.table("latex")
    assert r"a\textbar{}b\_c \& 50\% \textbackslash{}input\{x\} \textless{}b\textgreater{}\$[l](u) & 0.8" in latex
    assert r"100\% &" in latex
    with pytest.raises(InputError, match="markdown"):
        comparison.table("html")


def test_a_saved_comparison_comes_back_whole(tmp_path):
    live = compare("race", ["lqr", "random"], courses="harbour", rhos=[0, 1], progress=False)
    before, after = live.as_dict(), Comparison.load(saved(live, tmp_path / "a.json")).as_dict()
    for row in (*before["summary"].values(), *after["summary"].values()):
        assert row.pop("decision_us")["median"] > 0
    assert after == before


def test_the_first_released_file_opens_with_its_figures():
    stored, loaded = json.loads(OLD.read_text()), Comparison.load(OLD).as_dict()
    assert loaded["references"] == stored["references"]
    for agent, row in stored["summary"].items():
        for measure in ("hypervolume", "completion", "effort"):
            assert loaded["summary"][agent][measure] == pytest.approx(row[measure])
    assert all(run.items() <= again.items() for run, again in zip(stored["runs"], loaded["runs"], strict=True))


@pytest.mark.slow
def test_joined_files_rank_as_one_comparison_does(tmp_path, capsys):
    fronts = {"a": [[(1, 5), (4, 2)]], "b": [[(2, 2)]], "c": [[(7, 1)]]}
    free = {"reference": None, "ideal": None}
    files = [
        saved(results({n: fronts[n] for n in names}, **free), tmp_path / f"{names}.json") for names in ("ab", "bc")
    ]
    assert Comparison.load(*files).as_dict() == results(fronts, **free).as_dict()
    other = saved(results({"a": [[(3, 3)]]}, **free), tmp_path / "other.json")
    assert main(["compare", "--join", *map(str, [*files, other]), "--out", str(tmp_path), "--table", "markdown"]) == 0
    assert "a (2) |" in capsys.readouterr().out
    assert (tmp_path / "joined.png").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"options": {"gusts": 4}}, "options differ"),
        ({"reference": (9, 9)}, "references differ"),
        ({"seeds": [1]}, "no run on"),
    ],
)
def test_results_of_different_contests_are_not_joined(tmp_path, changes, message):
    first, second = results({"a": [[(1, 1)]]}), results({"b": [[(2, 2)]]}, **changes)
    with pytest.raises(InputError, match=message):
        Comparison.load(saved(first, tmp_path / "a.json"), saved(second, tmp_path / "b.json"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', "newer"),
        ('"runs"', '"laps"', "lacks 'runs'"),
        ('"objectives": [', '"objectives": [1,', "shape"),
        ("{", "[", "not valid JSON"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, old, new, message):
    path = Path(shutil.copy(OLD, tmp_path / "damaged.json"))
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"damaged.json.*{message}"):
        Comparison.load(path)
