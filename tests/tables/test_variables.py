import re
import zipfile
from pathlib import Path

import openmdao.api as om
import pytest

import omrel
from tests.tables.support import text_file, workbook

EXPECTED = {
    "load": omrel.Gumbel(1250.5, 6.25, units="kN"),
    "höhe": omrel.Normal(cov=0.08, units="mm**2"),
    "gap": omrel.Uniform(lower=-0.25, upper=1.5),
}
CLEAN = """name,distribution,mean,std,cov,lower,upper,units
load,gumbel,1250.5,6.25,,,,kN
höhe,normal,,,0.08,,,mm**2
gap,uniform,,,,-0.25,1.5,
"""
CONTINENTAL = """sep=;
Loads of hall 3, rev. B;;;

Nr;Unit;Variable;Max;Min;CoV [%];Standard deviation;Mean;Distribution;Source
1;kN; load ;;;;6,25;1.250,5;Extreme Value Type I;"code; annex B"
;;;;;;;;;
2;mm²;höhe;;;8;-;;GAUSSIAN;drawing
3;-;gap;1,5;−0,25;;;;Rectangular;
"""
MARKDOWN = """| Name | Dist. | μ | σ | CV | lower | upper | Units |
|---|---|---|---|---|---|---|---|
| load | Gumbel | 1,250.5 | 625E-2 | | | | [kN] |
| höhe | N | | | 8 % | -inf | inf | mm^2 |
| gap | uniform | 0.625 | | | -.25 | 1.5 | |
"""
HEADER = ["name", "distribution", "mean", "std", "cov", "lower", "upper", "units"]
ROWS = [
    ["load", "gumbel", 1250.5, "6.25", None, None, None, "kN"],
    ["höhe", "normal", None, None, 0.08, None, None, "mm2"],
    ["gap", "uniform", None, None, None, -0.25, 1.5],
]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN, each) for each in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        (CLEAN.replace("\n", "\r\n").replace(",", "\t"), "utf-16"),
        (CLEAN.replace("\n", "\r").replace(",", " , "), "utf-8"),
        (CLEAN.replace("ö", "o\u0308").rstrip(), "utf-8"),
        (re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN), "utf-8"),
        (CONTINENTAL, "utf-8"),
        (MARKDOWN, "utf-8"),
    ],
)
def test_a_file_as_people_save_it_reads_as_a_clean_one(text, encoding):
    assert repr(omrel.read_variables(text_file(text, encoding))) == repr(EXPECTED)


def test_a_workbook_with_notes_a_title_and_a_percent_format():
    def edit(book):
        book["Inputs"]["F5"].number_format = "0%"
        book["Inputs"].merge_cells("A1:D1")
        book["Old"].sheet_state = "hidden"

    rows = [["Hall 3"], [], *([None, *row] for row in (HEADER, *ROWS))]
    path = workbook(edit, Notes=[["see drawing"]], Old=[HEADER, ROWS[0]], Inputs=rows)
    assert repr(omrel.read_variables(path)) == repr(EXPECTED)
    assert list(omrel.read_variables(Path(path), sheet="old")) == ["load"]


def test_units_in_the_titles_a_tolerance_and_a_constant():
    text = "name,distribution,mean (MPa),std (MPa),within\nR,lognormal,280,20,3\nS,constant,5,,"
    assert repr(list(omrel.read_variables(text_file(text)).values())) == repr(
        [omrel.Lognormal(280, 20, within=3, units="MPa"), omrel.Normal(5, 0, units="MPa")]
    )


@pytest.mark.parametrize(
    ("row", "column", "complaint"),
    [
        ("x;normal;1,250;3", "C", "ambiguous"),
        ("x;normal;1;;8", "E", "Is this 8 %"),
        ("x;normal;1;8 %", "D", "column 'cov'"),
        ("x;normal;10;1;20 %", "E", "Both std and cov"),
        ("x;normal;1", "D", "spread is missing"),
        ("x;normal;1;-2", "D", "negative"),
        ("x;lognormal;-1;2", "C", "positive mean"),
        ("x;nromal;1;2", "B", "Did you mean 'normal'"),
        ("x;;1;2", "B", "missing"),
        (";normal;1;2", "A", "missing"),
        (";;[kN];[kN]", "A", "Units belong"),
        ("a;normal;1;2", "A", "in row 2 already"),
        ("x;normal;#DIV/0!;2", "C", "not a number"),
        ("x;normal;nan;2", "C", "not a number"),
        ("x;normal;1e999;2", "C", "not a number"),
        ("x;normal;2*3;2", "C", "not a number"),
        ("x;normal;=A1;2", "C", "formula"),
        ("x;normal;1;2;;5;4", "F", "at or above"),
        ("x;uniform;3;;;0;1", "C", "bounds give a mean"),
        ("x;normal;1;2;;;;open('made','w')", "H", "not a unit"),
        ("x;normal;1;2;;;;m**9**9**9", "H", "not a unit"),
        ('x;normal;"1;2\ny;normal;1;2', "C", "never closes"),
    ],
)
def test_a_bad_cell_is_named(row, column, complaint):
    path = text_file(f"{';'.join(HEADER)}\na;normal;1;2\n{row}\n")
    with pytest.raises(
        omrel.InputError, match=rf"table.csv, row 3, column {column}\b.*{complaint}"
    ):
        omrel.read_variables(path)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("name,distribution,maen,std\nx,normal,1,2", "row 1, column C.*Did you mean 'mean'"),
        ("name,distribution,std,sigma\nx,normal,1,2", "Both this and column C"),
        ("name,distribution,mean,std\nx,normal,1,5,2", "row 2.*more cells than the header"),
        ("name,mean,std\nx,1,2", "no column 'distribution'"),
        ("name,distribution,mean,std\n", "no variables"),
        ("a,b\n1,2", "no header row"),
        (" \n", "is empty"),
    ],
)
def test_a_bad_table_is_refused(text, complaint):
    with pytest.raises(omrel.InputError, match=complaint):
        omrel.read_variables(text_file(text))


def test_an_unknown_code_page_is_not_guessed():
    with pytest.raises(omrel.InputError, match=r"row 2, column A.*CSV UTF-8"):
        omrel.read_variables(text_file("name,distribution,mean,std\nсила,normal,1,2", "cp1251"))


@pytest.mark.parametrize(
    ("sheets", "options", "complaint"),
    [
        ({"A": [HEADER, ["x", "normal", "=1+1", 2]]}, {}, "'A', row 2, column C.*no saved value"),
        ({"A": [HEADER, *ROWS], "B": [HEADER, *ROWS]}, {}, "'A' and 'B'.*sheet="),
        ({"A": [HEADER, *ROWS]}, {"sheet": "C"}, "no sheet 'C'"),
    ],
)
def test_a_bad_workbook_is_refused(sheets, options, complaint):
    with pytest.raises(omrel.InputError, match=complaint):
        omrel.read_variables(workbook(**sheets), **options)


def test_a_value_merged_over_rows_is_not_taken_for_a_blank():
    rows = [HEADER, ["x", "normal", 1, 2], ["y", "normal", None, 2]]
    with pytest.raises(omrel.InputError, match=r"row 3, column C.*merged"):
        omrel.read_variables(workbook(lambda book: book["A"].merge_cells("C2:C3"), A=rows))


def test_what_is_absent_damaged_or_too_large_is_refused():
    Path("cut.xlsx").write_bytes(Path(workbook(A=[HEADER, *ROWS])).read_bytes()[:900])
    Path("long.csv").write_text(CLEAN + "x,normal,1,2\n" * 50_000, encoding="utf-8")
    Path("large.csv").write_bytes(b"x" * 10_000_001)
    with zipfile.ZipFile("packed.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("sheet.xml", b" " * 50_000_001)
    complaints = dict.fromkeys(["long.csv", "large.csv", "packed.xlsx"], "is too large")
    for path, text in (
        complaints | dict.fromkeys(["no.csv", "cut.xlsx"], "cannot be read")
    ).items():
        with pytest.raises(omrel.InputError, match=f"{path} {text}"):
            omrel.read_variables(path)


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("Load,normal,1,2,", "Did you mean 'load'"),
        ("load,normal,1,2,KN", "KN"),
        ("area,normal,1,2,", "leave its mean empty"),
    ],
)
def test_what_only_the_model_shows_to_be_wrong_has_its_row_too(row, complaint):
    random = omrel.read_variables(text_file(f"name,distribution,mean,std,units\n\n{row}"))
    rod = om.ExecComp("g = area - load", load={"units": "N"})
    with pytest.raises(omrel.InputError, match=f"table.csv, row 3: .*{complaint}"):
        omrel.UncertainModel(rod, random=random, limit_states=["g"], design=["area"])
