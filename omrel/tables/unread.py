"""Warn of whatever a reader has passed over that could change a number.

No list of synonyms is ever complete, so a column or a title that is not understood is judged by
what it holds: numbers, units, or a kind of coefficient. Anything else is a remark.
"""

import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import islice

from omrel.tables.grid import Grid, HeadedGrid, quoted
from omrel.tables.numerals import is_number, is_quantity
from omrel.tables.units import known_unit

_MOST_WARNINGS = 10
# Under or beside these words, a number identifies something and measures nothing.
_LABELS = re.compile(
    "(id|no|nr|number|row|item|pos|page|rev|revision|version|date|year|project|job|drawing"
    "|sheet|clause|section|note|remark|comment|description|source|ref|reference)s?"
)
_STATED_UNITS = re.compile(
    r"(?:\bin\b|\bunits?\b(?: are\b)?\W?|[(\[])\s*([^\s,;:()\[\]]{1,40})(?=(\s?\d)?)", re.IGNORECASE
)
# These are no words, so they count anywhere but after a number, as in "Plate of 20 mm".
_SURE_UNITS = re.compile(r"(?<![\w/])(?<!\d )([kM]Nm?|[kMG]Pa|mm|kips?|[kp]si)(?![\w/])")
_SCALE = re.compile(
    r"(?<![\w.])(?<!\d )[x×*] ?1[0e]|\bin (100|thousands|millions)"
    r"|(=|\b(by|factor|bias)\b\W?|\bof) ?\d+[.,]\d+(?![.,]\d)",
    re.IGNORECASE,
)
_PEARSON = re.compile("(?<!not )pearson", re.IGNORECASE)
_KINDS = (
    r"kendall\w*|spearman\w*|rank(corr\w*)?|tau|τ\w?|(rho|ρ|r)[ _]?[sₛ]|covariances?|partial"
    r"|copula|clayton|frank|gumbel|gaussian|nataf|normal[ -](space|scores?)"
    r"|rangk\w+|[sp]rcc|cov|r[²2]|logs?|logarithms?|ln"
)
_KIND = re.compile(rf"(?<![^\W_])({_KINDS})(?![^\W_])", re.IGNORECASE)

# It says in words what a text holds that could change a number, or gives nothing.
Suspicion = Callable[[str], str]


def warn_of(findings: Iterable[str]) -> None:
    """Each warning points at the caller of the reader."""
    for finding in islice(findings, _MOST_WARNINGS):
        warnings.warn(finding, stacklevel=3)


def is_label(title: str) -> bool:
    """Say whether it titles remarks or a numbering, as "Source" and "Drawing no." do."""
    words = re.findall(r"[^\W_]+", title.casefold())
    ends_so = bool(words) and words[-1] in ("id", "no", "nr", "source", "note", "notes", "date")
    return ends_so or (bool(words) and all(map(_LABELS.fullmatch, words)))


def units_in(text: str, besides: Collection[str | None] = ()) -> str:
    """Find the units or the scale that a title states, as in "Loads in kN", unless known."""
    stated = [word.rstrip(".") for word, digit in _STATED_UNITS.findall(text) if not digit]
    # In a sentence, "in a" and "(h)" are words.
    words = [word for word in stated if len(word) > 1 or word in "mN%‰°"]
    for units in map(known_unit, [text, *words, *_SURE_UNITS.findall(text)]):
        if units and units not in besides:
            return "units"
    return "a scale" if _SCALE.search(text) else ""


def kind_in(text: str) -> str:
    """Find a mention of a coefficient that is not Pearson's, unless the text names his too."""
    return "a kind of coefficient" if _KIND.search(text) and not _PEARSON.search(text) else ""


def in_titles(grid: Grid, read: Collection[int], suspect: Suspicion, advice: str) -> Iterator[str]:
    """Yield the findings in a sheet's name, and in the rows that are not `read`."""
    if held := suspect(grid.sheet):
        yield f"{grid.source}: The sheet's name has {held}, and is not read. {advice}"
    first = min(read)
    for row, cells in grid.rows.items():
        if row in read or cells == grid.rows[first]:
            continue
        filled = {at: cell for at, cell in enumerate(cells) if cell}
        is_remark = row > first or cells[0].startswith("#") or any(map(is_label, filled.values()))
        for at, cell in filled.items():
            is_value = is_number(cell) and len(filled) > 1 and not is_remark
            if held := "a number" if is_value else suspect(cell):
                yield grid.about(row, at, f"{quoted(cell)} has {held}, and is not read. {advice}")
                break


def other_columns(grid: HeadedGrid, rows: Sequence[int], read: Collection[int]) -> list[int]:
    return [at for at in range(max(len(grid.rows[row]) for row in rows)) if at not in read]


def rows_with_numbers(grid: HeadedGrid, rows: Sequence[int], column: int) -> list[int]:
    """There are none if the column's numbers are remarks or a count of the rows."""
    title = grid.title(column)
    if is_label(title) or title in ("#", "№"):
        return []
    found = [row for row in rows if is_quantity(grid.raw(row, column))]
    digits = [grid.raw(row, column).rstrip(".)") for row in found]
    counts = [[str(start + step) for step in range(len(found))] for start in (0, 1)]
    is_count = digits in counts and (column == 0 or len(found) > 2)
    return [] if is_count else found


def column_finding(grid: HeadedGrid, row: int, column: int, held: str, advice: str) -> str:
    example = quoted(grid.raw(row, column))
    return grid.about(
        row, column, f"This column has {held}, such as {example}, and is not read. {advice}"
    )


def number_findings(
    grid: HeadedGrid, rows: Sequence[int], columns: Iterable[int], advice: str
) -> Iterator[str]:
    for column in columns:
        if found := rows_with_numbers(grid, rows, column):
            whole = f"{advice} If it is only a remark, title it 'note'."
            yield column_finding(grid, found[0], column, "numbers", whole)
