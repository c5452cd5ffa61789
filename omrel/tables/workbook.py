"""The sheets of an xlsx workbook, with the values that were saved in it."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import cache, lru_cache, partial
from typing import Any
from xml.etree import ElementTree

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import range_boundaries

from omrel.errors import InputError
from omrel.tables.grid import MAX_BYTES, MAX_CELLS, Exact, Grid, Unreadable, too_large

_LAST_ROW = 2**20
_SAVE = "Save it as plain xlsx or CSV."
# This matches a number format's quoted and escaped text, its bracketed codes, and its padding.
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^-\]]*)[^\]]*\]|\[[^\]]*\]|[_*].')
_LITERAL_OR_DIGIT = re.compile(rf"{_LITERAL.pattern}|General|[eE][-+]|[0#?@.,]|(?<=\?)/\d*")
_NOT_COMPUTED = Unreadable(
    "This is a formula with no saved value, and omrel evaluates none. Open the workbook in a "
    "spreadsheet program and save it again, or put in the number."
)
_MERGED = Unreadable("This cell is merged with another. Give each cell its own value.")


def sheets(data: bytes, source: str, sheet: str | int | None) -> tuple[list[Grid], list[str]]:
    """Read the sheet of this name or position, or else all that show, and name those hidden."""
    try:
        with warnings.catch_warnings():
            # It warns about the styles and extensions that it drops.
            warnings.simplefilter("ignore")
            book = _Workbook(data, source)
            return [book.grid(name) for name in book.chosen(sheet)], book.hidden
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part raises
        raise InputError(
            f"{source} cannot be read as an xlsx workbook ({error}). {_SAVE}"
        ) from None


class _Workbook:
    def __init__(self, data: bytes, source: str) -> None:
        self._data, self._source = data, source
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > 5 * MAX_BYTES:
            raise too_large(source)
        parts = {name: archive.read(name) for name in archive.namelist() if name.endswith(".xml")}
        if sum(part.count(b"<c ") + part.count(b"<c>") for part in parts.values()) > MAX_CELLS:
            raise too_large(source)
        if "content.xml" in parts:
            raise InputError(f"{source} is an OpenDocument file, which is not read. {_SAVE}")
        if b"//purl.oclc.org/ooxml/spreadsheetml/main" in parts.get("xl/workbook.xml", b""):
            raise InputError(f"{source} is in Strict Open XML, which is not read. {_SAVE}")
        reader = self._open(data_only=True)
        self._book = reader.wb
        self.hidden = [own.title for own in reader.wb.worksheets if own.sheet_state != "visible"]
        self._xml = {
            own.name: parts.get(link.target, b"") for own, link in reader.parser.find_sheets()
        }
        # A library that writes formulas saves zeros for them, and asks to have them computed.
        asks = rb"""fullCalcOnLoad\s*=\s*["'](1|true)"""
        self._is_stale = bool(re.search(asks, parts.get(reader.parser.workbook_part_name, b"")))

    def _open(self, data_only: bool) -> Any:
        reader = ExcelReader(io.BytesIO(self._data), True, data_only=data_only, keep_links=False)
        reader.read()
        return reader

    def chosen(self, sheet: str | int | None) -> list[str]:
        names = [each.title for each in self._book.worksheets]
        if sheet is None:
            return [name for name in names if name not in self.hidden]
        if isinstance(sheet, int) and 0 <= sheet < len(names):
            return [names[sheet]]
        for name in names:
            if name.strip().casefold() == str(sheet).strip().casefold():
                return [name]
        listing = ", ".join(map(repr, names))
        raise InputError(f"{self._source} has no sheet {sheet!r}. Its sheets are {listing}.")

    def grid(self, name: str) -> Grid:
        grid = Grid.of(f"{self._source}, sheet {name!r}", self._rows(name), sheet=name)
        for area in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', self._xml[name]):
            left, top, right, bottom = range_boundaries(area.decode())
            if top == bottom or top not in grid.rows or not grid.raw(top, left - 1):
                continue  # across columns it is a title, or a value that is missed by name
            for row in filter(grid.rows.__contains__, range(top + 1, bottom + 1)):
                cells = grid.rows[row]
                cells += [""] * (left - len(cells))
                cells[left - 1 : right] = [_MERGED] * len(cells[left - 1 : right])
        return grid

    def _rows(self, name: str) -> Iterator[list[str]]:
        has_formulas = re.search(rb"[<:]f[ >/]", self._xml[name])
        books = [self._book, *([self._open(data_only=False).wb] if has_formulas else [])]
        for book in books:
            book[name].reset_dimensions()  # some programs save wrong ones
        # It parses the sheet once more, so it waits for a formula that has given no text.
        count, unsaved = 0, cache(partial(self._unsaved, name))
        for number, rows in enumerate(
            zip(*(book[name].iter_rows() for book in books), strict=True)
        ):
            count += len(rows[0])
            if number > _LAST_ROW or count > 2 * MAX_CELLS:
                raise too_large(self._source)
            yield [self._text(*pair, unsaved) for pair in zip(rows[0], rows[-1], strict=True)]

    def _unsaved(self, name: str) -> set[str]:
        """Find formulas with no value at all, which openpyxl does not tell from an empty text."""
        cells = ElementTree.fromstring(self._xml[name]).iterfind(".//{*}c[{*}f]")
        return {
            cell.get("r", "")
            for cell in cells
            if cell.find("{*}v") is None and cell.find("{*}is") is None
        }

    def _text(self, cell: Any, written: Any, unsaved: Callable[[], set[str]]) -> str:
        value = cell.value
        if written.data_type == "f":
            if self._is_stale and value in (0, "0"):
                return _NOT_COMPUTED
            # A cell need not give its place, and then any empty formula may be the one.
            if value is None and (cell.data_type == "n" or unsaved() & {written.coordinate, ""}):
                return _NOT_COMPUTED
        if isinstance(value, bool) or not isinstance(value, int | float):
            return "" if value is None else str(value)
        return _number(value, cell.number_format or "")


def _number(value: float, number_format: str) -> Exact:
    is_percent, label = _shown(number_format)
    if is_percent:
        return Exact(f"{Decimal(repr(value)).scaleb(2):f}%")
    if "%" in label:  # the sign is only a label, so the number is in percent already
        return Exact(f"{value!r}%")
    number = Exact(repr(value))
    number.label = label
    return number


@lru_cache(maxsize=256)
def _shown(number_format: str) -> tuple[bool, str]:
    """Say if a format multiplies by a hundred, and what else it says of the number's meaning."""
    codes = _LITERAL.sub("", number_format)
    positive = re.split(r';(?=(?:[^"]*"[^"]*")*[^"]*$)', number_format)[0]
    label = _LITERAL_OR_DIGIT.sub(lambda match: "".join(match.groups("")), positive).strip(" -+()")
    if not re.search(r"[^\W_]|[%‰°]", label):  # a currency's sign says nothing of a scale
        label = ""
    if re.search(r"[0#],+(?![0#?,])", codes):  # each comma after the digits divides by a thousand
        label = f"thousands {label}".strip()
    return "%" in codes, label
