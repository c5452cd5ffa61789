"""Finds the header of a table of variables, and what each of its columns holds."""

import difflib
import re
from itertools import islice
from typing import NamedTuple

from omrel.tables.grid import HEADER_ROWS, Grid, HeadedGrid, key_of, quoted
from omrel.tables.numerals import is_number

# Titles are as `key_of` gives them. Those after the bar count only if none before it is there.
_TITLES = {
    "name": "name names variable variables variablename varname var randomvariable inputname "
    "parametername | input parameter param symbol quantity rv",
    "distribution": "distribution distributions dist distr distrib distributiontype disttype "
    "typeofdistribution probabilitydistribution distributionname | family type law pdf marginal",
    "mean": "mean meanvalue average avg averagevalue expectedvalue expectation mu μ "
    "| nominal nominalvalue value",
    "std": "std stdev stddev stdv sd standarddeviation stddeviation standarddev stdeviation "
    "sigma σ | deviation",
    "cov": "cov cv coefficientofvariation coeffofvariation coefofvariation coeffofvar coefvar "
    "coeffvar variationcoefficient relativestd relativestandarddeviation rsd | v δ",
    "lower": "lower lowerbound lowerlimit lb | min minimum minvalue minimumvalue low",
    "upper": "upper upperbound upperlimit ub | max maximum maxvalue maximumvalue high",
    "within": "within |",
    "units": "units unit uom unitofmeasure |",
}
_MEANINGS = {
    key_of(title): (meaning, rank)
    for meaning, titles in _TITLES.items()
    for rank, part in enumerate(titles.split("|"))
    for title in part.split()
}
_COUNTERS = ("", "id", "no", "nr", "number", "index", "row", "item", "page", "rev", "revision")
NUMERIC = ("mean", "std", "cov", "lower", "upper", "within")


class Column(NamedTuple):
    at: int
    note: str  # Its title adds this in brackets: units, or a percent sign.


def locate_header(grid: Grid) -> HeadedGrid | None:
    """Find the row with the most known titles, if one is the distribution or three are known."""
    meanings = {
        number: {found[0] for cell in cells if (found := meaning_of(cell))}
        for number, cells in islice(grid.rows.items(), HEADER_ROWS)
    }
    best = max(meanings, key=lambda number: len(meanings[number]), default=None)
    if best is None or len(meanings[best]) < (2 if "distribution" in meanings[best] else 3):
        return None
    return HeadedGrid.at(grid, best)


def meaning_of(title: str) -> tuple[str, int, str] | None:
    """Say what a column of this title holds, how weak a synonym it is, and its note."""
    match = re.fullmatch(r"(.+?)\s*(?:[(\[](.*)[)\]]|(?:in )?(%))", title[:80], re.DOTALL)
    stem, note = (match[1], match[2] or match[3] or "") if match else (title, "")
    if key_of(stem) not in _MEANINGS:
        return None
    signs = "".join(re.findall("[%％‰‱°]", stem)).replace("％", "%")  # An example is "%CV".
    meaning, rank = _MEANINGS[key_of(stem)]
    is_symbol = len(note) > 1 or not note.isascii()  # "Mean (μ)" has one, but "Mean (V)" has not.
    is_repeat = is_symbol and _MEANINGS.get(key_of(note), [""])[0] == meaning
    return meaning, rank, f"{signs} {'' if is_repeat else note}".strip()


def share_of(note: str) -> int | None:
    """Return the parts in one that a cov title's note says, as 100 for "%" or "in percent"."""
    if any(map(str.isdigit, note)):
        return None
    if "%" in note or re.fullmatch("(in)?(percent(age)?|pct)(ofmean)?", key_of(note)):
        return 100
    return 1000 if "‰" in note else None


def read_columns(grid: HeadedGrid) -> dict[str, Column]:
    titles = grid.rows[grid.header]
    found = sorted((m[1], at, m[0], m[2]) for at, t in enumerate(titles) if (m := meaning_of(t)))
    columns, ranks = dict[str, Column](), dict[str, int]()
    for rank, at, meaning, note in found:
        if ranks.setdefault(meaning, rank) == rank and meaning in columns:
            other = grid.label(columns[meaning].at)
            raise grid.error(grid.header, at, f"Both this and column {other} give the {meaning}.")
        columns.setdefault(meaning, Column(at, note))
    for at in sorted(set(range(len(titles))) - {at for _, at, _, _ in found}):
        _check_unused(grid, at, columns)
    for meaning in ("name", "distribution"):
        if meaning not in columns:
            raise grid.error(grid.header, None, f"The header has no column '{meaning}'.")
    return columns


def _check_unused(grid: HeadedGrid, at: int, columns: dict[str, Column]) -> None:
    """A column that is passed over by mistake would quietly change every distribution."""
    title, rows = grid.raw(grid.header, at), [row for row in grid.rows if row > grid.header]
    has_numbers = any(is_number(grid.raw(row, at)) for row in rows)
    absent = {
        key: meaning
        for key, (meaning, rank) in _MEANINGS.items()
        if meaning not in columns and len(key) > 3 and (has_numbers or meaning not in NUMERIC)
    }
    stem = key_of(re.split(r"[(\[]", title)[0])
    near = difflib.get_close_matches(stem, absent, n=1, cutoff=0.75 if has_numbers else 0.8)
    near += [key for key in ("mean", "lower", "upper") if key in absent and stem.startswith(key)]
    if near:
        complaint = f"{quoted(title)} is not a known title. Did you mean '{absent[near[0]]}'?"
        raise grid.error(grid.header, at, f"{complaint} If not, add an empty column of that title.")
    if has_numbers and "mean" not in columns and stem not in _COUNTERS:
        raise grid.error(
            grid.header,
            at,
            "This column has numbers, and no column is titled 'mean'. Give it that title, or add "
            "an empty 'mean' column for variables that follow their inputs' values.",
        )
