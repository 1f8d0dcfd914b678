"""What an export is put together from: a law, the agent around it, and a guard."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..common.checks import Flags
from ..explicit.guard.decisions import GuardDecisions
from ..explicit.law import ControlLaw
from ..explicit.pipeline import NO_READING, Pipeline, bare_pipeline, restored
from ..problem.arguments.levels import nearest_levels


class Part(NamedTuple):
    template: str  # its name among the templates, for the source and the header
    fields: Mapping[str, Any] = {}  # of that
    functions: Mapping[str, ca.Function] = {}
    constants: Mapping[str, Any] = {}  # numbers, which become macros, and arrays
    lists: Mapping[str, Sequence[str]] = {}  # for the header's comment


def parts_of(law: ControlLaw | None, pipeline: Pipeline | None, guard: GuardDecisions | None, bits: int) -> list[Part]:
    """In the order in which they call each other."""
    parts = [_law(law, bits)] if law else []
    if guard:
        parts.append(_guard(guard))
    if law and pipeline:
        parts.append(_agent(law, pipeline, guard))
    elif guard:
        names, memory = guard.functions.names, guard.memory
        sizes = {"observation": len(names), "actions": guard.functions.sizes.controls, "memory": memory}
        parts.append(
            Part(
                "guard_alone",
                {"title": "A guard"} | sizes,
                {},
                _dropping(guard.functions.may_drop_out),
                {"observation": names},
            )
        )
    return parts


def _law(law: ControlLaw, bits: int) -> Part:
    problem, (look_up, constants) = law.recipe.problem, law.as_c(bits)

    def answer(state: ca.SX, parameters: ca.SX, control: ca.SX) -> ca.SX:
        return nearest_levels(problem.levels, problem.control_names, restored(problem, state, parameters, control))

    before, after = bare_pipeline(problem).around(problem.functions["reduce"], answer)
    lists = {
        "state": problem.state_names,
        "parameters": problem.parameter_names,
        "control": problem.control_names,
        "objectives": problem.objective_names,
    }
    return Part(
        "law",
        {key: len(names) for key, names in lists.items()} | {"law": look_up, "control_found": before.numel_out(0)},
        {"symmetry_before": before, "symmetry_after": after},
        {"COORDINATES": len(law.recipe.grid)} | constants,
        {"problem": [problem.name]} | lists,
    )


def _guard(guard: GuardDecisions) -> Part:
    source, constants = guard.as_c()
    return Part(
        "guard",
        {"guard": source, "guarded": 1, "guard_memory": guard.memory, "most_predictions": guard.most_predictions},
        {f"guard_{name}": getattr(guard.functions, name) for name in ("sense", "advance", "steer", "act")},
        constants,
        {"guarded": list(dict.fromkeys(guard.backup.limits))},
    )


def _agent(law: ControlLaw, pipeline: Pipeline, guard: GuardDecisions | None) -> Part:
    before, after = pipeline.around_library(law.recipe.problem)
    fields = {
        "observation": len(pipeline.names),
        "actions": pipeline.actions,
        "memory": pipeline.memory + (guard.memory if guard else 0),
        "action_type": "double" if pipeline.action_type is np.float64 else "float",
        "action_found": before.numel_out(0),
    }
    lists = {"observation": pipeline.names, "sample time": (f"{pipeline.h:g} s",), "stages": pipeline.stages}
    return Part(
        "agent", fields, {"pipeline_before": before, "pipeline_after": after}, _dropping(pipeline.may_drop_out), lists
    )


def _dropping(may_drop_out: Flags) -> dict[str, Any]:
    return {"NO_READING": NO_READING, "may_drop_out": may_drop_out.astype(np.uint8)}
