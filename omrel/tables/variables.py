"""From a table with a row for each variable to `random`."""

import math
import os
from collections.abc import Mapping
from typing import Any

from omrel.arrays import UNIFORM_WIDTH
from omrel.errors import InputError, unknown_name
from omrel.probability.distributions import families
from omrel.probability.distributions.distribution import Distribution
from omrel.tables.columns import NUMERIC, Column, locate_header, read_columns, share_of
from omrel.tables.files import find_table
from omrel.tables.grid import QUOTED, HeadedGrid, key_of, quoted
from omrel.tables.numerals import NumberReader, accounting_zeros
from omrel.tables.units import read_units
from omrel.tables.unread import other_columns, rows_with_numbers, warn_of
from omrel.tables.unread_variables import findings

_SYNONYMS = {
    "normal": "n norm gauss gaussian",
    "lognormal": "ln logn lognorm loggaussian",
    "gumbel": "gumbelmax gumbelr gumbellargest ev1 evi ev1max extremevaluetypei extremevaluetype1 "
    "extremevaluei extremetypei typeilargest typeilargestvalue typeiextremevalue",
    "weibull": "weibullmin weibull2p 2pweibull twoparameterweibull",
    "gamma": "",
    "uniform": "u unif rectangular",
    "constant": "const deterministic fixed",
}
_FAMILIES = {key: name for name, keys in _SYNONYMS.items() for key in (name, *keys.split())}
_OPEN = {
    "lower": ("-inf", "-infinity", "-∞", "−∞"),
    "upper": ("inf", "+inf", "infinity", "∞", "+∞"),
}
_AGREEMENT = 0.01  # Two cells that say the same agree this closely, since one may be rounded.


def read_variables(
    path: str | os.PathLike[str], *, sheet: str | int | None = None
) -> dict[str, Distribution]:
    """A dict for `random`, from a table with a row for each variable.

    The columns are `name`, `distribution`, `mean`, `std`, `cov`, `lower`, `upper`, `within` and
    `units`: the arguments of `Normal` and its kin. Only the first two are needed, and an empty
    `mean` follows the input's value. A distribution is normal, lognormal, gumbel, weibull,
    gamma, uniform or constant.

    The order and the case of the columns do not matter, nor the usual synonyms ("Variable",
    "Standard deviation", "Gaussian", "8 %"), titles above the header, blank rows, columns
    of remarks, the separator or a decimal comma. Text is UTF-8, UTF-16 or Western Windows'. A
    formula is never evaluated: its saved value is read. Hidden rows count.

    Parameters
    ----------
    path : str or path
        A CSV or xlsx file, of at most 10 MB, 50,000 rows and a million cells.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. By default, the one with such a table.

    Returns
    -------
    dict
        The distributions by name, in the table's order.

    Raises
    ------
    InputError
        For what is wrong or ambiguous, such as "1,250" or a cov of 8, with its row and column.

    Warns
    -----
    UserWarning
        For any other column, title or number format that holds numbers or units, such as a bias
        factor. It is named, and not read.

    Examples
    --------
    >>> import omrel
    >>> with open("inputs.csv", "w") as file:
    ...     print("Variable;Distribution;Mean;CoV;Unit", file=file)
    ...     print("load;Gumbel;50,5;12 %;kN", file=file)
    ...     print("area;Gaussian;;3 %;", file=file)
    >>> omrel.read_variables("inputs.csv")
    {'load': Gumbel(mean=50.5, cov=0.12, units='kN'), 'area': Normal(cov=0.03)}
    """
    wanted = "header row with the columns name, distribution, mean and std or cov"
    grid = find_table(path, sheet, locate_header, wanted)
    columns, rows = read_columns(grid), grid.below(grid.header)
    numeric = [column.at for meaning, column in columns.items() if meaning in NUMERIC]
    for row, at in sorted(accounting_zeros(grid)):
        if at in numeric and row in rows:
            complaint = "A padded dash is zero in an Accounting format. Write 0, or clear the cell."
            raise grid.error(row, at, complaint)
    numbers = NumberReader(grid, (grid.raw(row, at) for row in rows for at in numeric))
    variables, first_rows = {}, dict[str, int]()
    for row in rows:
        name = grid.name(row, columns["name"].at)
        if first_rows.setdefault(name, row) != row:
            complaint = f"{quoted(name)} is in row {first_rows[name]} already."
            raise grid.error(row, columns["name"].at, complaint)
        variables[name] = _Row(grid, columns, numbers, row).distribution()
        variables[name]._origin = f"{grid.source}, row {row}"
    if not variables:
        raise grid.error(grid.header, None, "There are no variables below this header.")
    warn_of(findings(grid, columns, {first_rows[n]: each.units for n, each in variables.items()}))
    return variables


class _Row:
    def __init__(
        self, grid: HeadedGrid, columns: Mapping[str, Column], numbers: NumberReader, row: int
    ) -> None:
        self._grid, self._columns, self._numbers, self._row = grid, columns, numbers, row

    def _error(self, meaning: str, text: str) -> InputError:
        column = self._columns.get(meaning, self._columns["distribution"])
        return self._grid.error(self._row, column.at, text)

    def _text(self, meaning: str) -> str:
        column = self._columns.get(meaning)
        return self._grid.text(self._row, column.at) if column else ""

    def distribution(self) -> Distribution:
        family = self._family()
        given = {key: value for key in NUMERIC if (value := self._number(key)) is not None}
        units = self._units(given)
        if units == "percent" and "%" in self._text("mean"):
            raise self._error("mean", "The units are percent already. Give the plain number.")
        if family == "constant":
            if given.keys() - {"mean", "std", "cov"} or given.get("std") or given.get("cov"):
                raise self._error("distribution", "A constant has no spread and no bounds.")
            return families.Normal(given.get("mean"), 0.0, units=units)
        self._settle_spread(given)
        if family == "uniform":
            given = self._uniform(given)
        elif not given.keys() & {"std", "cov"}:
            blamed = "std" if "std" in self._columns else "cov"
            raise self._error(blamed, f"The spread is missing. Give a std or a cov.{self._hint()}")
        return self._built(getattr(families, family.title()), given, units)

    def _hint(self) -> str:
        """Name a column that may have been meant, though its title is not known."""
        grid, rows = self._grid, [self._row]
        others = other_columns(grid, rows, [column.at for column in self._columns.values()])
        found = [grid.label(at) for at in others if rows_with_numbers(grid, rows, at)]
        return f" Column {found[0]} is not read, since that title is not known." if found else ""

    def _family(self) -> str:
        text = self._text("distribution")
        if not text:
            raise self._error("distribution", "The distribution is missing.")
        key = key_of(text).removesuffix("distribution")
        whole = key.removeprefix("truncated")
        if whole not in _FAMILIES:
            unknown = unknown_name((shown := text[:QUOTED]).lower(), "distribution", _SYNONYMS)
            raise self._error("distribution", str(unknown).replace(shown.lower(), shown, 1))
        if whole != key and not any(map(self._text, ("lower", "upper", "within"))):
            raise self._error("distribution", "A truncated distribution needs a bound.")
        return _FAMILIES[whole]

    def _number(self, meaning: str) -> float | None:
        text = self._text(meaning).casefold()
        if not text or text in _OPEN.get(meaning, ()) or (text == "n/a" and meaning != "mean"):
            return None
        column = self._columns[meaning]
        number = self._numbers.read(self._row, column.at)
        assert number is not None
        value, is_percent = number
        if meaning == "cov" and not is_percent:
            if parts := share_of(column.note):
                return float(f"{value / parts:.15g}")
            if value > 1:
                raise self._error(
                    "cov", f"Is this {text} %? Write that, or else {100 * value:g} %."
                )
        if is_percent and meaning not in ("mean", "cov"):
            hint = "A share of the mean belongs in a column 'cov'." if meaning == "std" else ""
            raise self._error(meaning, f"A percentage is ambiguous here. {hint}".strip())
        return value

    def _units(self, given: Mapping[str, float]) -> str | None:
        """Read the units from the row, or from a title such as "Mean (MPa)"."""
        grid, found = self._grid, {}
        for meaning, (at, note) in self._columns.items():
            if meaning == "units":
                found[meaning] = read_units(grid, self._row, at, self._text(meaning))
            elif note and meaning in given and meaning not in ("cov", "within"):
                found[meaning] = read_units(grid, grid.header, at, note)
        named = {meaning: units for meaning, units in found.items() if units}
        if found.get("std") == "percent" and len(named) == 1:
            raise self._error("std", "A share of the mean belongs in a column 'cov'.")
        if len(set(named.values())) > 1:
            listing = " and ".join(dict.fromkeys(named.values()))
            raise self._error(list(named)[-1], f"The row and the titles give both {listing}.")
        return next(iter(named.values()), None)

    def _settle_spread(self, given: dict[str, float]) -> None:
        """Spreadsheets often show both, one computed from the other."""
        if given.keys() >= {"std", "cov"}:
            implied = given.pop("cov") * abs(given.get("mean", math.nan))
            if not math.isclose(implied, given["std"], rel_tol=_AGREEMENT):
                raise self._error(
                    "cov", "Both std and cov are given, and they may differ. Clear one."
                )

    def _uniform(self, given: dict[str, float]) -> dict[str, float]:
        bounds: dict[str, float] = {key: given[key] for key in ("lower", "upper") if key in given}
        if "within" in given:
            raise self._error("within", "A uniform variable cannot be cut off.")
        if len(bounds) < 2 or bounds["lower"] > bounds["upper"]:
            return given
        mean, std = sum(bounds.values()) / 2, (bounds["upper"] - bounds["lower"]) / UNIFORM_WIDTH
        for meaning, value in {
            "mean": mean,
            "std": std,
            "cov": std / abs(mean or math.nan),
        }.items():
            allowed = _AGREEMENT * (value if meaning == "cov" else std)
            if meaning in given and not abs(given[meaning] - value) <= allowed:
                raise self._error(meaning, f"The bounds give a {meaning} of {value:g}. Clear one.")
        return bounds

    def _built(self, family: Any, given: Mapping[str, float], units: str | None) -> Distribution:
        try:
            distribution: Distribution = family(**given, units=units)
        except InputError as error:
            # The family's own message names the argument at fault first.
            words = str(error).replace("bounds", "lower")
            named = [key for key in given if key in words]
            raise self._error(min(named, key=words.find, default=""), str(error)) from None
        return distribution
