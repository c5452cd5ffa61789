"""What a table of variables may hold beside the cells that are read."""

from collections.abc import Iterator, Mapping
from functools import partial

from omrel.tables import unread
from omrel.tables.columns import NUMERIC, Column, meaning_of, share_of
from omrel.tables.grid import Exact, HeadedGrid, key_of, quoted
from omrel.tables.units import is_unitless, known_unit

# The title of a cov, or of `within`, may add these and still mean what the bare title does.
_SAME = ("fraction", "ratio", "decimal", "σμ", "stdmean", "σ", "std", "sigma")
_UNITS_ADVICE = "Only a column titled 'units', or a title such as 'mean [kN]', gives units."


def findings(
    grid: HeadedGrid, columns: Mapping[str, Column], units: Mapping[int, str | None]
) -> Iterator[str]:
    """`units` has those that were read, for each row of data."""
    rows = list(units)
    others = unread.other_columns(grid, rows, [column.at for column in columns.values()])
    mean = grid.title(columns["mean"].at) if "mean" in columns else "mean"
    advice = f"If it bears on the variables, as a bias does, work it into {quoted(mean)} and so on."
    yield from unread.number_findings(grid, rows, others, advice)
    for at in others:
        yield from _units_in_column(grid, at, units)
    for meaning, column in columns.items():
        yield from _in_note(grid, meaning, column)
        if meaning in NUMERIC:
            yield from _in_formats(grid, column.at, units)
    known = set(units.values())
    if "cov" in columns:
        at, note = columns["cov"]
        if share_of(note) or any("%" in grid.raw(row, at) for row in rows):
            known.add("percent")
    suspect = partial(unread.units_in, besides=known)
    yield from unread.in_titles(grid, {grid.header, *rows}, suspect, _UNITS_ADVICE)


def _units_in_column(grid: HeadedGrid, at: int, units: Mapping[int, str | None]) -> Iterator[str]:
    title = grid.title(at)
    if key_of(title) == "symbol":  # F, m and ft look like units
        return
    cells = {row: cell for row in units if not is_unitless(cell := grid.raw(row, at))}
    found = {row: unit for row, cell in cells.items() if (unit := known_unit(cell))}
    # Single letters among other words are classes or answers.
    is_of_units = any(len(cells[row]) > 1 for row in found) or (
        len(found) == len(cells) and not unread.is_label(title) and not meaning_of(title)
    )
    if key_of(title).endswith(("unit", "units")):
        found, is_of_units = cells | found, True
    if is_of_units and (row := next((r for r in found if found[r] != units[r]), None)):
        yield unread.column_finding(grid, row, at, "units", _UNITS_ADVICE)


def _in_note(grid: HeadedGrid, meaning: str, column: Column) -> Iterator[str]:
    """What a title adds in brackets is taken for units, or for a cov's percent."""
    at, note = column
    if is_unitless(note) or (meaning_of(note) or [""])[0] == meaning:
        return
    advice = "If it bears on the numbers, work it into them. Then drop it from the title."
    complaint = f"is not read. {advice}"
    if meaning in ("cov", "within"):
        is_plain = key_of(note) in _SAME or (meaning == "cov" and bool(share_of(note)))
    elif meaning in NUMERIC:
        is_plain, complaint = bool(known_unit(note)), "is taken for units, but is none."
    else:
        is_plain = not unread.units_in(note)
    if not is_plain:
        yield grid.about(grid.header, at, f"{quoted(note)} {complaint}")


def _in_formats(grid: HeadedGrid, at: int, units: Mapping[int, str | None]) -> Iterator[str]:
    for row, own in units.items():
        cell = grid.raw(row, at)
        if isinstance(cell, Exact) and cell.label and (known_unit(cell.label) or cell.label) != own:
            complaint = f"The cell's format adds {quoted(cell.label)}, and only {cell} is read."
            yield grid.about(row, at, f"{complaint} {_UNITS_ADVICE}")
            return
