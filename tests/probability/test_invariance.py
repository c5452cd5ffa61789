"""What must hold for any inputs: the transform's round trip, and one β however they are stated."""

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given
from hypothesis import strategies as st

import omrel
from tests.probability.support import joint
from tests.properties import seeded

FAMILIES = [omrel.Normal, omrel.Lognormal, omrel.Gumbel, omrel.Weibull, omrel.Gamma]
NAMES = ("strength", "dead", "live")
KILONEWTONS = {"kN": 1.0, "N": 1e3, "MN": 1e-3, "lbf": 1e3 / 4.44822162}
COVS = st.floats(0.03, 0.25)
COEFFICIENTS = st.just(0.0) | st.floats(-0.4, 0.4)


def each_input(strategy):
    return st.fixed_dictionaries(dict.fromkeys(NAMES, strategy))


@st.composite
def distributions(draw):
    family, mean = draw(st.sampled_from([*FAMILIES, omrel.Uniform])), 10 ** draw(st.floats(-6, 9))
    cuts = [{}] if family is omrel.Uniform else [{}, {"within": 3}, {"lower": 0.9 * mean}]
    return family(mean, cov=draw(COVS), **draw(st.sampled_from(cuts)))


@seeded(40)
@given(
    each_input(distributions()),
    COEFFICIENTS | st.builds(omrel.Copula, st.sampled_from(["clayton", "gumbel"]), tau=COVS),
    st.lists(st.floats(-4, 4), min_size=3, max_size=3),
)
def test_the_transform_comes_back_to_where_it_started(random, dependence, u):
    transform = joint({("dead", "live"): dependence}, **random)
    back = transform.to_standard(transform.to_physical(np.array([u])))
    assert back[0] == pytest.approx(u, abs=1e-6)


def index(families, covs, correlation, order, units):
    """Of a margin in kN, with the inputs in this order and stated in these units."""
    means, force = {"strength": 170, "dead": 80, "live": 60}, {"units": "kN"}
    random = {
        name: families[name](
            means[name] * KILONEWTONS[units[name]], cov=covs[name], units=units[name]
        )
        for name in order
    }
    margin = om.ExecComp(
        "g = strength - dead - live", do_coloring=False, **dict.fromkeys(NAMES, force)
    )
    model = omrel.UncertainModel(margin, random=random, correlation=correlation, limit_states=["g"])
    return omrel.form(model).beta


@seeded(15)
@given(
    each_input(st.sampled_from(FAMILIES)),
    each_input(COVS),
    st.fixed_dictionaries({("dead", "live"): COEFFICIENTS, ("strength", "dead"): COEFFICIENTS}),
    st.permutations(NAMES),
    each_input(st.sampled_from(list(KILONEWTONS))),
)
def test_the_index_depends_on_neither_order_nor_units(families, covs, correlation, order, units):
    plain = index(families, covs, correlation, NAMES, dict.fromkeys(NAMES, "kN"))
    assert np.isfinite(plain)
    assert index(families, covs, correlation, order, units) == pytest.approx(plain, abs=1e-4)
