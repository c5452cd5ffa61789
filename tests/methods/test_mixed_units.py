"""A margin with large numbers hides in a minimum wherever it does not fail. Both are planes."""

import numpy as np
import pytest
from scipy import special

import omrel
from tests.suite import sampled_pf
from tests.suite.mixed_units import mixed_units
from tests.suite.model import model as group_of
from tests.suite.model import uncertainty
from tests.suite.probabilities import Known, least, normals

SIZE, SHOWN, HIDDEN = 6, 3.4, 2.9
PAIRS = [(1, 3), (2, 4), (3, 5), (1, 2)]
WAYS = [(pair, signs) for pair in PAIRS for signs in ((1, 1), (1, -1), (-1, 1), (-1, -1))]


def hiding(pair, signs):
    def margin(*u):
        along = (signs[0] * u[pair[0]] + signs[1] * u[pair[1]]) / 2**0.5
        return least(SHOWN - u[0], 300 * (HIDDEN - along))

    return Known("", margin, normals(SIZE), 1 - special.ndtr([SHOWN, HIDDEN]).prod())


@pytest.mark.parametrize("gradients", [False, True])
@pytest.mark.parametrize(("pair", "signs"), WAYS)
def test_the_searches_find_it_in_any_two_variables(pair, signs, gradients):
    model = hiding(pair, signs).model(gradients)
    assert omrel.form(model).beta == pytest.approx([HIDDEN], abs=1e-4)
    least_margin = omrel.inverse_form(model, beta=3.2).performance
    assert least_margin == pytest.approx([300 * (HIDDEN - 3.2)], rel=1e-3)


def test_form_follows_more_than_the_deepest_failure():
    def margin(a, b, c, d):
        return least(3.6 - a, 1e4 * (3.2 - (b + c) / 2**0.5), 50 * (2.5 + (c + d) / 2**0.5))

    model = Known("", margin, normals(4), np.nan).model(gradients=True)
    assert omrel.form(model).beta == pytest.approx([2.5], abs=1e-4)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(("pair", "signs"), WAYS[::3])
def test_active_learning_counts_it(pair, signs):
    known = hiding(pair, signs)
    result = omrel.active_learning(known.model(gradients=True), seed=0)
    assert result.converged and result.pf == pytest.approx(known.pf, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("pair", "signs"), WAYS[::3])
def test_by_values_alone_it_is_counted_or_the_result_has_not_converged(pair, signs):
    known = hiding(pair, signs)
    result = omrel.active_learning(known.model(), seed=0, max_runs=70)
    assert not result.converged or result.pf == pytest.approx(known.pf, rel=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Constraints or objectives")
def test_by_values_alone_a_branch_that_curves_away_from_its_corner_is_not_dropped():
    case = mixed_units(89)
    sizes = dict.fromkeys(case.design, 1.0)
    options = uncertainty(case) | {"design": list(sizes), "derivatives": "fd"}
    model = omrel.UncertainModel(group_of(case, False), **options)
    result = omrel.active_learning(model, at=sizes, seed=0, max_runs=90)
    pf = sampled_pf(case, list(sizes.values())).pf_system
    assert not result.converged or result.pf == pytest.approx(pf, rel=0.1)
