"""Units as people type them, in OpenMDAO's spelling."""

import keyword
import re
from functools import lru_cache

from omrel.tables.grid import QUOTED, Grid, quoted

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
# People write these, though OpenMDAO has them in another case or not at all.
_COMMON = re.compile(
    "[km]?n[cm]?m?|[kmg]pa|[km][wj]|[kwjv]|kips?|[kp]s[fi]|pcf|lbs|kgf|tonnes?|tons?|mm|kg"
    "|(kilo|mega|milli)?(newton|pascal|met(er|re)|gram)s?|inches|feet|degrees?|ppm|permille"
    "|gn|rpm|knots?|(second|minute|hour|day|year)s?"
)


def is_unitless(text: str) -> bool:
    return _bare(text).casefold() in _NONE


def read_units(grid: Grid, row: int, column: int | None, given: str) -> str | None:
    """`given` comes from that cell."""
    if is_unitless(given):
        return None
    if units := _spelt(given):
        return units
    raise grid.error(row, column, f"{quoted(given)} is not a unit, such as MPa or N/mm**2.")


@lru_cache(maxsize=1024)
def known_unit(text: str) -> str:
    """Return the text in OpenMDAO's spelling if it is a unit and no mere word, or else nothing."""
    units = _spelt(text.removeprefix("in ").replace("‰", "permille"))
    if units == "in":
        return "inch"
    names = re.findall("[A-Za-z][A-Za-z0-9_]*", units)
    return units if all(map(_is_unit_name, names)) else ""


def _is_unit_name(name: str) -> bool:
    """With its prefixes, OpenMDAO would take most initials for units, as "EN" and "PM"."""
    from openmdao.utils.units import valid_units

    is_word = name.isupper() or keyword.iskeyword(name) or name in ("a", "am", "at", "pm")
    return bool(_COMMON.fullmatch(name.casefold()) or (not is_word and valid_units(name)))


def _bare(text: str) -> str:
    return re.sub(r"^\[(.*)\]$|^\(([^()]*)\)$", r"\1\2", text).strip()


def _spelt(given: str) -> str:
    """Return nothing, if the text has not the form of a unit."""
    text = _bare(given)
    if len(text) > QUOTED:
        return ""
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text)
    return text if _UNITS.fullmatch(text) and text.count("(") == text.count(")") else ""
