"""A comparison's results as a table for the terminal and as CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

_OWN_COLUMNS = (
    *("agent", "course", "rho", "seed", "ending", "effort", "error", "left_out"),
    *(f"decision {key} (us)" for key in ("median", "p99", "worst")),
)


def as_table(result: Mapping[str, Any]) -> str:
    summary = result["summary"]
    kinds = list(dict.fromkeys(kind for row in summary.values() for kind in row["violations"]))
    before, after = ["agent", "hypervolume", "completed"], ["effort", "median us", "99% us", "worst us"]
    rows = [[*before, *_distinct(kinds, "violation", before + after), *after]]
    for agent, row in summary.items():
        violations = [f"{row['violations'][kind]:.2f}" if kind in row["violations"] else "-" for kind in kinds]
        times = [f"{value:,.1f}" for value in row["decision_us"].values()] if row["decision_us"] else ["-"] * 3
        quality = [_spread(row["hypervolume"], ".3f"), _spread(row["completion"], ".0%")]
        rows.append([agent, *quality, *violations, _spread(row["effort"], ".3f"), *times])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]

    lines += ["", f"Hypervolume of {' against '.join(result['objective_names'])}, from the reference point"]
    for course, point in result["references"].items():
        lines.append(f"  {course}: {', '.join(f'{value:.5g}' for value in point) if point else 'no run was completed'}")
    if "max_violation" in result["options"]:
        lines.append(f"A run counts if it keeps the constraints to within {result['options']['max_violation']:g}")
    for agent, row in summary.items():
        reasons = ", ".join(f"{count} {reason}" for reason, count in row["left_out"].items())
        lines += [f"Runs of {agent} that are left out: {reasons}"] if reasons else []
    lines += [f"{agent} failed: {error}" for agent, row in summary.items() for error in row["errors"][:3]]
    return "\n".join(lines)


def _spread(value: Mapping[str, float | None], form: str) -> str:
    if value["mean"] is None:
        return "-"
    return f"{value['mean']:{form}}" + ("" if value["interval"] is None else f" +- {value['interval']:{form}}")


def as_csv(result: Mapping[str, Any]) -> str:
    """A row for each run."""
    kinds = list(dict.fromkeys(kind for run in result["runs"] for kind in run["violations"]))
    names = _distinct(result["objective_names"], "objective", _OWN_COLUMNS)
    of_kinds = dict(zip(kinds, _distinct(kinds, "violation", [*_OWN_COLUMNS, *names]), strict=True))
    rows = [
        {
            **{key: run[key] for key in ("agent", "course", "rho", "seed", "ending")},
            **dict(zip(names, run["objectives"] or [None] * len(names), strict=True)),
            **{of_kinds[kind]: value for kind, value in run["violations"].items()},
            **{f"decision {key} (us)": value for key, value in (run["decision_us"] or {}).items()},
            **{key: run[key] for key in ("effort", "error", "left_out")},
        }
        for run in result["runs"]
    ]
    columns, text = list(dict.fromkeys(key for row in rows for key in row)), io.StringIO()
    cells: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows([map(_inert, row) for row in cells])
    return text.getvalue()


def _distinct(names: Sequence[str], role: str, taken: Sequence[str]) -> list[str]:
    """Users' names as headings. One that is taken gets its role: "effort (objective)"."""
    headings: list[str] = []
    for name in names:
        heading = name
        while heading in taken or heading in headings:
            heading = f"{heading} ({role})"
        headings.append(heading)
    return headings


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula, marked as text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
