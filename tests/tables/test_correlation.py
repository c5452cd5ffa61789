import pytest

import omrel
from tests.tables.support import text_file, workbook

EXPECTED = {("P", "M"): 0.5, ("M", "t[2]"): -0.125}


@pytest.mark.parametrize(
    "text",
    [
        ",P,M,t[2]\nP,1,0.5,0\nM,0.5,1,-0.125\nt[2],0,-0.125,1",
        "Correlations\n\nρ;t[2];P;M\nP;;1;0,5\nM;-0,125;;1\nt[2];1;;",
        "\tP\tM\tt[2]\tsource\nP\t1\t\t\ttests\nM\t50 %\t1\nt[2]\t0\t-0.125\t1",
        "P,M,0.5\nM,t[2],-0.125\nP,t[2],0",
        "Correlation;Variable 1;Variable 2;Note\n0,5;P;M;tests\n\n-0,125;M;t[2];\n0,5;M;P;again",
    ],
)
def test_matrices_and_lists_read_alike(text):
    assert omrel.read_correlation(text_file(text)) == EXPECTED


def test_one_workbook_holds_the_variables_and_their_dependence():
    variables = [["name", "distribution", "mean", "std"], *([n, "normal", 0, 1] for n in "ab")]
    path = workbook(Inputs=variables, Matrix=[[None, "a", "b"], ["a", 1], ["b", 0.5, 1]])
    model = omrel.UncertainModel.from_function(
        lambda a, b: {"g": 6 - a - b},
        random=omrel.read_variables(path),
        correlation=omrel.read_correlation(path),
    )
    assert omrel.form(model).beta == pytest.approx([6 / 3**0.5])


def test_copulas_beside_coefficients():
    text = "a,b,correlation,copula,tau,dof\nP,M,0.5,,,\nM,wind,,t,0.4,5\nwind,wave,,Gumbel,0.6,"
    assert omrel.read_correlation(text_file(text)) == {
        ("P", "M"): 0.5,
        ("M", "wind"): omrel.Copula("t", tau=0.4, dof=5),
        ("wind", "wave"): omrel.Copula("gumbel", tau=0.6),
    }


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (",a,b\na,1,0.5\nb,0.4,1", "row 3, column B.*row 2, column C.*symmetric"),
        (",a,b\na,0.9,0.5\nb,0.5,1", "row 2, column B.*with itself"),
        (",a,b\na,1,50\nb,,1", "row 2, column C.*between -1 and 1"),
        (",a,b,c\na,1,0.5,0\nb,,1,0\nd,,,1", "row 1, column D.*No row has"),
        ("x,y,correlation\na,b,", "row 2, column C.*missing"),
        ("x,y,covariance\na,b,0.5", "has no matrix"),
        ("x,y,copula,tau\na,b,gumbel,-0.5", "row 2, column C.*negative tau"),
        ("x,y,tau\na,b,0.5", "row 2.*copula and its tau"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(text, complaint):
    with pytest.raises(omrel.InputError, match=f"table.csv.*{complaint}"):
        omrel.read_correlation(text_file(text))
