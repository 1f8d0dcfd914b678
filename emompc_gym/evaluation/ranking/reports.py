"""A comparison's results as a table for the terminal, Markdown or LaTeX, and as CSV."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

_MEASURES = {  # each one's heading and form
    "hypervolume": ("hypervolume", ".3f"),
    "expected_utility": ("expected utility", ".3f"),
    "cardinality": ("cardinality", ".1f"),
    "igd": ("IGD", ".3f"),
    "utility_loss": ("utility loss", ".3f"),
    "completion": ("completed", ".0%"),
}
_NOTE = (
    "The hypervolume behind the best has its 95% interval over paired episodes.\n"
    "An agent beats those that it is significantly above (paired t-tests, Holm's correction, 5%)."
)
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_OWN_COLUMNS = (
    *("agent", "course", "rho", "seed", "ending", "effort", "error", "left_out"),
    *(f"decision {key} (us)" for key in ("median", "p99", "worst")),
)


def as_text(result: Mapping[str, Any]) -> str:
    summary = result["summary"]
    kinds = list(dict.fromkeys(kind for row in summary.values() for kind in row["violations"]))
    before, after = ["agent", "hypervolume", "completed"], ["effort", "median us", "99% us", "worst us"]
    rows = [[*before, *_distinct(kinds, "violation", before + after), *after]]
    for agent, row in summary.items():
        violations = [f"{row['violations'][kind]:.2f}" if kind in row["violations"] else "-" for kind in kinds]
        times = [f"{value:,.1f}" for value in row["decision_us"].values()] if row["decision_us"] else ["-"] * 3
        quality = [_spread(row["hypervolume"], ".3f"), _spread(row["completion"], ".0%")]
        rows.append([agent, *quality, *violations, _spread(row["effort"], ".3f"), *times])
    ranking = _ranking(summary, [name for name in _MEASURES if name not in ("hypervolume", "completion")])
    lines = [*_aligned(rows), "", *_aligned(ranking), *([_NOTE] if "beats" in ranking[0] else [])]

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


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]


def _ranking(summary: Mapping[str, Any], measures: Sequence[str]) -> list[list[str]]:
    """Those of the measures that are known. Differences need more than one episode."""
    first, places = next(iter(summary.values())), {agent: str(i + 1) for i, agent in enumerate(summary)}
    known, is_paired = [name for name in measures if name in first], first["behind"]["interval"] is not None
    rows = [["agent", *(_MEASURES[name][0] for name in known), "behind the best", "beats"]]
    for agent, row in summary.items():
        values = [_spread(row[name], _MEASURES[name][1]) for name in known]
        behind = "-" if row is first else _spread(row["behind"], ".3f")
        rows.append(
            [f"{places[agent]}. {agent}", *values, behind, ", ".join(map(places.__getitem__, row["beats"])) or "-"]
        )
    return rows if is_paired and len(summary) > 1 else [row[:-2] for row in rows]


def _for_a_paper(summary: Mapping[str, Any]) -> tuple[list[list[str]], str]:
    """The cells, and a note."""
    rows = _ranking(summary, list(_MEASURES))
    times = [f"{row['decision_us']['median']:,.1f}" if row["decision_us"] else "-" for row in summary.values()]
    return [[*row, time] for row, time in zip(rows, ["median us", *times], strict=True)], _NOTE if "beats" in rows[
        0
    ] else ""


def as_markdown(result: Mapping[str, Any]) -> str:
    rows, note = _for_a_paper(result["summary"])
    cells = [[_in_markdown(row[0]), *(cell.replace("+-", "±") for cell in row[1:])] for row in rows]
    cells.insert(1, [":--", *["--:"] * (len(rows[0]) - 1)])
    return "\n".join([*(f"| {' | '.join(row)} |" for row in cells), "", note]).rstrip()


def _in_markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$!:@#]", r"\\\g<0>", " ".join(text.split()))


def as_latex(result: Mapping[str, Any]) -> str:
    rows, note = _for_a_paper(result["summary"])
    cells = [[_in_latex(row[0]), *(_in_latex(cell).replace("+-", r"$\pm$") for cell in row[1:])] for row in rows]
    head, *body = (" & ".join(row) + r" \\" for row in cells)
    begin = rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}"
    lines = [begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    return "\n".join([*lines, *(f"% {line}" for line in note.splitlines())])


def _in_latex(text: str) -> str:
    return re.sub(r"[&%$#_{}\\~^<>|]", lambda found: _LATEX.get(found[0], f"\\{found[0]}"), " ".join(text.split()))


FORMS = {"text": as_text, "markdown": as_markdown, "latex": as_latex}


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
