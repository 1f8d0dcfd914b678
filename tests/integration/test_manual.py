import re
from pathlib import Path


def test_the_training_guide_runs_as_printed(capsys):
    page = (Path(__file__).parents[2] / "docs" / "training.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"^```py(?:thon)?\n(.*?)^```", page, re.DOTALL | re.MULTILINE)), {})
    table = capsys.readouterr().out
    assert "mine" in table
    assert "failed" not in table
