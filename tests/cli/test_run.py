import json
import sys

import pytest
from copies import copy_of
from emompc_gym.controllers import EMOMPC
from PIL import Image

from emompc_gym import rollout
from emompc_gym.cli import main
from emompc_gym.cruise import EVCruiseEnv
from emompc_gym.race import RaceTrackEnv


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_run_race_prints_the_lap_and_draws_it(tmp_path, capsys):
    env = copy_of(RaceTrackEnv, "harbour")
    expected = rollout(env, EMOMPC(env, rho=0.7)).objectives
    assert main(["run", "race", "--track", "harbour", "--rho", "0.7", "--json", "--out", "a/b"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["finished"]
    assert result["objectives"] == [result["deviation_m2s"], result["time_s"]] == expected.tolist()
    assert (tmp_path / "a/b/race.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_run_cruise_prints_time_and_energy_and_draws_them(tmp_path, capsys):
    env = copy_of(EVCruiseEnv, "hilly")
    expected = rollout(env, EMOMPC(env, rho="0,2000m:0.5,4000m:1"))
    assert main(["run", "cruise", "--route", "hilly", "--rho", "0,2000m:0.5,4000m:1"]) == 0
    energy, printed = expected.info["energy_kwh"], capsys.readouterr().out
    assert f"{expected.objectives[1]:.1f} s" in printed
    assert f"{energy:.3f} kWh, {200 * energy:.1f} Wh/km" in printed
    assert (tmp_path / "results/cruise.png").read_bytes().startswith(b"\x89PNG")
    assert main(["run", "cruise", "--charge", "0.005", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["ending"] == "battery_empty"


@pytest.mark.slow
def test_a_run_is_filmed(tmp_path, capsys):
    (tmp_path / "short.csv").write_text("0,0\n30,0\n")
    assert main(["run", "race", "--track", "short.csv", "--video", "--json"]) == 0
    with Image.open(json.loads(capsys.readouterr().out)["video"]) as video:
        assert video.n_frames == pytest.approx(40, abs=1)


@pytest.mark.usefixtures("no_pictures")
def test_an_unfinished_lap_exits_with_1(tmp_path, capsys):
    (tmp_path / "kink.csv").write_text("".join(f"{min(i, 40)},{max(0, i - 40)},3,3\n" for i in range(80)))
    assert main(["run", "race", "--track", "kink.csv", "--rho", "0", "--force"]) == 1
    assert "try a lower --speed" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run race --rho 1.5", "between 0 and 1"),
        ("run race --rho nan", "rho must be finite"),
        ("run race --rho fast", "'heuristic'"),
        ("run race --track monza", "Choose from: parkland"),
        ("run race --track .", "cannot be read"),
        ("run race --speed quick", "--speed"),
        ("run race --library file", "not an emompc_gym library"),
        ("run race --library race --speed 20", "speed is 15.0"),
        ("run race --agent nobody", "unknown agent"),
        ("run race --out file/figures", "--out"),
        ("run cruise --route hily", "did you mean 'hilly'"),
        ("run cruise --charge 80", "charge must be between 0 and 1"),
        ("run cruise --library race", "does not fit"),
        ("run cruise --control-horizon 3", "over distance"),
        ("run race --agent lqr --library race", "takes no --library"),
        ("run race --agent pi", "drives EVCruiseEnv"),
        ("compare race --agent nobody", "or MODULE:OBJECT"),
        ("compare race --agent no_such_module:x", "No module named"),
        ("compare race --rho 2", "between 0 and 1"),
        ("compare cruise --route nowhere", "unknown route"),
        ("run race --agent os:getcwd", "a function of obs"),
        ("export race --out c --h 0.2", "--h is for a cruise or a hot-lap library"),
        ("export cruise --out c --h 0", "h must be"),
        ("export cruise --out c --name features", "no standard header's"),
        ("run boat", "No such command"),
        ("build race", "--out"),
        ("build nothing --out x.npz", "race-paper"),
        ("build race --out .", "is a folder"),
    ],
)
def test_a_mistake_exits_with_2_and_one_message(tmp_path, capsys, arguments, message):
    (tmp_path / "file").write_text("text")
    assert main(arguments.split()) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert message in printed.err
    assert printed.err.count("\n") == 1


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_within_optimises_a_schedule_for_a_time(capsys):
    assert main(["run", "cruise", "--route", "simple", "--within", "110", "--json"]) == 0
    assert 109.5 < json.loads(capsys.readouterr().out)["time_s"] <= 110 + 1e-9


@pytest.mark.parametrize("command", ["build race --out main.c", "export cruise --out . --name main"])
def test_a_file_of_the_users_is_not_overwritten(tmp_path, capsys, command):
    (tmp_path / "main.c").write_text("mine")
    assert main(command.split()) == 2
    assert "would be overwritten" in capsys.readouterr().err
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("main.c", "mine")]


@pytest.mark.slow
def test_an_export_replaces_an_earlier_one(tmp_path):
    assert [main(["export", "cruise", "--out", ".", "--h", h]) for h in ("0.1", "0.2")] == [0, 0]
    assert "0.2 s" in (tmp_path / "emompc.h").read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a file system that takes any bytes")
def test_a_file_name_in_a_legacy_code_page_is_drawn(tmp_path, capsys):
    (tmp_path / "N\udcfcrburg.csv").write_text("0,0\n30,0\n")
    assert main(["run", "race", "--track", "N\udcfcrburg.csv", "--agent", "lqr"]) == 0
    assert "N\ufffdrburg" in capsys.readouterr().out


@pytest.mark.slow
def test_run_and_compare_take_an_environment_of_ones_own(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own_cart.py").write_text(
        "from emompc_gym import ProblemEnv\n"
        "from examples import CART_GRID, cart\n"
        "def make(**options):\n"
        "    return ProblemEnv(cart(name='../a cart'), CART_GRID, start=[1, 0], max_steps=8, **options)\n"
        "def idle(observation): return [0.0]\n"
        "env = make()\n"
    )
    assert main(["run", "own_cart:env", "--agent", "own_cart:idle", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["objectives"] == pytest.approx([8 * 0.25, 0])
    assert (tmp_path / "results" / "a-cart.png").exists()

    assert main(["compare", "own_cart:make", "--agent", "nmpc", "--rho", "0", "--delay", "8", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["runs"][0]["objectives"] == pytest.approx([2, 0])  # no action arrives
    assert main(["compare", "own_cart:env", "--delay", "8"]) == 2
    assert "made already" in capsys.readouterr().err
    assert main(["run", "own_cart:CART_GRID"]) == 2
    assert "expected a Gymnasium environment" in capsys.readouterr().err
