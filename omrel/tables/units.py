"""Units as people type them, in OpenMDAO's spelling."""

import re

from omrel.tables.grid import Grid, quoted

_NONE = ("", "-", "–", "—", "1", "none", "n/a", "unitless", "dimensionless")
_SPELLINGS = (
    (r"\s*([*/^()])\s*", r"\1"),
    (r"\s*[·⋅×]\s*|\s+", "*"),
    ("[°º]([CFR])|℃", lambda match: f"deg{match[1] or 'C'}"),
    ("[°º]", "deg"),
    ("[µμ]", "u"),
    ("%", "percent"),
    ("(?<=[A-Za-z])([234])(?![A-Za-z0-9])", r"**\1"),
    ("[⁻¹²³⁴]+", lambda match: "**" + match[0].translate(str.maketrans("⁻¹²³⁴", "-1234"))),
    (r"\^", "**"),
)
# OpenMDAO hands units to `eval`, so nothing but names, products and small powers may reach it.
_POWER = r"(?:\*\*(?:-?\d(?:\.\d+)?|\(-?\d(?:[./]\d+)?\)))?"
_FACTOR = rf"\(*(?:[A-Za-z][A-Za-z0-9]*(?:_[A-Za-z0-9]+)*|1(?=/)){_POWER}(?:\){_POWER})*"
_UNITS = re.compile(rf"{_FACTOR}(?:[*/]{_FACTOR})*")


def read_units(grid: Grid, row: int, column: int | None, given: str) -> str | None:
    """`given` comes from that cell."""
    text = re.sub(r"^\[(.*)\]$|^\(([^()]*)\)$", r"\1\2", given).strip()
    if text.casefold() in _NONE:
        return None
    if len(text) <= 40:
        for pattern, spelling in _SPELLINGS:
            text = re.sub(pattern, spelling, text)
        if _UNITS.fullmatch(text) and text.count("(") == text.count(")"):
            return text
    raise grid.error(row, column, f"{quoted(given)} is not a unit, such as MPa or N/mm**2.")
