"""What a workbook's number format says about a number: that it is a percentage, or its unit. See ECMA-376 18.8.31."""

import functools
import operator
import re
from typing import NamedTuple

from .cells import is_value

# Quoted text, an escaped character, padding as wide as a character or filled with it, brackets, or a plain character.
_TOKEN = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|.')
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)\s*(-?\d+\.?\d*)\]")
_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq, "<>": operator.ne}


class _Section(NamedTuple):
    condition: tuple[str, float] | None
    is_percentage: bool
    unit: str


def as_shown(number: float, number_format: str) -> str:
    """Unrounded."""
    sections = _sections(number_format)
    defaults = [(">=", 0.0), ("<", 0.0)] if len(sections) > 2 else [(">=", 0.0)]
    section = sections[-1]
    for candidate, default in zip(sections[:-1], defaults, strict=False):
        test, bound = candidate.condition or default
        if _TESTS[test](number, bound):
            section = candidate
            break
    return f"{100 * number:.15g}%" if section.is_percentage else f"{number}{section.unit}"


@functools.lru_cache(maxsize=100)
def _sections(number_format: str) -> list[_Section]:
    """Those for numbers: by default for the positive ones, the negative ones, and 0."""
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format[:255]):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    return [_section(tokens) for tokens in parts[:3] if "@" not in tokens or tokens is parts[0]]


def _section(tokens: list[str]) -> _Section:
    condition = next(((found[1], float(found[2])) for found in map(_CONDITION.fullmatch, tokens) if found), None)
    last_digit = max((i for i, token in enumerate(tokens) if token in ("0", "#", "?")), default=-1)
    shown = (token.strip('"\\') for token in tokens[last_digit + 1 :] if token[0] not in "_*[)")
    unit = "".join(shown).removeprefix("General").strip()  # a comma before it shows thousands, so it is not the value's
    return _Section(condition, "%" in tokens, unit if unit[:1] not in ",." and is_value(f"1.5{unit}") else "")
