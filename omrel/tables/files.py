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
from omrel.names import listed
from omrel.tables.grid import MAX_BYTES, Grid, Unreadable, quoted, too_large

_Found = TypeVar("_Found")
_SEPARATORS = "\t;,|"
_END = "\x03"


def find_table(
    path: str | os.PathLike[str],
    sheet: str | int | None,
    locate: Callable[[Grid], _Found | None],
    wanted: str,
) -> _Found:
    """Return what `locate` finds under one of the separators, or on exactly one of the sheets."""
    data, source = _read(path), os.fspath(path)
    if data.startswith(b"PK"):
        from omrel.tables.workbook import sheets  # openpyxl is slow to import

        grids, hidden = sheets(data, source, sheet)
        tables = {grid.sheet: locate(grid) for grid in grids}
        found = {name: table for name, table in tables.items() if table is not None}
        if len(found) > 1:
            names = " and ".join(map(repr, found))
            raise InputError(
                f"{source} has such a table on {names}. Choose one with sheet=, or on the command "
                "line as FILE.xlsx:SHEET."
            )
        for table in found.values():
            return table
        if hidden and sheet is None:
            wanted += f". A hidden sheet ({listed(hidden)}) is read only if it is named"
    elif sheet is not None:
        raise InputError(f"{source} is not an xlsx workbook, so it has no sheet {sheet!r}.")
    else:
        text, is_unicode = _decode(data)
        for separator in filter(text.__contains__, _SEPARATORS):
            rows = _records(text, source, separator)
            if not is_unicode:
                rows = (list(map(_western, cells)) for cells in rows)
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


def _decode(data: bytes) -> tuple[str, bool]:
    """Return the text, and whether it was in one of Unicode's encodings."""
    from bs4 import UnicodeDammit

    decoded = UnicodeDammit(data, user_encodings=["utf-8", "cp1252"])
    # Latin text in UTF-16 with no byte order mark comes out with a zero beside each character.
    text = (decoded.unicode_markup or "").replace("\0", "")
    return text, (decoded.original_encoding or "").startswith("utf")


def _records(text: str, source: str, separator: str) -> Iterator[list[str]]:
    lines = io.StringIO(f"{text}\n{_END}", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if cells != [_END]:
                yield cells
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: {error}.") from None


def _check_quotes(grid: Grid) -> None:
    row = max(grid.rows)
    if grid.rows[row][-1].endswith(_END):
        complaint = "A quotation mark opens here and never closes, which hides the rows below."
        raise grid.error(row, len(grid.rows[row]) - 1, complaint)


def _western(cell: str) -> str:
    """A word of another code page comes out as a run of accents, which no Western word has."""
    if re.search("[^\0-\x7f]{3}", cell):
        complaint = f"{quoted(cell)} is in an encoding that is not known. Save it as CSV UTF-8."
        return Unreadable(complaint)
    return cell
