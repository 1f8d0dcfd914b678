"""The files of an export."""

import os
import re
import string
import textwrap
from collections.abc import Iterable, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from ..common.storage import atomic_write
from ..environment.agent.stages import Options, pipeline_for
from ..environment.guard.wrapper import guard_of
from ..environment.single import simulator_of
from ..environment.task import choose_task
from ..errors import InputError
from ..explicit.cache import LibraryLike, as_library
from ..explicit.guard.decisions import GuardDecisions
from ..explicit.law import ControlLaw
from ..explicit.pipeline import Pipeline
from .expressions import as_c, c_array, literal
from .parts import Part, bridge_part, parts_of

_LOOKUP_BYTES, _GUARD_BYTES, _OPERATION_BYTES = 2500, 5000, 12  # of machine code, a little over what x86-64 takes
# With the folder on the include path, a header of such a name would hide the C library's.
_HEADERS = {
    *("assert", "complex", "ctype", "errno", "features", "fenv", "float", "inttypes", "limits", "locale", "math"),
    *("signal", "stdarg", "stdbool", "stddef", "stdint", "stdio", "stdlib", "string", "time", "wchar"),
}
_USUAL_FIELDS = {"title": "An explicit multiobjective MPC"} | dict.fromkeys(
    ("observation", "actions", "memory", "guarded", "guard_memory"), 0
)

Contents = tuple[ControlLaw | None, Pipeline | None, GuardDecisions | None]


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
    library: LibraryLike | Exportable | gym.Env,
    out: str | os.PathLike[str],
    *,
    env: Any = None,
    bits: int = 32,
    name: str = "emompc",
    delay: int = 0,
    estimate: Sequence[str] = (),
    bridge: Any = None,
) -> Export:
    """Write NAME.h, NAME.c and NAME_tables.h into the folder `out`. See docs/export.md.

    It overwrites an earlier export, but no other file. With 16 bits a grid's controls are off by at most 0.001% of
    their range, and a network's action by a few thousandths. The code's size is an estimate that leaves out the C
    library's mathematics.

    Args:
        library: an `EMOMPC` agent, which is written as it is: with its task, safety filter, delay, estimates and guard.
            If a stage of it cannot be, the error names that. Or a `Library`, a `ControlLaw`, a file, or a shipped name.
            Or an environment in a `Guard`, for the guard alone.
        out: the folder; it is made if need be.
        env: with a library, an environment, to have the usual agent for it as well; guarded, if it is in a `Guard`.
        bits: of the stored controls, 32 or 16.
        name: of the files, and the prefix of all that they declare.
        delay, estimate: as for `EMOMPC`. With either, or a control rate whose last control is not observed, the agent
            has a memory, and is NAME_step in place of NAME_act. They go with a library and `env`.
        bridge: the agent's environment, on one track. That adds NAME_observe and NAME_command, which do as its methods
            `observation` and `command`, with the track as a table.

    Returns:
        A named tuple with the paths of the `files`, and the `flash_bytes` that they will take. That is the sum of the
        exact `table_bytes` and the estimated `code_bytes`.

    Example:
        >>> [path.name for path in export_c("race-preview", "firmware").files]
        ['emompc.h', 'emompc.c', 'emompc_tables.h']
    """
    law, pipeline, guard = _contents(library, env, Options(delay=delay, estimate=estimate))
    if bits not in (16, 32):
        raise InputError(f"bits must be 16 or 32, not {bits!r:.40}")
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,40}", name) or name.lower() in _HEADERS:
        raise InputError(f"name must be a C identifier and no standard header's, such as car; not {name!r:.60}")
    parts = parts_of(law, pipeline, guard, bits) + ([] if bridge is None else [bridge_part(bridge, pipeline)])
    texts, table_bytes, operations = _texts(parts, name)
    folder = Path(out)
    files = {ending: folder / f"{name}{ending}" for ending in texts}
    for path in files.values():
        if path.is_file() and b"exported by emompc_gym" not in path.read_bytes()[:200].lower():
            raise InputError(f"{path} is no export, and would be overwritten; choose another name or folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from None
    for ending, path in files.items():
        with atomic_write(path) as file:
            file.write(texts[ending].encode("ascii"))
    code_bytes = (_LOOKUP_BYTES if law else 0) + (_GUARD_BYTES if guard else 0) + _OPERATION_BYTES * operations
    return Export(list(files.values()), table_bytes, code_bytes)


def _texts(parts: list[Part], name: str) -> tuple[dict[str, str], int, int]:
    """Of the files, by their endings; the bytes of their tables, with `real` as double; and their operations."""
    code, operations, tables = zip(*(as_c(*pair) for part in parts for pair in part.functions.items()), strict=True)
    constants = {key: value for each in (*(part.constants for part in parts), *tables) for key, value in each.items()}
    arrays = {key: value for key, value in constants.items() if isinstance(value, np.ndarray)}
    fields = {
        **_USUAL_FIELDS,
        **{key: value for part in parts for key, value in part.fields.items()},
        "name": name,
        "NAME": name.upper(),
        "lists": "\n".join(_comment(*pair) for part in parts for pair in part.lists.items()),
        "functions": "\n\n".join(code),
        "macros": "\n".join(_macro(*pair) for pair in constants.items() if pair[0] not in arrays),
        "tables": "\n\n".join(c_array(*pair) for pair in arrays.items()),
    }
    texts = {}
    for ending in (".h", ".c"):
        joined = "\n".join(_filled(part.template + ending, fields) for part in parts)
        texts[ending] = _filled(f"controller{ending}", fields | {"parts": joined})
    texts["_tables.h"] = _filled("controller_tables.h", fields)
    in_fields = sum(part.operations for part in parts)
    return texts, sum(array.nbytes for array in arrays.values()), sum(operations) + in_fields


def _filled(template: str, fields: dict[str, Any]) -> str:
    text = (resources.files("emompc_gym.export") / "templates" / f"{template}.in").read_text(encoding="ascii")
    return string.Template(text).substitute(fields)


def _macro(name: str, value: Any) -> str:
    return f"#define {name} {f'({literal(value)})' if isinstance(value, float) else value}"


def _contents(source: Any, env: Any, options: Options) -> Contents:
    is_agent = isinstance(source, Exportable) and not isinstance(source, type)
    if is_agent or isinstance(source, gym.Env | VectorEnv):
        if env is not None or options.delay or options.estimate:
            raise InputError("an agent or a Guard is exported as it is; env, delay and estimate go with a library")
        if not (is_agent or guard_of(source)):
            raise InputError("of an environment only its Guard can be exported; for a library's agent, give it as env=")
        law, pipeline = source.for_export() if is_agent else (None, None)
        return law, pipeline, guard_of(source)
    library = as_library(source)
    if env is not None:
        simulator, recipe = simulator_of(env), library.recipe
        pipeline = pipeline_for(choose_task(simulator.tasks, recipe=recipe), simulator, recipe, options)
        return library.law, pipeline, guard_of(env)
    if options.delay or options.estimate:
        raise InputError("delay and estimate are the agent's, and need env=")
    return library.law, None, None


def _comment(label: str, names: Iterable[str]) -> str:
    """Users' names, with nothing that could end the comment or splice its lines."""
    text = ", ".join(re.sub(r"[^A-Za-z0-9 _.,()+^=-]", "_", str(name).replace("²", "^2")) for name in names)
    return textwrap.fill(text or "none", 110, initial_indent=f" * {label + ':':<13}", subsequent_indent=" *" + " " * 14)
