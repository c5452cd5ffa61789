import dataclasses
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import omrel
from components.truss_drawing import draw_truss
from problems import ten_bar_truss, youn_choi
from tests.support import solved

HOSTILE = '<script>alert("$\\x$")</script>'


@pytest.fixture(scope="module")
def result():
    return solved(youn_choi.build())


def page_of(result, tmp_path):
    result.report(tmp_path / "page.html")
    return (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_page_answers_first_and_needs_no_other_file(result, tmp_path):
    page = page_of(result, tmp_path)
    top = page[: page.index("<figure>")]
    assert re.search(
        rf"targets\?.*Yes.*cost\?.*6\.82.*{result.runs} runs.*risk\?.*x1", top, re.DOTALL
    )
    sources = re.findall(r'(?:src|href)="(.{15})', page)
    assert sources == ["data:image/png;"] * 5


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
    assert np.diag(drawn("correlation").images[0].get_array()).tolist() == pytest.approx([1] * 3)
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
