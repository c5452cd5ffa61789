"""Each kind of uncertain input, in each analysis."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import special

import omrel
from tests.probability.kinds import BETA, KINDS


@pytest.fixture(params=KINDS)
def kind(request):
    return KINDS[request.param]


@pytest.mark.parametrize("derivatives", ["auto", "fd"])
def test_first_order(kind, derivatives):
    model, at = kind.model(derivatives=derivatives), {"d": kind.optimum}
    result = omrel.form(model, at=at)
    assert result.beta == pytest.approx([BETA], abs=1e-3)
    assert result.importance.sum() == pytest.approx(1)
    assert omrel.system_reliability(result).beta == pytest.approx(BETA, abs=1e-3)
    assert omrel.inverse_form(model, beta=BETA, at=at).performance == pytest.approx([0], abs=1e-3)
    assert (model.gradients > 0) == (derivatives == "auto")


def test_second_order_and_surfaces(kind):
    model, sampled = kind.vectorized(), -special.ndtri(np.mean(kind.sample < 0))
    assert omrel.sorm(model).beta == pytest.approx([sampled], abs=0.04)
    assert omrel.response_surface(model).beta == pytest.approx([BETA], abs=0.02)


def test_moments(kind):
    result = omrel.dimension_reduction(kind.vectorized())
    assert result.mean == pytest.approx([kind.sample.mean()], abs=0.01)
    assert result.std == pytest.approx([kind.sample.std()], rel=0.02)


@pytest.mark.parametrize(
    "method",
    [omrel.monte_carlo, omrel.importance_sampling, omrel.subset_simulation, omrel.active_learning],
)
def test_sampling(kind, method):
    result = method(kind.vectorized(), target_cov=0.04, seed=0)
    assert result.pf == pytest.approx(np.mean(kind.sample < 0), rel=0.15)


def test_the_derivative_by_the_design(kind):
    problem, d, step = om.Problem(reports=False), kind.optimum, 1e-3
    problem.model.add_subsystem("ria", omrel.RIAConstraint(model=kind.model()), promotes=["*"])
    problem.setup()
    problem["d"] = d
    problem.run_model()
    slope = (kind.beta(d + step) - kind.beta(d - step)) / (2 * step)
    assert problem.compute_totals("beta", "d", return_format="array") == pytest.approx(slope, 2e-3)


def test_through_a_journal(kind):
    first, second = (kind.model(journal="runs.db") for _ in range(2))
    results = [omrel.form(model, at={"d": kind.optimum}) for model in (first, second)]
    assert results[0].beta == results[1].beta == pytest.approx([BETA], abs=1e-3)
    assert second.runs <= 1 < first.runs
