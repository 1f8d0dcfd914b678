"""What the commands print and where they write."""

import functools
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from ..common.storage import try_writing
from ..errors import InputError

out_option = click.option("--out", type=click.Path(path_type=Path), default="results", help="Folder for the figure.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def with_options(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Several options as one decorator."""
    return lambda command: functools.reduce(lambda decorated, option: option(decorated), reversed(options), command)


def prepare_folder(folder: Path) -> None:
    """Fail before the work and not after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try_writing(folder)
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder} ({error.strerror}); choose another with --out") from None


def show(as_json: bool, result: Mapping[str, Any], lines: Mapping[str, str]) -> None:
    if as_json:
        click.echo(json.dumps(result, indent=2))
    else:
        width = max(map(len, lines))
        click.echo("\n".join(f"{label:<{width}}  {text}".rstrip() for label, text in lines.items()))
