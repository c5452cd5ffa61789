import dataclasses
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import omrel
from components.truss_drawing import draw_truss
from problems import ten_bar_truss, youn_choi
from tests.report.support import page_of, text_of, tie
from tests.support import optimum_of, solved

HOSTILE = '<script>alert("$\\x$")</script>'


@pytest.fixture(scope="module")
def result():
    return optimum_of(youn_choi)


def test_the_page_answers_first_and_needs_no_other_file(result, tmp_path):
    page = page_of(result, tmp_path)
    top = page[: page.index("<figure>")]
    assert re.search(
        rf"targets\?.*Yes.*cost\?.*6\.82.*{result.runs} runs.*risk\?.*x1", top, re.DOTALL
    )
    sources = re.findall(r'(?:src|href)="(.{15})', page)
    assert sources == ["data:image/png;"] * 5


@pytest.mark.slow
def test_names_are_escaped(result, tmp_path):
    names = {"modes": (HOSTILE, "_b", "c"), "variables": (HOSTILE, "b"), "_objective_name": HOSTILE}
    design = dict(zip((HOSTILE, "b"), result.design.values(), strict=True))
    renamed = dataclasses.replace(result, message=HOSTILE, design=design, _plots={}, **names)
    renamed.add_plot(HOSTILE, lambda ax: ax.plot([0, 1]))
    for html in (page_of(renamed, tmp_path), renamed._repr_html_()):
        assert "<script>" not in html
        assert "&lt;script&gt;" in html


def test_plots_draw_the_results_own_numbers(result):
    def drawn(kind):
        return result.plot(kind, ax=Figure().subplots())

    assert [bar.get_height() for bar in drawn("beta").patches] == pytest.approx(result.beta)
    assert sum(bar.get_width() for bar in drawn("importance").patches) == pytest.approx(100)
    assert drawn("history").lines[0].get_ydata()[[0, -1]] == pytest.approx([10, result.objective])
    diagonal = np.diag(drawn("correlation").images[0].get_array().filled(0))
    assert diagonal == pytest.approx(1.0 * result.converged)
    x1, x2 = drawn("limit_states").collections[1].get_paths()[0].vertices.T
    assert x1**2 * x2 / 20 == pytest.approx(1, abs=0.02)
    with pytest.raises(omrel.InputError, match="Choose from"):
        drawn("pie")


def test_two_hundred_modes_keep_their_labels_apart(result):
    many = dataclasses.replace(
        result,
        modes=tuple(f"stress[{i}]" for i in range(200)),
        beta=np.append(np.linspace(2, 8, 199), np.inf),
        beta_target=np.full(200, 2.0),
        converged=np.arange(200) < 100,
        real_pf=np.full(200, 1e-3),
        alpha=np.tile(result.alpha[0], (200, 1)),
    )
    for kind in ("beta", "correlation"):
        assert len(many.plot(kind, ax=Figure().subplots()).get_xticklabels()) <= 20


def test_the_truss_is_drawn_by_area_and_index():
    ax, area, beta = Figure().subplots(), np.arange(1.0, 11), np.linspace(2, 7, 10)
    draw_truss(ten_bar_truss.model().options["geometry"], area, beta, ax)
    bars = ax.collections[0]
    assert np.corrcoef(bars.get_linewidths(), area)[0, 1] == pytest.approx(1)
    assert bars.get_array().tolist() == pytest.approx(beta)


@pytest.fixture(scope="module")
def sized_tie():
    return solved(tie())


@pytest.mark.slow
def test_the_inputs_are_stated_with_their_units(sized_tie, tmp_path):
    tables = text_of(page_of(sized_tie, tmp_path))
    assert tables["Random variables"][1:] == [
        ["dead", "Normal", "kN", "40", "3", "35.065", "44.935"],
        ["live", "Normal", "N", "20000", "4000", "13421", "26579"],
        ["strength", "Normal", "MPa", "100", "5", "91.776", "108.22"],
    ]
    assert tables["Dependence"][1:] == [["dead", "live", "a correlation of 0.25"]]
    assert tables["Limit states"][1:] == [["stress", "above strength", "MPa"]]


def test_the_design_and_its_cost_have_their_declared_units(sized_tie, tmp_path):
    # (100 A − 60,000)² = 9 (25 A² + 3000² + 4000² + 2 · 0.25 · 3000 · 4000), in mm² and N
    area = np.roots([1e4 - 225, -1.2e7, 3.6e9 - 9 * 31e6]).max()
    page = page_of(sized_tie, tmp_path)
    _, (_, value, *rest), spare = text_of(page)["The design"]
    assert (float(value), rest) == (pytest.approx(area / 100, 3e-4), ["cm**2", "1", "50", ""])
    assert spare[-1] == "lower"
    assert float(re.search(r"mass = (\S+) g<", page)[1]) == pytest.approx(10 * area, 3e-4)
    assert sized_tie.plot("history", ax=Figure().subplots()).get_ylabel() == "mass [g]"
    assert sized_tie.plot("limit_states", ax=Figure().subplots()).get_xlabel() == "area [cm**2]"


@pytest.mark.slow
def test_the_real_probability_stands_beside_the_first_order_one(sized_tie, tmp_path):
    rough = dataclasses.replace(sized_tie, real_pf=np.array([0.0123]), first_order_misleads=True)
    page = page_of(rough, tmp_path)
    assert text_of(page)["The system"][2][3] == "≈ 1.2e-02"
    assert "<strong>Yes, but only to first order</strong>" in page
    sampled = dataclasses.replace(
        sized_tie,
        beta=np.array([3.0]),
        beta_system=3.0,
        real_pf=np.array([0.0228]),
        sampled_beta=np.array([2.0]),
        sampled_beta_system=2.0,
        sampled_beta_system_interval=(1.0, 3.0),
    )
    page = page_of(sampled, tmp_path)
    assert "Its real pf is 2.28e-02 (95%: 1.35e-03 to 1.59e-01)" in page
    assert text_of(page)["The system"][2] == ["stress", "3.000", "1.35e-03", "2.28e-02", "3.000"]


def test_a_bound_never_passes_for_a_value(sized_tie, tmp_path):
    bounded = dataclasses.replace(sized_tie, beta=np.array([3.0]), converged=np.array([False]))
    page = page_of(bounded, tmp_path)
    assert text_of(page)["The system"][2][1:3] == ["≥ 3.000", "≤ 1.35e-03"]
    assert text_of(page)["The system"][1][1].startswith("≥")
    assert "stress (β ≥ 3.000)" in re.sub("<.*?>", "", page)


@pytest.mark.slow
def test_a_failed_study_says_so_and_marks_what_falls_short(tmp_path):
    problem = tie(beta=19.0)  # the largest area reaches 17.2
    assert not problem.run_driver().success
    page = page_of(problem.driver.reliability, tmp_path)
    assert "<strong>No</strong>" in page
    assert re.findall(r'<tr class="short"><td[^>]*>(\w+)', page) == ["stress"]


@pytest.mark.slow
def test_other_distributions_are_shown_as_they_were_given(tmp_path):
    random = {
        "dead": omrel.Normal(40, 3, within=4, units="kN"),
        "live": stats.gumbel_r(18_000, 3000),
        "strength": omrel.Lognormal(100, 5),
    }
    copula = {("dead", "live"): omrel.Copula("clayton", tau=0.2)}
    tables = text_of(page_of(solved(tie(random=random, correlation=copula)), tmp_path))
    dead, live, strength = tables["Random variables"][1:]
    assert "within=4" in dead[1]
    assert (live[1], strength[1]) == ("gumbel_r(18000, 3000)", "Lognormal")
    assert strength[2] == "MPa"  # those of the stress that it bounds
    assert float(live[-1]) == pytest.approx(random["live"].ppf(0.95), 1e-4)
    assert "clayton" in tables["Dependence"][1][2]
