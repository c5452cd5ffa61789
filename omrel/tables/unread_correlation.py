"""What a table of correlations may hold beside the cells that are read."""

import math
import re
from collections.abc import Iterator

from omrel.tables import unread
from omrel.tables.grid import HeadedGrid, key_of, quoted
from omrel.tables.layouts import Matrix, PairList

# The title of a list's coefficients may add these and still mean what the bare title does.
_SAME = ("", "r", "rho", "ρ", "1", "ij", "xy", "ρij")
_ADVICE = (
    "A plain coefficient is taken as Pearson's. Kendall's needs a list with the columns 'copula' "
    "and 'tau'."
)


def check_kind(table: Matrix | PairList) -> None:
    """The corner of a matrix, or the title of a list's numbers, says what they are."""
    grid = table.grid
    at = table.labels if isinstance(table, Matrix) else table.columns["rho"]
    if unread.kind_in(grid.title(at)):
        raise grid.error(grid.header, at, f"These are not Pearson coefficients. {_ADVICE}")


def findings(table: Matrix | PairList, has_pearson: bool) -> Iterator[str]:
    """Where every row has a copula, no mention of one can mislead."""
    grid = table.grid
    if isinstance(table, Matrix):
        by_row, by_column = table.places()
        rows, titled, rho = list(by_row.values()), [table.labels], None
        read = [*titled, *by_column.values()]
    else:
        rows, titled, rho = table.rows(), list(table.columns.values()), table.columns.get("rho")
        read = [*titled, *table.names]
    others = unread.other_columns(grid, rows, read)
    yield from unread.number_findings(grid, rows, others, _ADVICE)
    signed = [at for at in titled if re.search("[%‰]", grid.title(at))]
    if signed and not any("%" in grid.raw(row, at) for row in rows for at in read):
        complaint = "The title's sign is not read. Write 50 %, or 0.5."
        yield from (grid.about(grid.header, at, complaint) for at in signed)
    if rho is not None:
        yield from _in_note(grid, rho)
    if has_pearson:
        for at in others:
            yield from _kind_in_column(grid, rows, at)
        yield from _kinds_in_titles(grid, rows, read)


def _in_note(grid: HeadedGrid, at: int) -> Iterator[str]:
    note = re.search(r"[(\[](.*)[)\]]", grid.title(at))
    if note and key_of(note[1]) not in _SAME:
        yield grid.about(grid.header, at, f"{quoted(note[1])} is not read. {_ADVICE}")


def _kind_in_column(grid: HeadedGrid, rows: list[int], at: int) -> Iterator[str]:
    # In a column of remarks, a sentence may well cite Kendall.
    most_words = 2 if unread.is_label(grid.title(at)) else math.inf
    for row in rows:
        cell = grid.raw(row, at)
        if len(cell.split()) <= most_words and (held := unread.kind_in(cell)):
            yield unread.column_finding(grid, row, at, held, _ADVICE)
            return


def _kinds_in_titles(grid: HeadedGrid, rows: list[int], read: list[int]) -> Iterator[str]:
    """Yield the findings in other columns' titles, and in those above and below the table."""
    for at, title in enumerate(grid.rows.get(grid.header, ())):
        if at not in read and (held := unread.kind_in(title)):
            yield grid.about(grid.header, at, f"The title has {held}. {_ADVICE}")
    taken = {*rows, grid.header} & grid.rows.keys()
    yield from unread.in_titles(grid, taken, unread.kind_in, _ADVICE)
