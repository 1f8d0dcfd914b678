"""The ways in which people and programs save a text, and a table. Each maps a clean text to text or bytes."""


def cells(change):
    return lambda text: "".join(",".join(map(change, line.split(","))) + "\n" for line in text.splitlines())


ANY_TEXT = {
    "plain": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian, no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": lambda text: text.rstrip(),
    "empty lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "indented": lambda text: "  " + text.replace("\n", " \n\t"),
}
COMMENTED = ANY_TEXT | {
    "windows code page": lambda text: ("# Nürburgring, 20 °C\n" + text).encode("cp1252"),
    "dos code page": lambda text: ("# Nürburgring\n" + text).encode("cp850"),
    "japanese code page": lambda text: ("# 鈴鹿\n" + text).encode("shift_jis"),
    "comments": lambda text: "# made by hand\n" + text.replace("\n", " # checked\n# next\n"),
    "upper case": lambda text: text.upper(),
}
TABLE = COMMENTED | {
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": cells(lambda cell: '"' + cell.replace(".", ",") + '"'),
    "separator hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "padding": cells(lambda cell: f" {cell} "),
    "quotes": cells(lambda cell: f'"{cell}"'),
    "title": lambda text: "Survey of 3 May, 2024\n,,,\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n,,,\n"),
    "trailing separator": lambda text: text.replace("\n", ",\n"),
}


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
