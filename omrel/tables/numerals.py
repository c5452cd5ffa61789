"""Numbers as tables have them: with a decimal comma, groups of thousands, or a percent sign."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from omrel.tables.grid import Exact, Grid, quoted
from omrel.tables.units import known_unit

_NUMBER = re.compile(r"([-+]?) ?([0-9.,][0-9.,' ]{0,60}?)([eEdD][-+]?[0-9]{1,3})? ?(%?)")
_TWO_READINGS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_SIGNS = str.maketrans("−–’", "--'")
_OTHER = {".": ",", ",": "."}


class Number(NamedTuple):
    value: float
    is_percent: bool


def _parts(cell: str) -> tuple[str, ...] | None:
    """Return its sign, digits, exponent and percent sign."""
    if not cell.isascii():
        # Wide digits and fixed spaces become plain ones, but a raised digit is a power.
        cell = "".join(c if c.isdigit() and not c.isdecimal() else _plain(c) for c in cell)
    match = _NUMBER.fullmatch(cell)
    return match.groups("") if match and any(map(str.isdigit, match[2])) else None


def _plain(character: str) -> str:
    return unicodedata.normalize("NFKC", character).translate(_SIGNS)


def is_number(cell: str) -> bool:
    return _parts(cell) is not None


def is_quantity(cell: str) -> bool:
    """Say whether a cell is a number in any dress, as "±2", "5/4", "10³" or "5 kN".

    A date is none.
    """
    bare = re.sub(r"^(?:\+/?-|[±x×*~≈<>≤≥=])\s*", "", cell[:80])
    if re.match(r"\d{1,4}([-./])\d\d?\1\d", bare):
        return False
    if is_number(bare) or re.fullmatch(r"\d[-–\d.,\s/^*×x⁻⁰¹²³⁴⁵⁶⁷⁸⁹]*", bare):
        return True
    # With words after it, a whole number begins a remark, such as "3 tests".
    parts = re.fullmatch(r"-?\d+([.,]\d+)?\s*([^\d\s].*)", bare)
    return bool(parts and (parts[1] or known_unit(parts[2]) or parts[2] in "x×σ"))


def accounting_zeros(grid: Grid) -> set[tuple[int, int]]:
    """Find the rows and columns of dashes that are padded as an Accounting format pads a zero.

    That format puts one blank after a number or a text, and one or three after its dash. Columns
    that were lined up by hand have blanks of all widths after their texts too.
    """
    if grid.separator in ("", "|"):
        return set()
    dashes, after_numbers, after_texts = {}, 0, 0
    for place, blanks in grid.padding.items():
        if (cell := grid.raw(*place)) == "-":
            dashes[place] = blanks
        elif is_number(cell):
            after_numbers = max(after_numbers, blanks)
        else:
            after_texts = max(after_texts, blanks)
    if after_texts > 1:
        return set()
    widths = (1, 3) if after_numbers > after_texts else (3,)
    return {place for place, blanks in dashes.items() if blanks in widths}


def _reading(digits: str, mark: str) -> str | None:
    """Give the digits a decimal point, if they make sense with `mark` as the decimal mark."""
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}([ '{_OTHER[mark]}])[0-9]{{3}}(?:\2[0-9]{{3}})*"
    match = re.fullmatch(rf"({whole})(?:[{mark}]([0-9]*))?", digits)
    return f"{re.sub('[^0-9]', '', match[1])}.{match[3] or ''}" if match else None


class NumberReader:
    """1,234 has two readings. It gets one only where the table's other numbers prove it."""

    def __init__(self, grid: Grid, cells: Iterable[str], are_small: bool = False) -> None:
        """`are_small` says that no number can be in the thousands."""
        self._grid, self._decimal, self._grouping = grid, set[str](), set[str]()
        for cell in cells:
            parts = None if isinstance(cell, Exact) else _parts(cell)
            if parts and not _is_ambiguous(parts):
                marks = [mark for mark in _OTHER if _reading(parts[1], mark)]
                if len(marks) == 1:
                    self._decimal.add(marks[0])
                    self._grouping |= {_OTHER[marks[0]]} & set(parts[1])
        if not self._decimal and grid.separator in ("", ","):
            self._decimal = {"."}
        self._are_small = are_small

    def read(self, row: int, column: int | None) -> Number | None:
        """Return None for an empty cell."""
        cell = self._grid.text(row, column)
        if not cell:
            return None
        parts = _parts(cell)
        if parts:
            sign, digits, exponent, percent = parts
            is_settled = isinstance(cell, Exact) or not _is_ambiguous(parts) or self._are_small
            marks = "".join(sorted(_OTHER, key=digits.rfind, reverse=True))
            for mark in marks if is_settled else self._proven_mark(digits, row, column):
                if plain := _reading(digits, mark):
                    exact = Decimal(sign + plain + exponent.lower().replace("d", "e"))
                    value = float(exact.scaleb(-2) if percent else exact)
                    if math.isfinite(value):
                        return Number(value, bool(percent))
        raise self._grid.error(row, column, f"{quoted(cell)} is not a number.")

    def _proven_mark(self, digits: str, row: int, column: int | None) -> str:
        own = digits[-4]
        if self._decimal == {own}:
            return own
        if self._decimal == {_OTHER[own]} and own in self._grouping:
            return _OTHER[own]
        whole, fraction = digits.replace(own, ""), f"{digits}0"
        complaint = f"'{digits}' is ambiguous. Write {whole} or {fraction}, whichever is meant."
        raise self._grid.error(row, column, complaint)


def _is_ambiguous(parts: tuple[str, ...]) -> bool:
    _, digits, exponent, percent = parts
    return bool(_TWO_READINGS.fullmatch(digits)) and not (exponent or percent)
