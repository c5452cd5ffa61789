"""Failure that is nearer than the point to which the slope leads."""

import numpy as np
import pytest
from scipy import optimize, stats

import omrel
from tests.suite import true_indices
from tests.suite.mixed_units import mixed_units
from tests.suite.model import model, uncertainty
from tests.support import standard


@pytest.mark.filterwarnings("ignore:.*rounded or noisy")  # Differences across a jump seem so.
@pytest.mark.parametrize("size", [2, 12])
@pytest.mark.parametrize(("threshold", "low"), [(1.5, 2.5), (2.6, 2.0), (3.2, 1.0)])
def test_a_switch_is_not_passed_over_though_no_run_on_its_axis_fails(size, threshold, low):
    def g(first, *others):
        return (low if first < -threshold else 4.0) - sum(others) / len(others) ** 0.5

    assert omrel.form(standard(g, size)).beta == pytest.approx(np.hypot(threshold, low), abs=0.01)
    least = low - (3.8**2 - threshold**2) ** 0.5
    inverse = omrel.inverse_form(standard(g, size), beta=3.8)
    assert inverse.performance == pytest.approx(least, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [304, 347])
def test_a_margin_that_no_corner_of_nine_or_ten_variables_shows(seed):
    case = mixed_units(seed)
    sizes = dict.fromkeys(case.design, 1.0)
    uncertain = omrel.UncertainModel(model(case), design=list(sizes), **uncertainty(case))
    exact = true_indices(case, list(sizes.values())).beta
    assert omrel.form(uncertain, at=sizes).beta == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("method", ["mls", "ls"])
def test_a_response_surface_finds_a_branch_away_from_its_runs(method):
    hiding = standard(lambda a, b, c: min(3.4 - a, 3 * (2.5 + (b + c) / 2**0.5)), 3)
    assert omrel.response_surface(hiding, method=method).beta == pytest.approx([2.5], abs=2e-3)


class OftenAbsent(stats.rv_continuous):
    """It is zero six times in ten, and else a Gumbel variable."""

    present = stats.gumbel_r(7, 2)

    def _cdf(self, x):
        return 1 - self._sf(x)

    def _sf(self, x):
        return 0.4 * self.present.sf(x)

    def _pdf(self, x):
        return 0.4 * self.present.pdf(x)

    def _isf(self, q):
        return self.present.isf(np.minimum(q / 0.4, 1)).clip(min=0)

    def _ppf(self, q):
        return self._isf(1 - q)

    def _stats(self):
        mean = 0.4 * self.present.mean()
        return mean, 0.4 * self.present.moment(2) - mean**2, None, None


def test_a_load_that_is_zero_at_its_median():
    load = OftenAbsent(a=0)()
    uncertain = omrel.UncertainModel.from_function(
        lambda r, q: {"g": r - q}, random={"r": omrel.Normal(18, 2.4), "q": load}
    )
    exact = optimize.minimize_scalar(
        lambda q: np.hypot((18 - q) / 2.4, stats.norm.isf(load.sf(q))), bounds=(8, 18)
    )
    assert omrel.form(uncertain).beta == pytest.approx([exact.fun], abs=1e-4)
