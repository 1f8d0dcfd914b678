"""Prints pip constraints that hold each dependency at its lower bound."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
print("\n".join(each.replace(">=", "==") for each in project["dependencies"]))
