"""Reading and writing TOML, the form of recipes."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from .limits import check_nesting
from .text import decode, read_bytes

_MAX_BYTES = 10**7
_TEXT = re.compile(r""""(?:[^"\\\n]++|\\.)*+"|'[^'\n]*+'|#.*""")
_HINTS = (
    (r"=\s*[-+]?\d+,\d", "write decimals with a point"),
    (r"[“”‘’]", 'write plain quotes (")'),
    (r";", "separate values by commas, and begin comments with #"),
    (r"^[^=\[\]]*$", "begin a title or a comment with #"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[A-Za-z]", "put text in quotes"),
)


def read_toml(path: Path, kind: str = "recipe") -> dict[str, Any]:
    text = decode(read_bytes(path, _MAX_BYTES)).replace("\u00a0", " ").replace("\u2212", "-")
    bare, depth = _TEXT.sub("", text), 0
    for bracket in re.finditer(r"[\[\]{}]", bare):
        depth += 1 if bracket[0] in "[{" else -1
        check_nesting(depth)
    for key in re.finditer(r"(?:^|[{,])([^=,{\n]*+)(?:=|(?<=\]))", bare, re.MULTILINE):
        check_nesting(key[1].count("."))  # a.b.c is nested too
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        where = re.search(r"at line (\d+)", str(error))
        line = text.rstrip().split("\n")[: int(where[1]) if where else None][-1][:200]
        hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        raise InputError(f"is not a TOML {kind}: {error!s:.200}{hint}") from None


def as_spelt(table: Mapping[str, Any], known: Iterable[str]) -> dict[str, Any]:
    """With the keys that differ from one known key in letter case alone spelt like that."""
    names, result = list(known), {}
    for key, value in table.items():
        alike = [name for name in names if name.lower() == key.lower()]
        spelt = alike[0] if len(alike) == 1 else key
        if spelt in result:
            raise InputError(f"{spelt} is given twice")
        result[spelt] = value
    return result


def to_pair(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _to_value(key)} = {_to_value(value)}"


def _to_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(to_pair(*item) for item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_to_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False)  # JSON's strings, numbers and booleans are TOML's too
