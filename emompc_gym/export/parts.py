"""What an export is put together from: a law, the agent around it, a guard, and a bridge from a pose."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..common.checks import Flags
from ..environment.loops.bridge import Bridge
from ..environment.single import simulator_of, unwrap
from ..environment.stepping import LOCATE, OBSERVE
from ..environment.track_plant import TrackPlant
from ..errors import InputError
from ..explicit.guard.decisions import GuardDecisions
from ..explicit.law import ControlLaw
from ..explicit.pipeline import NO_READING, Pipeline, bare_pipeline, restored
from ..problem.arguments.levels import nearest_levels
from .routines import routine_as_c


class Part(NamedTuple):
    template: str  # its name among the templates, for the source and the header
    fields: Mapping[str, Any] = {}  # of that
    functions: Mapping[str, ca.Function] = {}
    constants: Mapping[str, Any] = {}  # numbers, which become macros, and arrays
    lists: Mapping[str, Sequence[str]] = {}  # for the header's comment
    operations: int = 0  # of the code in its fields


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


def bridge_part(env: Any, pipeline: Pipeline | None) -> Part:
    single = unwrap(env)
    if not isinstance(single.plant, TrackPlant) or simulator_of(env).variations.observe_rho:
        raise InputError("a bridge is exported for a vehicle on a track, whose observation does not hold rho")
    if pipeline is None or pipeline.names != single.observation_names:
        raise InputError("a bridge goes with an agent for that environment")
    bridge, track = Bridge(simulator_of(env)), simulator_of(env).only_course("a bridge")
    simulator, rows = bridge.simulator, len(track.table) - 1
    kinds = {"plant_locate": LOCATE, "plant_observe": OBSERVE}
    texts, operations = zip(*(routine_as_c(name, simulator.routines[i]) for name, i in kinds.items()), strict=True)
    table, columns = simulator.world.table, {"X": "x0", "Y": "y0", "LEFT": "left", "RIGHT": "right"}
    constants = {
        **{"plant_table": table, "TABLE_COLUMNS": table.shape[1], "TABLE_LAST": int(table[0, 0])},
        **{f"COLUMN_{name}": simulator.columns.index(column) for name, column in columns.items()},
        **{"TRACK_ROWS": rows, "TRACK_SPACING": track.length / rows, "TRACK_WIDEST": float(track.widest)},
        **{"plant_first_row": bridge.first_row(0), "PLANT_SLOTS": len(simulator.slots)},
        "SLOT_ARC": simulator.slots["arc"],
    }
    fields = {"routines": "\n\n".join(texts), "vehicle_states": len(bridge.states), "commands": len(bridge.commands)}
    lists = {"track": [track.name], "vehicle": bridge.states, "command": bridge.commands}
    return Part("bridge", fields, {"plant_command": bridge.command}, constants, lists, sum(operations))


def _dropping(may_drop_out: Flags) -> dict[str, Any]:
    return {"NO_READING": NO_READING, "may_drop_out": may_drop_out.astype(np.uint8)}
