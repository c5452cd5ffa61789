"""The driver on the suite's problems, whose optima and checks owe nothing to omrel."""

import numpy as np
import pytest

from tests.sharing import once
from tests.suite import CASES, PUBLISHED, TABLE, generated, stored_optima, trial
from tests.suite.mixed_units import mixed_units
from tests.tiers import campaign, sampled

QUICK = ["speed-reducer", "quartic", "youn-choi-min", "steel-column", "small-start-2"]
BY_DIFFERENCES = [
    *QUICK,
    *("side-impact", "side-impact-system", "sine-2", "sine-3", "ks-constraint", "far-modes"),
    "mirror-point",
]
TIED = 29  # a p-norm that can end 0.3% heavy, and has a test of its own
TIED_STARTS = [None, 0, 1, 2]
GENERATED = [seed for seed in list(stored_optima())[::5] if seed != TIED]


def check(outcome):
    assert outcome.is_solved, outcome[1:]


def marked(case):
    return pytest.param(case, id=case.name, marks=() if case.name in QUICK else pytest.mark.slow)


@once
def _outcome(name, derivatives):
    return trial(CASES[name], derivatives)


def outcome_of(case, derivatives="exact"):
    """From the case's own start."""
    return _outcome(case.name, derivatives)


@pytest.mark.parametrize("case", [marked(case) for case in TABLE])
def test_each_problem_is_solved(case):
    check(outcome_of(case))


@pytest.mark.slow
def test_the_runs_of_all_studies():
    """No single problem has a budget, since rounding moves its count and budgets breed cases."""
    runs = [outcome_of(case).runs for case in (*TABLE, *PUBLISHED)]
    assert np.median(runs) <= 25 and max(runs) <= 100


@pytest.mark.campaign
@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DerivativesWarning")
def test_the_runs_of_all_studies_by_differences():
    outcomes = [outcome_of(case, "fd") for case in (*TABLE, *PUBLISHED)]
    assert all(outcome.is_solved for outcome in outcomes)
    assert np.median([outcome.runs for outcome in outcomes]) <= 90


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DerivativesWarning")
@pytest.mark.parametrize(
    ("derivatives", "seed"),
    [("exact", 2), ("exact", 3), ("exact", 12), ("exact", 53), ("fd", 14), ("fd", 79)],
)
def test_a_mode_with_no_slope_at_the_means(derivatives, seed):
    """Its curvature could pass for noise, and a fit anchored there can lose one side."""
    case = CASES["mirror-point"]
    check(trial(case, derivatives, case.random_start(seed)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [33, 45, 47])
def test_a_branch_that_curves_upwards_is_not_lost(seed):
    case = CASES["youn-choi-min"]
    check(trial(case, start=case.random_start(seed)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 9, 12, 13])
def test_a_variable_a_hair_off_its_bound_is_no_stall(seed):
    case = CASES["speed-reducer"]
    check(trial(case, start=case.random_start(seed)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DerivativesWarning")
@pytest.mark.parametrize("name", BY_DIFFERENCES)
def test_by_differences(name):
    check(outcome_of(CASES[name], "fd"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DerivativesWarning")
@pytest.mark.parametrize(("derivatives", "most"), [("exact", 25), ("fd", 70)])
def test_the_median_of_the_published_problems(derivatives, most):
    outcomes = [outcome_of(case, derivatives) for case in PUBLISHED]
    for outcome in outcomes:
        check(outcome)
    assert np.median([outcome.runs for outcome in outcomes]) <= most


@pytest.mark.slow
@pytest.mark.parametrize("seed", sampled(GENERATED, GENERATED[1::3]))
def test_generated_problems(seed):
    check(trial(generated(seed)))


@once
def tied_outcome(seed):
    case = generated(TIED)
    return trial(case, start=None if seed is None else case.random_start(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", sampled(TIED_STARTS, [None]))
def test_a_p_norm_whose_terms_tie_along_a_flat_ridge_is_never_left_unsafe(seed):
    assert not tied_outcome(seed).is_false_success


@pytest.mark.campaign
def test_that_p_norm_is_mostly_solved():
    """Its fits can leave a study a little heavy."""
    assert sum(tied_outcome(seed).is_solved for seed in TIED_STARTS) >= 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DerivativesWarning")
@pytest.mark.parametrize(
    ("seed", "derivatives"),
    [
        pytest.param(23, "fd", id="a mirror image"),
        pytest.param(292, "fd", id="of a mode that seems far"),
        pytest.param(229, "exact", id="behind every probe"),
        campaign(580, "exact", id="behind a neighbour"),
        campaign(2186, "exact", id="in a load that the others hardly feel"),
        pytest.param(3588, "exact", id="beside only two others"),
    ],
)
def test_a_branch_that_is_hard_to_see_is_counted(seed, derivatives):
    outcome = trial(generated(seed), derivatives)
    assert outcome.success and not outcome.is_false_success, outcome[1:]


@pytest.mark.slow
@pytest.mark.parametrize("seed", sampled([3, 6, 11, 13], [6]))
def test_a_branch_that_only_far_runs_have_shown_is_counted(seed):
    """A neighbour's fit takes those runs for a bend of its own."""
    case = generated(229)
    outcome = trial(case, start=case.random_start(seed))
    assert outcome.success and not outcome.is_false_success, outcome[1:]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DerivativesWarning")
@pytest.mark.parametrize("seed", [1, 24, 82])
def test_a_margin_that_only_a_corner_or_a_safe_run_has_shown_is_met(seed):
    outcome = trial(mixed_units(seed), "fd")
    assert outcome.success and not outcome.is_false_success, outcome[1:]
