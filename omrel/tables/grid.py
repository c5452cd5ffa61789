"""A table as rows of text, which knows where each cell came from."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field

from omrel.errors import InputError

MAX_BYTES = 10_000_000
MAX_ROWS = 50_000
MAX_CELLS = 1_000_000
HEADER_ROWS = 100  # A header may stand this far down.
QUOTED = 40  # A message quotes so many characters of a cell. No unit is longer.
_INVISIBLE = dict.fromkeys(map(ord, "\x1a\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))
_DASHES = ("-", "--", "–", "—", "−")


class Exact(str):
    """It is a number that a workbook stores as one, so that its point is a decimal point."""

    label = ""  # Its format shows this beside it, such as units.


class Unreadable(str):
    """It stands for a cell that has no value to be trusted, and says why."""


@dataclass(frozen=True)
class Grid:
    """`rows` has those that are not blank, by their number from 1. Columns count from 0."""

    source: str
    rows: dict[int, list[str]]
    separator: str = ""  # A workbook has none.
    sheet: str = ""
    # It counts the blanks after a cell's text.
    padding: dict[tuple[int, int], int] = field(default_factory=dict)

    @classmethod
    def of(
        cls, source: str, rows: Iterable[list[str]], separator: str = "", sheet: str = ""
    ) -> "Grid":
        kept, padding, count = {}, {}, 0
        for number, row in enumerate(rows, start=1):
            cells = [_tidy(cell) for cell in row] if any(row) else []
            if any(cells):
                kept[number], count = cells, count + len(cells)
                for at, cell in enumerate(row):
                    if cell.endswith(" ") and cells[at]:
                        padding[number, at] = len(cell) - len(cell.rstrip(" "))
            if len(kept) > MAX_ROWS or count > MAX_CELLS:
                raise too_large(source)
        return cls(source, kept, separator, sheet, padding)

    def raw(self, row: int, column: int | None) -> str:
        cells = self.rows[row]
        return cells[column] if column is not None and column < len(cells) else ""

    def text(self, row: int, column: int | None) -> str:
        """Read a cell that is needed. A dash is how people write an empty one."""
        cell = self.raw(row, column)
        if isinstance(cell, Unreadable):
            raise self.error(row, column, cell)
        if cell.startswith("="):
            raise self.error(row, column, f"{quoted(cell)} is a formula. Save its value instead.")
        return "" if cell in _DASHES else cell

    def name(self, row: int, column: int) -> str:
        name = self.text(row, column)
        if not name:
            is_units = any(re.fullmatch(r"[(\[]\D+[)\]]", cell) for cell in self.rows[row])
            hint = " Units belong in a column, or in a title such as 'mean [MPa]'." * is_units
            raise self.error(row, column, f"The variable's name is missing.{hint}")
        if not name.isprintable():
            raise self.error(row, column, f"The name {quoted(name)} has a control character.")
        return str(name)

    def below(self, header: int) -> list[int]:
        """List the rows of data: not comments, lone sentences, or the header over again."""
        rows = [
            number
            for number, cells in self.rows.items()
            if number > header and cells != self.rows.get(header) and not _is_remark(cells)
        ]
        if self.separator == "," and header in self.rows:
            self._check_widths(len(self.rows[header]), rows)
        return rows

    def _check_widths(self, width: int, rows: list[int]) -> None:
        """A decimal comma without quotes moves each later cell into the wrong column."""
        is_padded = len({len(self.rows[row]) for row in rows}) == 1
        for row in rows:
            surplus = self.rows[row][width:]
            if any(surplus) or (surplus and not is_padded):
                raise self.error(
                    row,
                    width,
                    "This row has more cells than the header. If a number or a text has a comma, "
                    "put it in quotes, or save the file with semicolons.",
                )

    def about(self, row: int, column: int | None, text: str) -> str:
        place = "" if column is None else f", column {self.label(column)}"
        return f"{self.source}, row {row}{place}: {text}"

    def error(self, row: int, column: int | None, text: str) -> InputError:
        return InputError(self.about(row, column, text))

    def label(self, column: int) -> str:
        return letters(column)


@dataclass(frozen=True)
class HeadedGrid(Grid):
    """Its messages name a column by its title too."""

    header: int = 0

    @classmethod
    def at(cls, grid: Grid, header: int) -> "HeadedGrid":
        return cls(grid.source, grid.rows, grid.separator, grid.sheet, grid.padding, header)

    def title(self, column: int) -> str:
        return self.raw(self.header, column) if self.header in self.rows else ""

    def label(self, column: int) -> str:
        title = self.title(column)
        return f"{letters(column)} ({quoted(title)})" if title else letters(column)


def letters(column: int) -> str:
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def quoted(text: str) -> str:
    return repr(str(text) if len(text) <= QUOTED else f"{text[: QUOTED - 3]}...")


def key_of(text: str) -> str:
    """Keep its letters and digits alone, in lower case, so that "Std. Dev." is "stddev"."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def too_large(source: str) -> InputError:
    return InputError(
        f"{source} is too large. The limit for a table is {MAX_BYTES // 10**6} MB, {MAX_ROWS:,} "
        f"rows and {MAX_CELLS:,} cells, and for a workbook five times as many bytes unpacked."
    )


def _tidy(cell: str) -> str:
    if type(cell) is not str:
        return cell
    return (
        (cell if cell.isascii() else unicodedata.normalize("NFC", cell))
        .translate(_INVISIBLE)
        .strip()
    )


def _is_remark(cells: list[str]) -> bool:
    first, *others = filter(None, cells)
    if cells[0].startswith(("# ", "```")) or re.match(r"#[A-Za-z_][\w .:]*$", cells[0]):
        return True
    is_rule = all(re.fullmatch(r":?[-=]+:?", cell) for cell in (first, *others))
    return is_rule or (not others and " " in first and not re.search(r"[;,\t].*\d", first))
