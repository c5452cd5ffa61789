"""Opens a table, whatever its format, encoding and separator."""

import codecs
import csv
import io
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from omrel.errors import InputError
from omrel.tables.grid import MAX_BYTES, Grid, Unreadable, quoted, too_large

_Found = TypeVar("_Found")
_SEPARATORS = "\t;,|"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = "[\udc80-\udcff]"  # how Python keeps the bytes that are not UTF-8
_END = "\x03"


def find_table(
    path: str | os.PathLike[str],
    sheet: str | int | None,
    locate: Callable[[Grid], _Found | None],
    wanted: str,
) -> _Found:
    """What `locate` finds under one of the separators, or on exactly one of the sheets."""
    data, source = _read(path), os.fspath(path)
    if data.startswith(b"PK"):
        from omrel.tables.workbook import sheets  # openpyxl is slow to import

        tables = {name: locate(grid) for name, grid in sheets(data, source, sheet)}
        found = {name: table for name, table in tables.items() if table is not None}
        if len(found) > 1:
            names = " and ".join(map(repr, found))
            raise InputError(
                f"{source} has such a table on {names}. Choose one with sheet=, or on the command "
                "line as FILE.xlsx:SHEET."
            )
        for table in found.values():
            return table
    elif sheet is not None:
        raise InputError(f"{source} is not an xlsx workbook, so it has no sheet {sheet!r}.")
    else:
        text = _decode(data, source)
        for separator in filter(text.__contains__, _SEPARATORS):
            rows = _records(text, source, separator)
            grid = Grid.of(source, rows, separator)
            if (located := locate(grid)) is not None:
                _check_quotes(grid)
                return located
    place = source if sheet is None else f"{source}, sheet {sheet!r},"
    raise InputError(f"{place} has no {wanted}.")


def _read(path: str | os.PathLike[str]) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The table must be given as the path of a file, not as {path!r}.")
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None
    if len(data) > MAX_BYTES:
        raise too_large(os.fspath(path))
    if not data.removeprefix(codecs.BOM_UTF8).strip():
        raise InputError(f"{path} is empty.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted workbook. Save it as plain xlsx or CSV.")
    return data


def _decode(data: bytes, source: str) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 4 * data[:400].count(0) > len(data[:400]):
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding) if encoding else data.decode("utf-8-sig", "surrogateescape")
    except UnicodeError:
        raise InputError(f"{source} is not text, or is cut short. Save it as CSV UTF-8.") from None


def _records(text: str, source: str, separator: str) -> Iterator[list[str]]:
    lines = io.StringIO(f"{text}\n{_END}", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    has_strays = re.search(_STRAY, text) is not None
    try:
        for cells in reader:
            if cells != [_END]:
                yield list(map(_from_code_page, cells)) if has_strays else cells
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: {error}.") from None


def _check_quotes(grid: Grid) -> None:
    row = max(grid.rows)
    if grid.rows[row][-1].endswith(_END):
        complaint = "A quotation mark opens here and never closes, which hides the rows below."
        raise grid.error(row, len(grid.rows[row]) - 1, complaint)


def _from_code_page(cell: str) -> str:
    """A file does not say which code page it has, and a few words are too few to tell.

    Western Windows' is taken where it gives a Latin word with accents, or a unit or a sign.
    """
    if not re.search(_STRAY, cell):
        return cell
    text = re.sub(
        _STRAY, lambda byte: bytes([ord(byte[0]) % 256]).decode("cp1252", "replace"), cell
    )
    foreign = re.sub("[\0-\x7f\xa0°µ²³·±–—]", "", text)
    is_latin = foreign.isalpha() and re.search("[A-Za-z]", text) and 2 * len(foreign) <= len(text)
    if not foreign or (is_latin and not re.search("[^\0-\x7f]{3}", text)):
        return text
    return Unreadable(f"{quoted(text)} is in an encoding that is not known. Save it as CSV UTF-8.")
