"""The report's decisions, on a rod whose optimum is area = (mean + β std) / 100 MPa."""

import dataclasses
import re
from pathlib import Path

import openmdao.api as om
import pytest
from scipy import stats

import omrel
from omrel.cli import main
from tests.report.support import page_of, text_of, tie
from tests.support import solved

LOADS = {"dead": omrel.Normal(40, 3, units="kN"), "live": omrel.Normal(20_000, 4000)}
TIGHTEN = "How the optimal mass would change"
FACTORS = "Partial factors of the governing modes"


def rod(**options):
    """The sum of the loads is 60 ± 5 kN, and each kN takes 100 g."""
    stated = {"random": LOADS, "correlation": None}
    return tie(**stated | options, limit_states=[omrel.LimitState("stress", upper=100)])


@pytest.fixture(scope="module")
def sized():
    return solved(rod())


def numbers(row):
    return pytest.approx([float(text.rstrip("%")) for text in row], rel=0.01)


@pytest.mark.slow
def test_what_to_tighten_is_ranked_by_its_gain(sized, tmp_path):
    page = page_of(sized, tmp_path)
    titles, first, second = text_of(page)[TIGHTEN]
    assert titles[2:] == ["std 10% less [g]", "mean 1% more [g]"]
    assert (first[0], second[0]) == ("live", "dead")
    assert numbers(first[1:]) == [64, -0.1 * 3 * 4**2 / 5 * 100, 20]
    assert numbers(second[1:]) == [36, -0.1 * 3 * 3**2 / 5 * 100, 40]
    assert re.search(r"scatter in live would gain 9[56](\.\d)? g", page)


def test_a_maximum_gains_by_rising(tmp_path):
    problem = om.Problem(reports=False)
    deck = om.ExecComp(["margin = strength - own - payload", "carried = payload"])
    problem.model.add_subsystem("deck", deck, promotes=["*"])
    problem.model.add_design_var("payload", lower=0, upper=100)
    problem.model.add_objective("carried", scaler=-1)
    problem.model.add_constraint("margin", lower=0)
    random = {"own": omrel.Normal(10, 3), "strength": omrel.Normal(50, 4)}
    problem.driver = omrel.SequentialDriver(random=random, beta=3)
    assert "in strength would gain 0.96." in page_of(solved(problem.setup()), tmp_path)


@pytest.mark.slow
def test_factors_lead_from_the_characteristic_values_to_the_design_values(sized, tmp_path):
    _, live, dead = text_of(page_of(sized, tmp_path))[FACTORS]
    assert [live[at] for at in (0, 1, 3)] == ["stress", "live", "N"]
    assert numbers([live[2], *live[4:]]) == [1.48, 20_000, 29_600]
    assert numbers([dead[2], *dead[4:]]) == [1.135, 40, 45.4]
    page, rare = page_of(sized, tmp_path, fractiles={"live": 0.98}), stats.norm.ppf(0.98, 2e4, 4e3)
    assert numbers([text_of(page)[FACTORS][1][at] for at in (2, 4)]) == [29_600 / rare, rare]
    assert "the 98% fractile of live, and otherwise the means" in page


@pytest.mark.slow
def test_the_trade_off_keeps_a_target_that_was_not_reached(sized, tmp_path):
    assert "What safety costs" not in page_of(sized, tmp_path)
    curve = omrel.trade_off(rod(largest=10), beta=[4, 9, 2])  # that area reaches 8
    page = page_of(sized, tmp_path, trade_off=curve)
    titles, low, high, beyond = text_of(page)["The optimum at each target"]
    assert titles[1] == "mass [g]"
    assert numbers(low[:2] + high[:3]) == [2, 7000, 4, 8000, 14.3]
    assert beyond == ["9", "-", "-", "not reached"]
    for other in (dataclasses.replace(curve, modes=("buckling",)), [2, 3], sized):
        with pytest.raises(omrel.InputError, match="same problem"):
            page_of(sized, tmp_path, trade_off=other)


@pytest.mark.slow
@pytest.mark.parametrize("also", ["", "rod().run_driver()"])
def test_the_command_reports_a_scripts_trade_off(also):
    lines = ["import omrel", "from tests.report.test_decisions import rod", also]
    Path("study.py").write_text("\n".join([*lines, "omrel.trade_off(rod(), beta=[2, 4])"]))
    assert main(["run", "study.py", "--report", "page.html"]) == 0
    assert "What safety costs" in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_catalogue_stands_beside_its_bound(tmp_path):
    page = page_of(solved(rod(catalogue={"area": [6, 7, 9, 12]})), tmp_path)
    assert numbers(text_of(page)["The design"][1][1:3]) == [9, 7.5]
    assert numbers(re.search(r"can beat (\S+) g, (\S+) away", page).groups()) == [7500, 20]


@pytest.mark.slow
def test_a_quantile_stands_beside_the_objective_at_the_means(tmp_path):
    random = LOADS | {"spare": omrel.Normal(std=0.5)}
    page = page_of(solved(rod(random=random, objective=omrel.Quantile(0.95))), tmp_path)
    shown = re.search(r"= (\S+) g</strong><p>At the means, the objective is (\S+) g", page)
    assert numbers(shown.groups()) == [7500 + 1.645 * 500, 7500]
