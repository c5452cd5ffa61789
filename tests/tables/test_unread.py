"""Whatever could change a number is read, or else named. Remarks are passed over in silence."""

import re
import zipfile
from pathlib import Path

import pytest

import omrel
from tests.tables.support import text_file, workbook

HEADER = "name;distribution;mean;std"
LOAD = "load;gumbel;50;6"
PLAIN = repr({"load": omrel.Gumbel(50, 6)})
IN_KN = repr({"load": omrel.Gumbel(50, 6, units="kN")})


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("name;distribution;Nominal;Bias;std\nload;gumbel;50;1,25;6", "D .'Bias'.*numbers.*1,25"),
        (f"{HEADER};Mean/Nominal\n{LOAD};1.25", "'Mean/Nominal'.*numbers"),
        (f"{HEADER};Partial factor\n{LOAD};× 1.5", "'Partial factor'.*numbers"),
        (f"{HEADER};Offset\n{LOAD};5 kN", "'Offset'.*numbers"),
        *(
            (f"{HEADER};Scale\n{LOAD};{x}", "'Scale'.*numbers")
            for x in ("10³", "5/4", "1.2 (wind)")
        ),
        (f"{HEADER};Quantity\n{LOAD};kN", "'Quantity'.*units"),
        (f"All loads are kN\n{HEADER}\n{LOAD}", "row 1.*has units"),
        (f"Bias = 1.25\n{HEADER}\n{LOAD}", "row 1.*has a scale"),
        (f"{HEADER};Nominal\n{LOAD};40", "'Nominal'.*numbers"),
        (f"{HEADER}\n{LOAD};1000", "column E: .*numbers"),
        (f"{HEADER};Dim.\n{LOAD};kN", "'Dim.'.*units"),
        (f"{HEADER};Dim.\n{LOAD};‰", "'Dim.'.*units"),
        (f"{HEADER};Einheit\n{LOAD};N", "'Einheit'.*units"),
        (f"{HEADER};Size\n{LOAD};[KN/m²]", "'Size'.*units"),
        (f"{HEADER};Given\n{LOAD};in kips", "'Given'.*units"),
        (f"{HEADER};Input units\n{LOAD};sthene", "'Input units'.*units"),
        ("name;distribution;mean;;std;\nload;gumbel;50;kN;6;", "column D: .*units"),
        (f"Loads in kN.\n{HEADER}\n{LOAD}", "row 1.*'Loads in kN.' has units"),
        (f"Hall 3 [kN]\n{HEADER}\n{LOAD}", "row 1.*has units"),
        (f"# Units: kN, m\n{HEADER}\n{LOAD}", "row 1.*has units"),
        (f";;kN;kN\n{HEADER}\n{LOAD}", "row 1, column C.*has units"),
        (f"{HEADER}\n;;;in %\n{LOAD}", "row 2, column D.*has units"),
        (f"{HEADER}\n{LOAD}\nAll values x 1000", "row 3.*has a scale"),
        (f"Load factor;1.35\n{HEADER}\n{LOAD}", "row 1, column B.*has a number"),
    ],
)
def test_what_holds_numbers_or_units_and_is_not_read_is_named(text, complaint):
    with pytest.warns(UserWarning, match=f"table.csv.*{complaint}") as caught:
        assert repr(omrel.read_variables(text_file(text))) == PLAIN
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER};Source;Note;Checked by\n{LOAD};2019;measured in kN on 3 days;MK",
        f"#;{HEADER};Drawing no.;Rev;Symbol;Class\n1;{LOAD};4711;A;N;B",
        f"Plate of 20 mm, after table 3.1\n{HEADER};Checked;Basis\n{LOAD};12.03.2024;3 tests",
        f"{HEADER};Standard;Dimension\n{LOAD};EN 1991-1-4;force",
        f"Loads in a hall (h), as in 2019\nProject;4711\nRev.;1.2\n{HEADER}\n{LOAD}\nSee the annex",
        f"Hall 3 x 10 bays, given in EN 1990\n{HEADER}\n{LOAD}\n# old;gumbel;40;5",
    ],
)
def test_remarks_are_silent(text):
    assert repr(omrel.read_variables(text_file(text))) == PLAIN


def test_units_that_are_read_may_be_said_twice():
    text = f"Loads in kN\n{HEADER};units;Dimension\n{LOAD};kN;kN"
    assert repr(omrel.read_variables(text_file(text))) == IN_KN
    with pytest.warns(UserWarning, match="'Dimension'.*units"):
        omrel.read_variables(text_file(text.replace("kN;kN", "kN;MN")))


@pytest.mark.parametrize(
    ("title", "cov"),
    [
        *((each, 0.008) for each in ("CV%", "%CV", "% RSD", "CoV (% of mean)", "cov (per cent)")),
        ("CoV [‰]", 0.0008),
        *((each, 0.8) for each in ("CoV [-]", "COV (V)", "cov (fraction)")),
    ],
)
def test_a_sign_in_the_title_of_a_cov_counts_wherever_it_stands(title, cov):
    random = omrel.read_variables(text_file(f"name;distribution;mean;{title}\nE;normal;210;0.8"))
    assert repr(random["E"]) == repr(omrel.Normal(210, cov=cov))


@pytest.mark.parametrize(
    "title", ["CoV (x100)", "cov [ppm]", "CoV (95%)", "CV (Prozent)", "std (ln)"]
)
def test_a_note_in_a_title_that_is_not_understood_is_named(title):
    with pytest.warns(UserWarning, match=f"row 1, column D .'{re.escape(title)}'"):
        omrel.read_variables(text_file(f"name;distribution;mean;{title}\nE;normal;210;0.8"))


def test_a_spread_under_a_title_that_is_not_known_is_named():
    with pytest.raises(omrel.InputError, match=r"spread is missing.*Column D .'Scatter'"):
        omrel.read_variables(text_file("name;distribution;mean;Scatter\nE;normal;210;0.8"))


@pytest.mark.parametrize(
    "text", ["mean;SD [‰]\nE;normal;210;0.8", "mean;std;units\nE;normal;2;1;‰"]
)
def test_per_mille_is_no_unit_that_can_be_converted(text):
    with pytest.raises(omrel.InputError, match="'‰' is not a unit"):
        omrel.read_variables(text_file(f"name;distribution;{text}"))


def test_a_std_in_percent_is_refused():
    with pytest.raises(omrel.InputError, match="belongs in a column 'cov'"):
        omrel.read_variables(text_file("name;distribution;mean;%SD\nE;normal;210;0.8"))


@pytest.mark.parametrize(
    "row", ["x,normal, -   , 0.50 ", "x,normal, - , 2 ", " x , normal , -   , 0.50 "]
)
def test_an_accounting_zero_is_not_taken_for_an_empty_cell(row):
    with pytest.raises(omrel.InputError, match=r"row 2, column C.*Accounting"):
        omrel.read_variables(text_file(f"name,distribution,mean,std\n{row}"))


@pytest.mark.parametrize(
    "text",
    [
        "name,distribution,mean,std\nx,normal,-,2",
        "name , distribution , mean , std\nx , normal , - , 2",
        "name, distribution, mean, std\nx   , normal      , -   , 2",
    ],
)
def test_a_typed_dash_is_an_empty_cell(text):
    assert repr(omrel.read_variables(text_file(text))["x"]) == repr(omrel.Normal(std=2))


def formatted(number_format, units=None):
    def edit(book):
        book["A"]["C2"].number_format = number_format

    return workbook(edit, A=[[*HEADER.split(";"), "units"], ["load", "gumbel", 50, 6, units]])


@pytest.mark.parametrize(
    ("number_format", "units", "shown"),
    [
        ('0.0 "kN"', None, "kN"),
        (r"0.0\ \k\N;[Red]\-0.0", None, "kN"),
        ("#,##0 [$kN-407]", None, "kN"),
        ("0°", None, "°"),
        ('General" MN"', "kN", "MN"),
        ('#,##0," kN"', "kN", "thousands kN"),
    ],
)
def test_what_a_number_format_adds_is_named(number_format, units, shown):
    with pytest.warns(UserWarning, match=f"row 2, column C.*format adds '{shown}'"):
        omrel.read_variables(formatted(number_format, units))


@pytest.mark.parametrize(
    "number_format",
    ["#,##0.00", "0.00E+00", "0.0_%", "# ?/8", '0.0" kN"', r'_-* #,##0.00_-;\-* #,##0.00_-;"-"??'],
)
def test_a_format_that_adds_nothing_is_silent(number_format):
    assert repr(omrel.read_variables(formatted(number_format, "kN"))) == IN_KN


def edited(path, *changes):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile("edited.xlsx", "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode()
            for pattern, replacement in changes:
                xml = re.sub(pattern, replacement, xml)
            new.writestr(name, xml)
    return "edited.xlsx"


def with_formula(cell, asks="0"):
    path = workbook(A=[HEADER.split(";"), ["load", "gumbel", "=25*2", 6]])
    return edited(path, ('<c r="C2".*?</c>', cell), ('OnLoad="1"', f'OnLoad="{asks}"'))


@pytest.mark.parametrize(
    ("cell", "asks"),
    [
        ('<c r="C2"><f>25*2</f><v>0</v></c>', "true"),
        ('<c r="C2" t="str"><f>25*2</f></c>', "0"),
        ('<c t="str"><f>25*2</f></c>', "0"),
    ],
)
def test_a_formula_that_was_never_computed_is_refused_however_it_is_stored(cell, asks):
    with pytest.raises(omrel.InputError, match=r"row 2, column C.*no saved value"):
        omrel.read_variables(with_formula(cell, asks))


def test_a_formula_that_gave_an_empty_text_is_an_empty_cell():
    random = omrel.read_variables(with_formula('<c r="C2" t="str"><f>""</f><v></v></c>'))
    assert repr(random["load"]) == repr(omrel.Gumbel(std=6))


def test_a_hidden_sheet_and_other_formats_are_named():
    def hide(book):
        book["A"].sheet_state = "hidden"

    path = workbook(hide, A=[HEADER.split(";"), LOAD.split(";")])
    assert repr(omrel.read_variables(path, sheet="A")) == PLAIN
    strict = ("schemas.openxmlformats.org/spreadsheetml/2006", "purl.oclc.org/ooxml/spreadsheetml")
    with zipfile.ZipFile("table.ods", "w") as archive:
        archive.writestr("content.xml", "<content/>")
    causes = {
        path: "hidden sheet .'A'",
        edited(path, strict): "Strict",
        "table.ods": "OpenDocument",
    }
    for name, cause in causes.items():
        with pytest.raises(omrel.InputError, match=cause):
            omrel.read_variables(Path(name))


@pytest.mark.parametrize(
    "text",
    [
        "Kendall's tau,a,b\na,1,0.5\nb,0.5,1",
        "ρ_s,a,b\na,1,0.5\nb,0.5,1",
        "Covariance,a,b\na,,0.5\nb,,",
        "first,second,Correlation (τ)\na,b,0.5",
    ],
)
def test_coefficients_that_are_titled_as_another_kind_are_refused(text):
    with pytest.raises(omrel.InputError, match=r"row 1.*not Pearson"):
        omrel.read_correlation(text_file(text))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Spearman rank correlation\n,a,b\na,1,0.5\nb,0.5,1", "row 1.*kind of coefficient"),
        ("Kendall tau\na,b,0.5", "row 1.*kind of coefficient"),
        ("a,b,0.5\nThese are rank correlations", "row 2.*kind of coefficient"),
        ("var1,var2,type,value\na,b,Clayton,0.5", "'type'.*kind of coefficient"),
        ("var1,var2,note,value\na,b,Spearman,0.5", "'note'.*kind of coefficient"),
        ("var1,var2,value,theta\na,b,0.5,2.5", "'theta'.*numbers"),
        ("var1,var2,correlation (%)\na,b,0.5", "sign is not read"),
        ("var1,var2,rho (S)\na,b,0.5", "'S' is not read"),
    ],
)
def test_another_kind_that_is_mentioned_is_named(text, complaint):
    with pytest.warns(UserWarning, match=complaint):
        assert omrel.read_correlation(text_file(text)) == {("a", "b"): 0.5}


def test_the_name_of_a_sheet_is_a_title_too():
    with pytest.warns(UserWarning, match="sheet's name has a kind"):
        omrel.read_correlation(workbook(Spearman=[["a", "b", 0.5]]))


@pytest.mark.parametrize(
    "text",
    [
        "Pearson coefficients (from Kendall's)\ntau,rank,0.5",
        "Nr,var1,var2,type,value,Source\n1,tau,rank,linear,0.5,after Kendall and Stuart",
        ",tau,rank\ntau,1,0.5\nrank,0.5,1",
    ],
)
def test_names_and_remarks_beside_correlations_are_silent(text):
    assert omrel.read_correlation(text_file(text)) == {("tau", "rank"): 0.5}
