import io
import json
import sys

import numpy as np
import pytest
from emompc_gym.controllers import PICruise
from map_files import CIRCLE

from emompc_gym import rollout
from emompc_gym.cli import main
from emompc_gym.cruise import EVCruiseEnv

HEAVY = {"mass": 2100, "road_load": [150, 0.5, 0.6], "cells_in_series": 90}
FORMS = {
    "values": ["mass=2100,road_load=[150, 0.5, 0.6], cells_in_series=90"],
    "toml": ["car.toml"],
    "json, and then a value": ["car.json", "mass=2.1e3"],
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.usefixtures("no_pictures")
def test_a_vehicle_from_a_file_or_as_values(form, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "car.toml").write_text("[vehicle]\n" + "".join(f"{k.title()} = {v}\n" for k, v in HEAVY.items()))
    (tmp_path / "car.json").write_text(json.dumps(HEAVY | {"mass": 900}), encoding="utf-16")
    given = [word for each in FORMS[form] for word in ("--vehicle", each)]
    assert main(["run", "cruise", "--route", "simple", "--agent", "pi", "--json", *given]) == 0
    env = EVCruiseEnv("simple", vehicle=HEAVY)
    assert json.loads(capsys.readouterr().out)["objectives"] == rollout(env, PICruise(env), seed=0).objectives.tolist()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("mas=1", "did you mean 'mass'"),
        ("mass=1,5", "decimal points"),
        ("no.toml", "cannot be read"),
        ("big", "no file"),
    ],
)
def test_a_faulty_vehicle_is_named(given, message, capsys):
    assert main(["compare", "race", "--vehicle", given, "--agent", "lqr"]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.slow
def test_compare_prints_its_result_in_any_code_page_even_if_saving_fails(tmp_path, monkeypatch, capsys, flags):
    np.savetxt(track := tmp_path / "pętla.csv", CIRCLE / 4, delimiter=",")
    (tmp_path / "compare-race.json").mkdir()
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    common = ["race", "--track", str(track), "--agent", "emompc", "--rho", "1", "--out", str(tmp_path), *flags]
    assert main(["compare", *common]) == 2
    assert b"hypervolume" in pipe.buffer.getvalue().lower()
    monkeypatch.setattr("emompc_gym.evaluation.Rollout.plot", lambda *_: None)
    assert main(["run", *common]) == 0
    assert rb"p\u0119tla" in pipe.buffer.getvalue()
