"""Reading a text file, however it was saved."""

import codecs
import os
import re
from pathlib import Path

from ..errors import InputError

_MARKS = (  # UTF-32 first: its mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def stem_of(path: str | os.PathLike[str]) -> str:
    """A file's name as text that can be printed, even if it was given in a legacy code page."""
    return re.sub("[\ud800-\udfff]", "\ufffd", Path(path).stem)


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
    if "\0" in text:
        raise InputError("is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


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
