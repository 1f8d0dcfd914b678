"""A verdict's figures, what they fall short of, and how they are printed."""

import math
import os
from collections.abc import Mapping
from typing import Any

from ...common.figures import Figure, make_figure
from ...errors import InputError
from .closed_loop import COVERAGE

USUAL_LOSSES = 0.0025  # of the runs. Between starts that can be saved and those that cannot, some always are lost
REST_TOLERANCE = 0.002  # of a range
REST_COVERAGE = 0.95  # of the runs. Where a point of rest barely attracts, the least error moves it far
_RARE_OFFSET = 0.8  # its severity: no miss, but worth another round
_MODEL_TOLERANCE = 0.05  # of a range, between where the plant rests and where its model does
_LEAST_SPAN, _GOOD_SPAN = 0.85, 0.9  # of the solver's range
_MOST_UNRECOVERABLE = 0.5
_NAMED_VALUES = 8  # of a start
_WORTH_SAYING = 0.001  # of the cost, as a gain over the solver


class Verdict(dict[str, Any]):
    """What `verify` finds, as a dict that prints as a report. See docs/verification.md.

    One that an older version stored lacks some of these keys.

    Attributes:
        missed: text that says which demands were not met; empty if all were.
        runs, lost, shared, excused: how many runs there were, and how many were lost, shared and unrecoverable. If
            thousands go wrong, the solver drives a random part of them, and the counts are estimates.
        unrecoverable: the last of those, as a share.
        failed: how many runs ended in failure, whatever the solver did.
        lost_bound: an upper bound on the share of runs that are lost, by Clopper and Pearson's method.
        lost_starts, lost_rho: options for `reset` that replay the lost and shared runs, and the rho of each. A library
            keeps 50 of each kind.
        constraints: for each by name, its "tolerance", the "worst" violation, in how many runs it was "broken", and the
            "start" and "rho" of the worst.
        failures: for each ending by name, its "runs", and the "start" and "rho" of one.
        violation, violation_bound: the worst of all runs, and what 99% of runs stay within, by Wilks's method.
        violation_tolerance: the least of the tolerances.
        excess_cost, least_excess_cost: at the worst and the best of five values of rho. If an objective can be zero or
            negative, it is a share of the front's extent. Where the solver's own rho gives a dominated result, it is
            enough to match that.
        excess_cost_bound: by Gaffke's method. The solver drives at the rho at which it comes nearest to the agent, from
            starts that are drawn in proportion to the agent's cost, so rare costly ones come up. The bound allows for
            one more start, from which the solver saves the whole cost.
        starts: from how many the solver drove for those.
        over_best_episode, best_episodes: the weighted cost over that of the best whole episodes, at the worst of rho =
            0.25, 0.5 and 0.75, and for how many of six starts IPOPT found them. That needs a fitted library with
            weighted sums, a plant that is the problem's model, and episodes of at most 1,000 steps.
        polished, why_unpolished: for a fitted build, whether polishing was kept, and why not.
        nominal_cost: what `robust=True` costs without disturbances, over the imitation at the worst rho.
        rest_offset, usual_rest_offset, rest_runs: the worst offset, that of 95% of the runs, and in how many the solver
            came to rest. The agent drives for 300 to 600 steps with forecasts held, and then both go on for as long
            again. Nothing rests on a track or a route.
        model_offset: how far the plant settles from where its model does. To rest nearer to that than the solver is no
            offset.
        search: its "runs", how many were "lost", and their "starts" and "rhos".
        guard: how many hostile runs were "started", accepted ("runs") and "broken"; the "broken_limits"; and their
            "steps" and "unsafe_steps".
        span: for a fitted build, how much of the solver's range of results rho reaches or beats, in the objective where
            that is least.
        source, loop: the closed loop that the runs were in: in words, and as a digest.
        plant: in a fitted library's, the short verdict for the agent's environment, if that is another loop.
    """

    def __repr__(self) -> str:
        return describe(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the starts of the lost runs over the ranges.

        Args:
            path: a file to save the picture to. Without one, pyplot shows it.

        Returns:
            The Matplotlib figure.
        """
        from .lost_starts import draw_lost_starts

        if "points" not in self:
            raise InputError("this verdict was stored without its starts; take it again with verify(agent, env)")
        return make_figure(lambda figure: draw_lost_starts(self, figure), path)


def as_verdict(figures: Mapping[str, Any]) -> Verdict:
    return Verdict({key: as_verdict(value) if key == "plant" else value for key, value in figures.items()})


def severity(figures: Mapping[str, Any]) -> float:
    """How far the agent itself is from what is asked: above 1 it has missed. What the solver shares does not count."""
    allowed = figures.get("losses", 0) * figures["runs"]
    excess = math.inf if figures["excess_cost"] is None and figures["lost"] else figures["excess_cost"] or 0
    return max(
        figures["lost"] / max(allowed, 0.5),
        excess / figures.get("tolerance", math.inf),
        (figures.get("usual_rest_offset") or 0) / REST_TOLERANCE,
        min((figures.get("rest_offset") or 0) / REST_TOLERANCE, _RARE_OFFSET),
        (_GOOD_SPAN - figures.get("span", 1)) / (_GOOD_SPAN - _LEAST_SPAN),
    )


def shortfall(figures: Mapping[str, Any]) -> str:
    """In what the verdict falls short; empty if in nothing."""
    runs, lost, shared = figures["runs"], figures["lost"], figures["shared"]
    allowed, faults = figures["losses"] * runs, []
    if lost > allowed:
        faults.append(f"it loses {lost:,} of {runs:,} runs")
    if shared and lost + shared > allowed:
        how = "end in failure" if figures["failed"] >= shared else "break a limit"
        faults.append(f"{shared:,} of its {runs:,} runs {how}, as the solver's do here")
    if figures["unrecoverable"] > _MOST_UNRECOVERABLE:
        how = "end in failure" if 2 * figures["failed"] > runs else "break a limit"
        faults.append(f"{figures['unrecoverable']:.0%} of its runs {how}, from starts that no controller recovers")
    if figures.get("span", 1) < _LEAST_SPAN:
        faults.append(f"its dial spans only {figures['span']:.0%} of the solver's range")
    if (figures["excess_cost"] or 0) > figures["tolerance"]:
        faults.append(f"it costs {figures['excess_cost']:.1%} more, for a tolerance of {100 * figures['tolerance']:g}%")
    if (figures["usual_rest_offset"] or 0) > REST_TOLERANCE:
        faults.append(
            f"it stays up to {figures['rest_offset']:.2%} of the range of {figures['rest_coordinate']} from rest"
        )
    if (figures["model_offset"] or 0) > _MODEL_TOLERANCE:
        faults.append(f"the plant settles {figures['model_offset']:.0%} of a range from where its model does")
    if fault := guard_shortfall(figures.get("guard", {})):
        faults.append(f"its guard fails: {fault}")
    return ", and ".join(faults)


def guard_shortfall(figures: Mapping[str, Any]) -> str:
    """Of a guard's check; empty if there is none."""
    if figures.get("runs") == 0:
        return f"it accepted none of {figures['started']:,} starts"
    if not figures.get("broken"):
        return ""
    limits = ", ".join(figures["broken_limits"]) or "a limit"
    return f"under hostile actions {figures['broken']:,} of {figures['runs']:,} accepted runs broke {limits}"


def describe(figures: Mapping[str, Any]) -> str:
    """Also of the figures that earlier versions stored, which lack some keys."""
    rows = [*_runs(figures), *_costs(figures), *_rest(figures), *_limits(figures), *_search(figures), *_guard(figures)]
    lines = [f"In closed loop beside the online solver, on {figures['source']}:"]
    lines += [f"  {label:<16} {text}" for label, text in rows]
    lines += [f"  {note}" for note in figures.get("notes", ())]
    if figures["lost_bound"] is not None:
        confidence = f"{figures['confidence']:.0%} confidence"
        lines.append(f"  Each bound holds with {confidence}, for further starts of the same kind.")
    if figures["missed"]:
        lines.append(f"  MISSED: {figures['missed']}")
    if "plant" in figures and figures["plant"].get("loop", "") != figures.get("loop"):
        lines.append(describe(figures["plant"]))
    return "\n".join(lines)


Rows = list[tuple[str, str]]


def _bound(value: float | None, form: str, scope: str = "") -> str:
    return "" if value is None else f" (at most {value:{form}}{scope})"


def _counted(runs: int) -> str:
    return "1 run" if runs == 1 else f"{runs:,} runs"


def _runs(figures: Mapping[str, Any]) -> Rows:
    rows = [("runs lost", f"{figures['lost']:,} of {figures['runs']:,}{_bound(figures['lost_bound'], '.2%')}")]
    if figures.get("shared"):
        rows.append(("lost by both", f"{figures['shared']:,} more, which the solver loses here too"))
    if figures["excused"]:
        share = figures["excused"] / figures["runs"]
        rows.append(("unrecoverable", f"{share:.1%} of the starts: the solver breaks a limit from those too"))
    return rows


def _costs(figures: Mapping[str, Any]) -> Rows:
    excess = "unknown" if figures["excess_cost"] is None else f"{figures['excess_cost']:.2%}"
    rows = [("excess cost", f"{excess}{_bound(figures['excess_cost_bound'], '.2%')}, at the worst rho")]
    if (figures.get("least_excess_cost") or 0) < -_WORTH_SAYING:
        rows.append(("", f"and {figures['least_excess_cost']:.2%} at the best, where it beats the solver"))
    if figures.get("over_best_episode") is not None:
        sample = f"in a sample of {figures['best_episodes']}, at the worst rho within the dial"
        rows.append(("best episodes", f"it costs {figures['over_best_episode']:.2%} more, {sample}"))
    if figures.get("nominal_cost") is not None:
        rows.append(("robustness costs", f"{figures['nominal_cost']:.2%} on the nominal plant, over the imitation"))
    if figures.get("why_unpolished"):
        rows.append(("not polished", figures["why_unpolished"]))
    if "span" in figures:
        rows.append(("the dial spans", f"{figures['span']:.0%} of the solver's range"))
    return rows


def _rest(figures: Mapping[str, Any]) -> Rows:
    rows = []
    if figures.get("rest_offset") is not None:
        where = f"of the range of {figures['rest_coordinate']}, in the worst of {_counted(figures['rest_runs'])}"
        rows.append(("offset at rest", f"{figures['rest_offset']:.3%} {where}"))
        if figures["rest_offset"] > max(REST_TOLERANCE, figures["usual_rest_offset"]):
            rows.append(("", f"and within {figures['usual_rest_offset']:.3%} in {REST_COVERAGE:.0%} of them"))
    if figures.get("model_offset") is not None:
        rows.append(
            ("from its model", f"it settles {figures['model_offset']:.2%} of a range from there, in the median")
        )
    return rows


def _limits(figures: Mapping[str, Any]) -> Rows:
    violation = math.inf if figures["violation"] is None else figures["violation"]
    bound = _bound(figures["violation_bound"], ".3g", f" in {COVERAGE:.0%} of runs")
    rows = [
        ("worst violation", f"{violation:.3g}{bound}{', unrecoverable starts included' if figures['excused'] else ''}")
    ]
    for name, each in figures.get("constraints", {}).items():
        if each["broken"]:
            worst = math.inf if each["worst"] is None else each["worst"]
            size = f"by up to {worst:.3g}, where {each['tolerance']:g} is tolerated"
            rows += [("broken", f"{name}, in {_counted(each['broken'])}, {size}"), ("", _where(figures, each))]
    for name, each in figures.get("failures", {}).items():
        rows += [("failed", f"{name}, in {_counted(each['runs'])}"), ("", _where(figures, each))]
    return rows


def _search(figures: Mapping[str, Any]) -> Rows:
    if not (search := figures.get("search")):
        return []
    rows = [("the search", f"lost {search['lost']:,} of {_counted(search['runs'])}, which count in no figure")]
    return [*rows, ("", _where(figures, search))] if search["lost"] else rows


def _guard(figures: Mapping[str, Any]) -> Rows:
    if not (own := figures.get("guard")):
        return []
    broken = f"{own['broken']:,} of {_counted(own['runs'])} broke a limit under hostile actions"
    return [("the guard", broken), ("", f"it accepted those of {own['started']:,} starts")]


def _where(figures: Mapping[str, Any], example: Mapping[str, Any]) -> str:
    pairs = list(zip(figures["ranges"], example["point"], strict=True))
    values = [f"{name} = {value:.4g}" for name, value in pairs[:_NAMED_VALUES]] + ["..."] * (len(pairs) > _NAMED_VALUES)
    rho = example["rho"]
    preference = "" if rho is None else f" at rho = {rho:.3g}" if isinstance(rho, float) else f" at rho = {rho}"
    return f"as from {', '.join(values)}{preference}"
