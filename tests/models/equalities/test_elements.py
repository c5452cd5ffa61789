"""`solve_for` with some elements of a variable."""

import numpy as np
import pytest

import omrel
from tests.models.equalities import shot
from tests.support import solved

ARRIVAL = [omrel.LimitState("arrival", lower=5)]


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(
    "names",
    [
        ["v[1:]"],
        True,
        "v[-3:]",
        ["v[1]", "v[2]", "v[3]"],
        ["v[[1, 3]]", "v[2]"],
        {"v[1:]": "defect"},
        {"v[1]": "defect[0]", "v[2:]": ["defect[1]", "defect[2]"]},
    ],
)
def test_the_ways_to_name_them(names):
    problem = shot.study(solve_for=names)
    result = solved(problem)
    speeds = shot.LAUNCH * 0.9 ** np.arange(4)
    assert result.design["v"] == pytest.approx(speeds, rel=1e-4)
    assert problem["v"] == pytest.approx(speeds, rel=1e-4)
    assert result.solve_for == ["v[1:]"] or names is not True


def test_the_proposal_names_the_elements_and_is_accepted():
    problem = shot.study()
    assert not problem.run_driver().success
    proposal = shot.pasted(problem.driver.reliability.message)
    assert proposal == ["v[1:]"]
    assert solved(shot.study(solve_for=proposal)).design["v"][0] == pytest.approx(shot.LAUNCH, 1e-4)


def test_an_element_that_is_not_solved_may_scatter():
    result = solved(shot.study(random={"v[0]": omrel.Normal(cov=0.05)}, solve_for=True))
    assert result.design["v"][0] == pytest.approx(5 / 0.9**3 / 0.85, rel=1e-4)


@pytest.mark.parametrize("names", [["v[1:]"], True])
def test_an_analysis_takes_the_design_of_a_study(names):
    options = {"random": shot.DRAG, "limit_states": ARRIVAL, "design": ["v"], "solve_for": names}
    if names is True:
        options["design"] = ["v[0]"]
    model = omrel.UncertainModel(shot.model, **options)
    at = {"v": [8, 0, 0, 0]} if names is not True else {"v[0]": 8}
    assert omrel.form(model, at=at).beta == pytest.approx((0.9 - (5 / 8) ** (1 / 3)) / 0.01, 1e-4)
    assert model.solve_for == ["v[1:]"]


def test_true_asks_before_it_solves_what_is_named_as_the_design():
    options = {"random": shot.DRAG, "limit_states": ARRIVAL, "design": ["v"], "solve_for": True}
    with pytest.raises(omrel.InputError, match=r"likeliest choice is solve_for=\['v\[1:\]'\]"):
        omrel.UncertainModel(shot.model, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solve_for": ["v[2:]"]}, r"has 2 \('v' × 2\) for 3 \('defect' × 3\)"),
        ({"solve_for": ["v[7]"]}, r"v\[7\]"),
        ({"solve_for": ["v[1:1]"]}, r"v\[1:1\]"),
        ({"solve_for": ["v[one]"]}, r"v\[one\]"),
        ({"solve_for": ["v[1:]"], "random": {"v": omrel.Normal(cov=0.1)}}, r"as in 'v\[0\]'"),
        ({"solve_for": {"v[1:]": "defect"}, "design_rules": ["defect"]}, "in both solve_for and"),
        ({"design_rules": ["arrival"]}, "design_rules names 'arrival', which is an inequality"),
        ({"design_rules": ["defekt"]}, "Did you mean 'defect'"),
    ],
)
def test_bad_names_are_refused_before_any_run(options, message):
    problem = shot.study(**options)
    with pytest.raises(omrel.InputError, match=message):
        problem.run_driver()
    assert not problem.model.iter_count
