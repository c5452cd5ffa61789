"""Finds a table of correlations on a sheet, as a matrix or as a list."""

import re
from collections import defaultdict
from itertools import islice
from typing import NamedTuple

from omrel.tables.grid import HEADER_ROWS, Grid, HeadedGrid, key_of, quoted
from omrel.tables.numerals import is_number

_TITLES = {
    "rho": "(pearsons?)?(correlation|corr)?(coefficient|coeff?|rho|ρ|r|value)?",
    "tau": "(kendalls?)?(tau|τ)|kendall",
    "copula": "copula(family|type)?|family",
    "dof": "dof|degreesoffreedom",
}
_NAME_TITLE = re.compile(
    "(first|second|other)?(variable|var|name|input|parameter|param)*(name)?[12abijxy]?"
    "|from|to|with|x[12ij]"
)


class Matrix(NamedTuple):
    grid: HeadedGrid
    labels: int  # This column has the names.

    def places(self) -> tuple[dict[str, int], dict[str, int]]:
        """Return the row and the column of each name."""
        grid, rows, columns = self.grid, dict[str, int](), dict[str, int]()
        for row in grid.below(grid.header):
            name = grid.name(row, self.labels)
            if rows.setdefault(name, row) != row:
                raise grid.error(
                    row, self.labels, f"{quoted(name)} is in row {rows[name]} already."
                )
        folded = {name.casefold(): name for name in rows}
        for at in range(max(len(grid.rows[row]) for row in (grid.header, *rows.values()))):
            title = grid.raw(grid.header, at)
            name = title if title in rows else folded.get(title.casefold(), "")
            if at == self.labels:
                continue
            if name and columns.setdefault(name, at) != at:
                raise grid.error(grid.header, at, f"{quoted(name)} has two columns.")
            if not name and self._has_coefficients(at, list(rows.values())):
                raise grid.error(grid.header, at, "No row has the name of this column.")
        for name in (name for name in rows if name not in columns):
            raise grid.error(rows[name], self.labels, f"No column has the name {quoted(name)}.")
        return rows, columns

    def _has_coefficients(self, column: int, rows: list[int]) -> bool:
        """Say whether it has numbers that are neither a count of the rows nor too large."""
        cells = [cell for row in rows if is_number(cell := self.grid.raw(row, column))]
        return bool(cells) and all(re.match(r"\W*(0|1(?!\d)|[.,])", cell) for cell in cells)


class PairList(NamedTuple):
    grid: HeadedGrid
    names: tuple[int, int]
    columns: dict[str, int]
    start: int = 0  # This is the first row, if there is no header.

    def rows(self) -> list[int]:
        if not self.start:
            return self.grid.below(self.grid.header)
        rows = [row for row in self.grid.below(0) if row >= self.start]
        for row in (row for row in rows if sum(map(bool, self.grid.rows[row])) > 3):
            complaint = "With no header, a row has two names and a number, and this has more."
            raise self.grid.error(row, len(self.grid.rows[row]) - 1, complaint)
        return rows


def locate_layout(grid: Grid) -> Matrix | PairList | None:
    """A matrix with one name in common is still taken for one, so that its fault is named."""
    return (
        _matrix(grid, least=2) or _headed_list(grid) or _bare_list(grid) or _matrix(grid, least=1)
    )


def _is_label(cell: str) -> bool:
    return bool(key_of(cell)) and not is_number(cell)


def _matrix(grid: Grid, least: int) -> Matrix | None:
    labels = {
        row: {at: cell.casefold() for at, cell in enumerate(cells) if _is_label(cell)}
        for row, cells in grid.rows.items()
    }
    rows_of = defaultdict[int, dict[str, int]](dict)
    for row, own in labels.items():
        for at, label in own.items():
            rows_of[at][label] = row
    for header in islice(labels, HEADER_ROWS):
        for side, rows in rows_of.items():
            shared = {
                at: rows[label]
                for at, label in labels[header].items()
                if at != side and rows.get(label, 0) > header
            }
            # Where a name's row meets its own column, a list of pairs would have another name.
            diagonal = [grid.raw(row, at) for at, row in shared.items()]
            if len(shared) >= least and 2 * sum(map(_is_label, diagonal)) < len(diagonal):
                return Matrix(HeadedGrid.at(grid, header), side)
    return None


def _headed_list(grid: Grid) -> PairList | None:
    for header, cells in islice(grid.rows.items(), HEADER_ROWS):
        keys = {
            at: key_of(re.sub(r"[(\[]\W*\w{0,3}[)\]]$", "", c)) for at, c in enumerate(cells) if c
        }
        found = {
            meaning: [at for at, key in keys.items() if key and re.fullmatch(pattern, key)]
            for meaning, pattern in _TITLES.items()
        }
        others = [at for at in keys if not any(at in each for each in found.values())]
        names = [at for at in others if _NAME_TITLE.fullmatch(keys[at])]
        names = names if len(names) == 2 else others
        if (found["rho"] or found["tau"]) and len(names) == 2 and not any(map(is_number, cells)):
            headed = HeadedGrid.at(grid, header)
            for twice in (each for each in found.values() if len(each) > 1):
                raise headed.error(
                    header, twice[1], f"Column {headed.label(twice[0])} says the same."
                )
            columns = {meaning: each[0] for meaning, each in found.items() if each}
            return PairList(headed, (names[0], names[1]), columns)
    return None


def _bare_list(grid: Grid) -> PairList | None:
    """Below a header that is not understood, the numbers might be covariances or ranks."""
    for row, cells in islice(grid.rows.items(), HEADER_ROWS):
        filled = [at for at, cell in enumerate(cells) if cell]
        if len(filled) >= 3:
            *names, last = filled
            if len(names) > 2 or not is_number(cells[last]) or is_number(cells[names[1]]):
                return None
            return PairList(HeadedGrid.at(grid, 0), (names[0], names[1]), {"rho": last}, row)
    return None
