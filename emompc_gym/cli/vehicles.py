"""The option --vehicle: a name, a file, or values."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

import click

from ..errors import InputError

_MAX_BYTES = 10**7
_NEXT_FIELD = re.compile(r"[,;]?\s*\b(?<![\d.])([A-Za-z_]\w*)\s*=")


def _vehicle(context: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> Any:
    """What the environments take as `vehicle`. Later entries change earlier ones."""
    fields: dict[str, Any] = {}
    for text in given:
        if os.path.isfile(os.path.expanduser(text)) or ("=" not in text and re.search(r"[./\\]", text)):
            fields |= _from_file(Path(text).expanduser())
        else:
            fields |= _from_values(text) if "=" in text else {"base": text}
    if "base" in fields and context.command.name != "hotlap":
        raise InputError(f"--vehicle takes a file or values such as mass=1500, and there is no file {fields['base']!r}")
    return fields or None


def _from_file(path: Path) -> dict[str, Any]:
    from ..files.text import decode, parse_json, read_bytes
    from ..files.toml import read_toml

    try:
        text = decode(read_bytes(path, _MAX_BYTES))
        found = parse_json(text, whole_numbers=True) if text.lstrip().startswith("{") else read_toml(path, "vehicle")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for table in ("problem", "vehicle"):  # as a recipe has it
        found = {key.lower(): value for key, value in found.items()}
        found = found[table] if isinstance(found.get(table), dict) else found
    if not found:
        raise InputError(f"{path}: has no field of a vehicle, such as mass = 1500")
    return {key.lower(): value for key, value in found.items()}


def _from_values(text: str) -> dict[str, Any]:
    before, *parts = _NEXT_FIELD.split(text)
    texts = dict(zip(parts[::2], parts[1::2], strict=True))
    try:
        values = {name: each if name == "base" else tomllib.loads(f"x = {each}")["x"] for name, each in texts.items()}
    except (ValueError, RecursionError):
        values = {}
    if before.strip() or not values:
        raise InputError(
            f"--vehicle takes values as in mass=1500,road_load=[130,0.7,0.5], with decimal points; not {text!r:.100}"
        )
    return values


vehicle_option = click.option(
    "--vehicle",
    multiple=True,
    callback=_vehicle,
    metavar="FILE|FIELD=VALUE",
    help="A TOML or JSON file of its fields, or values as in mass=1500; repeatable. On the hot lap also 'model'.",
)
