"""One table, drawn at random, is written in any of the ways that the manual promises to read."""

import csv
import io
from decimal import Decimal

from hypothesis import given
from hypothesis import strategies as st

import omrel
from tests.properties import seeded
from tests.tables.support import text_file, workbook

TITLES = {
    "name": ["name", "Variable", "NAME"],
    "distribution": ["distribution", "Dist.", "Distribution type"],
    "mean": ["mean", "Mean value", "Average"],
    "std": ["std", "Standard deviation", "Std. Dev."],
    "cov": ["cov", "CoV [%]", "%CV", "Coefficient of variation"],
    "units": ["units", "Unit"],
    "remark": ["Source", "Note", "Checked by"],
}
FAMILIES = {"Gaussian": omrel.Normal, "lognormal": omrel.Lognormal, "GUMBEL": omrel.Gumbel}
UNITS = {"": None, "kN": "kN", "N/mm²": "N/mm**2", "°C": "degC", "[µm]": "um"}
# With two decimals, no number can be taken for one in the thousands.
AMOUNTS = st.decimals(Decimal("0.01"), Decimal("99999"), places=2)
ROWS = st.fixed_dictionaries(
    {
        "name": st.sampled_from(["load", "wing.höhe", "t[2]", "E", "sigma_y", "durée"]),
        "distribution": st.sampled_from(sorted(FAMILIES)),
        "mean": st.none() | AMOUNTS,
        "units": st.sampled_from(sorted(UNITS)),
        "remark": st.sampled_from(["", "tests, 2019", 'see "annex B"; draft', "Müller"]),
    }
)
SPREADS = st.fixed_dictionaries({"std": AMOUNTS}) | st.fixed_dictionaries(
    {"cov": st.decimals(Decimal("0.01"), Decimal("0.6"), places=2)}
)
TABLES = st.lists(
    st.builds(dict.__or__, ROWS, SPREADS), min_size=1, max_size=4, unique_by=lambda row: row["name"]
)


def meant(row):
    numbers = {key: float(row[key]) for key in ("mean", "std", "cov") if row.get(key) is not None}
    return FAMILIES[row["distribution"]](**numbers, units=UNITS[row["units"]])


def laid_out(draw, table):
    order = draw(st.permutations(sorted(TITLES)))
    titles = {key: draw(st.sampled_from(TITLES[key])) for key in order}
    scales = {key: 100 if "%" in title else 1 for key, title in titles.items()}
    rows = [[row[key] * scales[key] if row.get(key) else "" for key in order] for row in table]
    above = draw(st.sampled_from([[], [[]], [["Inputs of hall 3"], []]]))
    return [*above, list(titles.values()), *rows]


def as_text(draw, rows):
    mark, out = draw(st.sampled_from(".,")), io.StringIO(newline="")
    csv.writer(
        out,
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows(
        [str(cell).replace(".", mark) if isinstance(cell, Decimal) else cell for cell in row]
        for row in rows
    )
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
    return text_file(out.getvalue(), draw(st.sampled_from(encodings)))


@seeded(60)
@given(TABLES, st.data())
def test_a_table_reads_alike_however_it_is_written(table, data):
    rows = laid_out(data.draw, table)
    path = as_text(data.draw, rows) if data.draw(st.integers(0, 5)) else workbook(Inputs=rows)
    assert repr(omrel.read_variables(path)) == repr({row["name"]: meant(row) for row in table})
