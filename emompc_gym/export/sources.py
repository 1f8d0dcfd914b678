"""The files of an export."""

import os
import re
import string
import textwrap
from collections.abc import Iterable, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ..common.storage import atomic_write
from ..environment.agent.stages import Options, pipeline_for
from ..environment.single import simulator_of
from ..environment.task import choose_task
from ..errors import InputError
from ..explicit.cache import LibraryLike, as_library
from ..explicit.law import ControlLaw
from ..explicit.pipeline import Pipeline, bare_pipeline
from .expressions import as_c, c_array

_LOOKUP_BYTES, _OPERATION_BYTES = 2500, 12  # of machine code, a little over what x86-64 takes
# With the folder on the include path, a header of such a name would hide the C library's.
_HEADERS = {
    *("assert", "complex", "ctype", "errno", "features", "fenv", "float", "inttypes", "limits", "locale", "math"),
    *("signal", "stdarg", "stdbool", "stddef", "stdint", "stdio", "stdlib", "string", "time", "wchar"),
}


class Export(NamedTuple):
    files: list[Path]
    table_bytes: int
    code_bytes: int  # an estimate, without the C library's mathematics

    @property
    def flash_bytes(self) -> int:
        return self.table_bytes + self.code_bytes


@runtime_checkable
class Exportable(Protocol):
    """An agent."""

    def for_export(self) -> tuple[ControlLaw, Pipeline]: ...


def export_c(
    library: LibraryLike | Exportable,
    out: str | os.PathLike[str],
    *,
    env: Any = None,
    bits: int = 32,
    name: str = "emompc",
    delay: int = 0,
    estimate: Sequence[str] = (),
) -> Export:
    """Write NAME.h, NAME.c and NAME_tables.h into the folder `out`. See docs/export.md.

    Args:
        library: an `EMOMPC` agent, which is written as it is: with its task, safety filter, delay and estimates. If a
            stage of it cannot be, the error names that. Or a `Library`, a `ControlLaw`, a file, or a shipped name.
        out: the folder; it is made if need be.
        env: with a library, an environment, to have the usual agent for it as well.
        bits: of the stored controls, 32 or 16.
        name: of the files, and the prefix of all that they declare.
        delay, estimate: as for `EMOMPC`. With either, or a control rate whose last control is not observed, the agent
            has a memory, and is NAME_step in place of NAME_act. They go with a library and `env`.

    Returns:
        A named tuple with the paths of the `files`, and the `flash_bytes` that they will take. That is the sum of the
        exact `table_bytes` and the estimated `code_bytes`.

    Example:
        >>> [path.name for path in export_c("race-preview", "firmware").files]
        ['emompc.h', 'emompc.c', 'emompc_tables.h']
    """
    law, pipeline = _law_and_pipeline(library, env, Options(delay=delay, estimate=estimate))
    if bits not in (16, 32):
        raise InputError(f"bits must be 16 or 32, not {bits!r:.40}")
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,40}", name) or name.lower() in _HEADERS:
        raise InputError(f"name must be a C identifier and no standard header's, such as car; not {name!r:.60}")
    problem, (look_up, constants) = law.recipe.problem, law.as_c(bits)
    arrays = {key: value for key, value in constants.items() if isinstance(value, np.ndarray)}
    macros = {"COORDINATES": len(law.recipe.grid)} | {key: each for key, each in constants.items() if key not in arrays}
    functions = dict(
        zip(("symmetry_before", "symmetry_after"), bare_pipeline(problem).around_library(problem), strict=True)
    )
    if pipeline:
        functions |= zip(("pipeline_before", "pipeline_after"), pipeline.around_library(problem), strict=True)
    code, operations, tables = zip(*(as_c(*pair) for pair in functions.items()), strict=True)
    arrays |= {key: table for each in tables for key, table in each.items()}

    lists = {
        "state": problem.state_names,
        "parameters": problem.parameter_names,
        "control": problem.control_names,
        "objectives": problem.objective_names,
    }
    if pipeline:
        lists |= {"observation": pipeline.names, "sample time": (f"{pipeline.h:g} s",), "stages": pipeline.stages}
    fields = {
        "name": name,
        "NAME": name.upper(),
        "lists": "\n".join(_comment(label, names) for label, names in {"problem": [problem.name], **lists}.items()),
        **{key: len(lists[key]) for key in ("state", "parameters", "control", "objectives")},
        "observation": len(pipeline.names) if pipeline else 0,
        "memory": pipeline.memory if pipeline else 0,
        "actions": pipeline.actions if pipeline else 0,
        "action_type": "double" if pipeline and pipeline.action_type is np.float64 else "float",
        "control_found": functions["symmetry_before"].numel_out(0),
        "action_found": functions["pipeline_before"].numel_out(0) if pipeline else 0,
        "functions": "\n\n".join(code),
        "macros": "\n".join(f"#define {macro} {value}" for macro, value in macros.items()),
        "tables": "\n\n".join(c_array(*pair) for pair in arrays.items()),
        "law": look_up,
    }
    folder = Path(out)
    files = {ending: folder / f"{name}{ending}" for ending in (".h", ".c", "_tables.h")}
    for path in files.values():
        if path.is_file() and b"exported by emompc_gym" not in path.read_bytes()[:200].lower():
            raise InputError(f"{path} is no export, and would be overwritten; choose another name or folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from None
    for ending, path in files.items():
        template = resources.files("emompc_gym.export").joinpath(f"controller{ending}.in").read_text(encoding="ascii")
        with atomic_write(path) as file:
            file.write(string.Template(template).substitute(fields).encode("ascii"))
    table_bytes = sum(array.nbytes for array in arrays.values())  # with `real` as double
    return Export(list(files.values()), table_bytes, _LOOKUP_BYTES + _OPERATION_BYTES * sum(operations))


def _law_and_pipeline(source: Any, env: Any, options: Options) -> tuple[ControlLaw, Pipeline | None]:
    if isinstance(source, Exportable) and not isinstance(source, type):
        if env is not None or options.delay or options.estimate:
            raise InputError("an agent is exported as it is; env, delay and estimate go with a library")
        return source.for_export()
    library = as_library(source)
    if env is not None:
        simulator, recipe = simulator_of(env), library.recipe
        return library.law, pipeline_for(choose_task(simulator.tasks, recipe=recipe), simulator, recipe, options)
    if options.delay or options.estimate:
        raise InputError("delay and estimate are the agent's, and need env=")
    return library.law, None


def _comment(label: str, names: Iterable[str]) -> str:
    """Users' names, with nothing that could end the comment or splice its lines."""
    text = ", ".join(re.sub(r"[^A-Za-z0-9 _.,()+^=-]", "_", str(name).replace("²", "^2")) for name in names)
    return textwrap.fill(text or "none", 110, initial_indent=f" * {label + ':':<13}", subsequent_indent=" *" + " " * 14)
