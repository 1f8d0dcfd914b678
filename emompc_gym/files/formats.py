"""Telling a file's format by its content, since names are not to be trusted."""

import io
import re
import zipfile
from pathlib import Path

from ..errors import InputError
from .geojson import geojson_lines
from .limits import MAX_BYTES
from .lines import Line
from .markup import markup_lines
from .table_text import parse_table
from .tables import Table
from .text import check_size, decode, read_bytes

_MARKUP = re.compile(r"\s*<(\?xml|!|(\w+:)?(gpx|kml|html)\b)", re.IGNORECASE)  # a .vdri file begins with "<s>"
_JSON = re.compile(r"\s*(\{\s*[\"}]|\[\s*[\[{])")
_WORKBOOK = "is a spreadsheet workbook; save the sheet as CSV"
_PACKED = "is compressed; unpack it first"


def read_file(path: Path) -> Table | list[Line]:
    content = read_bytes(path, MAX_BYTES)
    if content.startswith((b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise InputError(_PACKED if content[0] == 0x1F else _WORKBOOK)
    text = decode(_kml_within(content) if content.startswith(b"PK\x03\x04") else content)
    if _MARKUP.match(text):
        return markup_lines(text)
    if re.search(r"LINESTRING ?Z?M? ?\(", text[:10_000], re.IGNORECASE):
        raise InputError("holds its line as WKT; export it as GeoJSON, or its vertices as CSV")
    return geojson_lines(text) if _JSON.match(text) or '"coordinates":' in text else parse_table(text)


def _kml_within(content: bytes) -> bytes:
    """Google Earth saves KML in a zip archive, as KMZ."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = archive.namelist()
            documents = [name for name in names if name.lower().endswith(".kml")]
            if not documents:
                raise InputError(_WORKBOOK if {"[Content_Types].xml", "content.xml"} & set(names) else _PACKED)
            check_size(archive.getinfo(documents[0]).file_size, MAX_BYTES)
            with archive.open(documents[0]) as document:
                return document.read(MAX_BYTES)
    except InputError:
        raise
    except Exception as error:  # zipfile and its codecs each fail in ways of their own
        raise InputError(f"is a damaged zip archive ({error})") from None
