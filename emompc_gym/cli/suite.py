"""`emompc compare --suite` and `emompc compare --join`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .output import json_option, out_option, prepare_folder, with_options

if TYPE_CHECKING:
    from ..evaluation import Comparison

output_options = with_options(
    click.option("--table", type=click.Choice(["text", "markdown", "latex"]), default="text", help="How to print it."),
    out_option,
    json_option,
)


def report(comparison: "Comparison", name: str, table: str, out: Path, as_json: bool) -> None:
    _report({name: comparison}, table, out, as_json, by_name=False)


def _report(comparisons: Mapping[str, "Comparison"], table: str, out: Path, as_json: bool, by_name: bool) -> None:
    files: dict[str, list[str]] = {name: [] for name in comparisons}
    for name, comparison in () if as_json else comparisons.items():
        click.echo(f"{name}\n\n{comparison.table(table)}\n" if by_name else comparison.table(table))
    try:
        for name, comparison in comparisons.items():
            files[name] = [str(path) for path in comparison.save(out, name)]
    finally:  # the runs may have taken hours
        if as_json:
            found = {name: each.as_dict() | {"files": files[name]} for name, each in comparisons.items()}
            click.echo(json.dumps(found if by_name else found[name], indent=2))
    for written in () if as_json else files.values():
        click.echo(f"Written: {', '.join(written)}", err=table != "text")


@click.command("--suite", context_settings={"show_default": True})
@click.argument("tasks", nargs=-1)
@click.option("--agent", "agents", multiple=True, help="An installed controller or MODULE:OBJECT; repeatable.")
@click.option("--suite-version", type=int, default=1)
@click.option("--processes", type=click.IntRange(min=1), help="[default: one for each core]")
@click.option("--resume/--no-resume", default=True, help="Whether to go on from an interrupted run.")
@output_options
def suite(
    tasks: tuple[str, ...],
    agents: tuple[str, ...],
    suite_version: int,
    table: str,
    out: Path,
    as_json: bool,
    **how: Any,
) -> None:
    """Rank agents among the stored ones. TASKS are names such as race or race-disturbed; by default all."""
    from ..evaluation import Suite

    prepare_folder(out)
    results = Suite(suite_version).run(tasks or None, agents or None, **how)
    _report(
        {f"suite-{suite_version}-{task}": each for task, each in results.items()}, table, out, as_json, by_name=True
    )


@click.command("--join", context_settings={"show_default": True})
@click.argument("files", nargs=-1, required=True)
@output_options
def join(files: tuple[str, ...], table: str, out: Path, as_json: bool) -> None:
    """Rank the agents of several comparisons' JSON files together."""
    from ..evaluation import Comparison

    prepare_folder(out)
    report(Comparison.load(*files), "joined", table, out, as_json)
