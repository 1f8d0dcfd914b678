"""Reading a text file, however it was saved."""

import codecs
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .limits import check_nesting, check_points

_MARKS = (  # UTF-32 first: its mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PADDING = re.compile(r"\0(?<!\0\0)\0*+(?=[,\r\n])")  # with which Columbus's loggers fill their cells
_STRING = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?')


def stem_of(path: str | os.PathLike[str]) -> str:
    """A file's name as text that can be printed, even if it was given in a legacy code page."""
    name = re.sub(r"(?i)(?<=.)\.(gz|bz2|xz|zip)$", "", Path(path).name)
    return printable(Path(name).stem)


def printable(text: str) -> str:
    return re.sub("[\ud800-\udfff]", "\ufffd", text)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            check_size(size := os.fstat(file.fileno()).st_size, max_bytes)
            content = file.read(size or max_bytes + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    check_size(len(content), max_bytes)
    return content


def check_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(f"is larger than the limit of {max_bytes / 1e6:g} MB")


def decode(content: bytes) -> str:
    """The text, with "\\n" for every kind of line end."""
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        # A legacy code page. They agree on ASCII, and only comments and titles go beyond that.
        text = content.decode("cp1252", errors="replace")
    if "\0" in (text := _PADDING.sub("", text)):
        raise InputError("is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def parse_json(text: str, whole_numbers: bool = False) -> Any:
    """Its numbers are floats, unless short `whole_numbers` are to stay so."""
    skeleton = without_strings(text)
    check_points(max(skeleton.count("["), skeleton.count(",") // 10) - 1000)  # a position is one list
    marks = np.frombuffer(re.sub(r"[^\[\]{}]++", "", skeleton).encode(), np.uint8)
    check_nesting(int(np.cumsum(np.where(np.isin(marks, list(b"[{")), 1, -1), dtype=np.int32).max(initial=0)))
    try:
        return json.loads(
            text, parse_int=(lambda each: int(each) if len(each) < 16 else float(each)) if whole_numbers else float
        )
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: is not valid JSON: {error.msg}") from None


def without_strings(json_text: str) -> str:
    return _STRING.sub("", json_text)


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: in mostly ASCII text every other byte is zero.
    head = content[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > 0.4 * len(head):
            return encoding
    return "utf-8"
