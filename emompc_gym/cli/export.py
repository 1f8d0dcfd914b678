"""`emompc export`: a library as C."""

from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from .output import json_option, prepare_folder, show
from .plants import environment_for, own_environment


@click.command()
@click.argument("source", metavar="LIBRARY")
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The folder to write to.")
@click.option("--bits", type=click.Choice([16, 32]), default=32, help="Of the stored controls.")
@click.option("--name", default="emompc", help="Of the files, and the prefix of their functions.")
@click.option("--h", type=float, help="The sample time in s of a cruise or hot-lap agent; by default the plant's.")
@click.option("--env", "own", metavar="MODULE:ENV", help="Your environment, to export the whole agent for it.")
@click.option("--delay", type=int, default=0, help="Steps by which the agent's actions are late.")
@click.option("--estimate", multiple=True, metavar="PARAMETER", help="One that the agent estimates; repeatable.")
@click.option("--guard", is_flag=True, help="Put the guard behind the agent.")
@json_option
def export(
    source: str,
    out: Path,
    bits: int,
    name: str,
    h: float | None,
    own: str | None,
    guard: bool,
    as_json: bool,
    **agent: Any,
) -> None:
    """Write LIBRARY, a file or the name of a shipped library or recipe, as C99."""
    from ..environment.guard.wrapper import Guard
    from ..explicit.cache import as_library
    from ..export import export_c

    prepare_folder(out)
    library = as_library(source)
    env = own_environment(own) if own else environment_for(library, h=h)
    if guard and env is None:
        raise InputError("a guard needs the environment; give --env")
    env = Guard(env, delay=agent["delay"] or None, library=library) if guard else env
    written = export_c(library, out, env=env, bits=bits, name=name, **agent)
    files, sizes = list(map(str, written.files)), ("flash_bytes", "table_bytes", "code_bytes")
    flash, tables, code = (getattr(written, size) / 1e3 for size in sizes)
    show(
        as_json,
        {"files": files, "nodes": library.size, "bits": bits} | {size: getattr(written, size) for size in sizes},
        {
            "Files": ", ".join(files),
            "Flash": f"{flash:,.0f} kB: {tables:,.1f} kB of tables, about {code:.0f} kB of code",
        },
    )
