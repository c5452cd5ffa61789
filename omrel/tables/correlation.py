"""From a labelled matrix or a list of pairs to `correlation`."""

import os
from collections.abc import Iterator

from omrel.errors import InputError
from omrel.probability.dependence.copula import Copula
from omrel.tables.files import find_table
from omrel.tables.grid import key_of, quoted
from omrel.tables.layouts import Matrix, PairList, locate_layout
from omrel.tables.numerals import NumberReader
from omrel.tables.unread import warn_of
from omrel.tables.unread_correlation import check_kind, findings

_ROUNDING = 1e-9
# It holds two names and what ties them, with the row and the column that say so.
_Entry = tuple[str, str, float | Copula, int, int]


def read_correlation(
    path: str | os.PathLike[str], *, sheet: str | int | None = None
) -> dict[tuple[str, str], float | Copula]:
    """A dict for `correlation`, from a labelled matrix or a list of pairs.

    A matrix has the names along its top and down its side, and may leave one half empty. A list
    has two columns of names and one of Pearson coefficients, with or without a header. With one,
    it may also have the columns `copula`, `tau` and `dof`, which are the arguments of `Copula`.
    Files are read as by `read_variables`.

    Parameters
    ----------
    path : str or path
        A CSV or xlsx file, of at most 10 MB, 50,000 rows and a million cells.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. By default, the one with such a table.

    Returns
    -------
    dict
        From pairs of names to coefficients or copulas, without the coefficients of zero.

    Raises
    ------
    InputError
        For what is wrong or ambiguous, such as two halves that differ, with its row and column.

    Warns
    -----
    UserWarning
        For any other column or title that holds numbers, or names another kind of coefficient.

    Examples
    --------
    >>> import omrel
    >>> with open("matrix.csv", "w") as file:
    ...     print(",P,M,Y", "P,1,,", "M,0.5,1,", "Y,0,0,1", sep="\\n", file=file)
    >>> omrel.read_correlation("matrix.csv")
    {('P', 'M'): 0.5}
    """
    wanted = (
        "matrix with the same names along its top and down its side, and no list with two "
        "columns of names and one titled 'correlation'"
    )
    table = find_table(path, sheet, locate_layout, wanted)
    grid, numbers = table.grid, NumberReader(table.grid, (), are_small=True)
    entries = _of_matrix(table, numbers) if isinstance(table, Matrix) else _of_list(table, numbers)
    pairs: dict[frozenset[str], _Entry] = {}
    for entry in entries:
        first, second, value, row, column = entry
        if first == second and not _agree(value, 1.0):
            complaint = f"The correlation of {quoted(first)} with itself must be 1, not {value}."
            raise grid.error(row, column, complaint)
        *_, earlier, other_row, other_column = pairs.setdefault(frozenset(entry[:2]), entry)
        if not _agree(value, earlier):
            raise grid.error(
                row,
                column,
                f"{quoted(first)} and {quoted(second)} have {value} here, but {earlier} in row "
                f"{other_row}, column {grid.label(other_column)}. A correlation is symmetric.",
            )
    if not pairs:
        raise grid.error(grid.header, None, "There are no correlations below this header.")
    has_pearson = any(not isinstance(entry[2], Copula) for entry in pairs.values())
    if has_pearson:
        check_kind(table)
    warn_of(findings(table, has_pearson))
    return {(a, b): value for a, b, value, _, _ in pairs.values() if a != b and value != 0}


def _agree(first: float | Copula, second: float | Copula) -> bool:
    if isinstance(first, Copula) or isinstance(second, Copula):
        return first == second
    return abs(first - second) <= _ROUNDING


def _coefficient(
    table: Matrix | PairList, numbers: NumberReader, row: int, column: int | None
) -> float | None:
    number = numbers.read(row, column)
    if number is None:
        return None
    if abs(number.value) > 1 + _ROUNDING:
        complaint = f"A correlation lies between -1 and 1, and this is {number.value:g}."
        raise table.grid.error(row, column, complaint)
    return max(-1.0, min(number.value, 1.0))


def _of_matrix(table: Matrix, numbers: NumberReader) -> Iterator[_Entry]:
    rows, columns = table.places()
    order = {name: at for at, name in enumerate(rows)}
    for name, row in rows.items():
        for other in rows:
            value = _coefficient(table, numbers, row, columns[other])
            if value is not None:
                first, second = sorted((name, other), key=order.__getitem__)
                yield first, second, value, row, columns[other]


def _of_list(table: PairList, numbers: NumberReader) -> Iterator[_Entry]:
    grid, columns = table.grid, table.columns
    for row in table.rows():
        first, second = (grid.name(row, at) for at in table.names)
        pearson, tau = (_coefficient(table, numbers, row, columns.get(k)) for k in ("rho", "tau"))
        family = key_of(grid.text(row, columns.get("copula")))
        column = columns.get("rho", columns.get("tau", 0))
        if pearson is not None and tau is None and family in ("", "pearson"):
            yield first, second, pearson, row, column
        elif pearson is None and tau is not None and family:
            dof = numbers.read(row, columns.get("dof"))
            try:
                copula = Copula(family, tau=tau, dof=dof.value if dof else None)
            except InputError as error:
                raise grid.error(row, columns["copula"], str(error)) from None
            yield first, second, copula, row, columns["tau"]
        else:
            complaint = "Give either a Pearson correlation, or a copula and its tau."
            is_blank = pearson is None and tau is None and not family
            raise grid.error(row, column, "The correlation is missing." if is_blank else complaint)
