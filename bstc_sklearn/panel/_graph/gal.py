"""GAL files. libpysal's reader takes neither encodings nor line numbers into account."""

import codecs
import re
from pathlib import Path

import pandas as pd

from .._messages import listing
from .._table.labels import loose_key, near_key

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "iso8859-2", "iso8859-15"),
    *("cp850", "cp437", "cp852", "mac-roman", "cp932", "gbk", "cp949", "cp950"),
)
_TOKEN = re.compile(r'"([^"]*)"|(\S+)')


def read_gal(path: Path, units: pd.Index) -> dict[str, list[str]]:
    """Read the neighbours of each area. The data's ``units`` settle a legacy code page."""
    if path.suffix.lower() in {".csv", ".xlsx", ".shp", ".gpkg", ".geojson", ".parquet", ".gwt"}:
        raise ValueError(
            f"A path given as adjacency must be that of a GAL file, and {path.name} is not. Read "
            "it with pandas.read_csv, geopandas.read_file or libpysal, and pass the result."
        )
    return _parse(_decode(path.read_bytes(), path.name, units), path.name)


def _decode(raw: bytes, name: str, units: pd.Index) -> str:
    encoding = next((known for mark, known in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"The GAL file {name} begins as {encoding}, but byte {error.start} is not valid in "
                "that encoding. Save it again as UTF-8."
            ) from error
    return _decode_legacy(raw, name, units)


def _decode_legacy(raw: bytes, name: str, units: pd.Index) -> str:
    """Use the code page under which the file spells the accented areas of the data."""
    accented = {loose_key(unit): unit for unit in units.tolist() if not str(unit).isascii()}
    fewest_missing = list(accented.values())
    for code_page in _CODE_PAGES:
        try:
            text = raw.decode(code_page)
        except UnicodeDecodeError:
            continue
        tokens = {loose_key(token) for token in _tokens(text) if not token.isascii()}
        missing = [unit for key, unit in accented.items() if key not in tokens]
        if not missing:
            return text
        fewest_missing = min(fewest_missing, missing, key=len)
    raise ValueError(
        f"The GAL file {name} is not in UTF-8, and under no common legacy encoding does it list "
        f"{listing(fewest_missing)}. Save it as UTF-8, and check that it has every area."
    )


def _tokens(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in _TOKEN.findall(line)]


def _parse(text: str, name: str) -> dict[str, list[str]]:
    numbered = enumerate(re.split(r"\r\n|\r|\n", text.rstrip("\x1a")), start=1)
    # An island's list of neighbours is a blank line in some writers and absent in others.
    lines = ((number, tokens) for number, line in numbered if (tokens := _tokens(line)))

    def fail(number: int, tokens: list[str], expected: str) -> ValueError:
        return ValueError(
            f"Line {number} of the GAL file {name} should hold {expected}, but reads "
            f"{' '.join(tokens)[:80]!r}. Fields are separated by spaces, so an id that holds a "
            "space needs double quotes."
        )

    number, header = next(lines, (1, [""]))
    declared = header[1] if len(header) > 1 and header[0] == "0" else header[0]
    if not declared.isdecimal():
        raise fail(number, header, "the number of areas, alone or as '0 <number> <layer> <id>'")
    neighbours: dict[str, list[str]] = {}
    for number, record in lines:
        if len(record) != 2 or not record[1].isdecimal():
            raise fail(number, record, "an area and its number of neighbours")
        area, size = record[0], int(record[1])
        if area in neighbours:
            raise ValueError(f"Line {number} of the GAL file {name} lists area {area!r} again.")
        number, neighbours[area] = next(lines, (number + 1, [])) if size else (number, [])
        if len(neighbours[area]) != size:
            raise fail(number, neighbours[area], f"the {size} neighbours of {area!r}")
    if len(neighbours) != int(declared):
        raise ValueError(
            f"The GAL file {name} declares {declared} areas and lists {len(neighbours)}. It may "
            "have been cut short or edited."
        )
    listed = {near_key(area) for area in neighbours}
    named = {other for others in neighbours.values() for other in others}
    if unknown := sorted(other for other in named if near_key(other) not in listed):
        raise ValueError(
            f"The GAL file {name} names {listing(unknown)} as neighbours, but has no entry for "
            "them. Spell each area the same way throughout."
        )
    return neighbours
