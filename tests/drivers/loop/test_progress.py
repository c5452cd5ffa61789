"""What the user sees while a study runs, and what is left when its budget ends."""

import re

import numpy as np
import pytest

import omrel
from problems import ten_bar_truss, youn_choi
from tests.suite import CASES, build, design_of, runs_of, shortfall
from tests.support import optimum_of, solved, truss_model


@pytest.mark.parametrize(("derivatives", "most"), [("exact", 1), ("exact", 6), ("fd", 14)])
@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DerivativesWarning")
def test_a_budget_is_never_overrun(derivatives, most):
    problem = build(CASES["youn-choi"], derivatives, max_runs=most)
    assert not problem.run_driver().success
    assert f"max_runs={most}" in problem.driver.reliability.message
    assert problem.driver.reliability.runs == runs_of(problem) <= most


def test_a_budget_that_suffices_changes_nothing():
    free = optimum_of(youn_choi)
    held = solved(youn_choi.build(max_runs=free.runs + 1))
    assert (held.runs, held.objective) == (free.runs, free.objective)


@pytest.mark.slow
def test_a_spent_budget_leaves_the_best_design_with_fresh_outputs():
    case = CASES["ten-bar-bound-7"]
    problem = build(case, max_runs=24)
    assert not problem.run_driver().success
    design = design_of(problem)
    assert shortfall(case, design) < 0.02
    assert case.objective(design) == pytest.approx(case.optimum, rel=0.01)
    assert problem.driver.reliability.objective == pytest.approx(case.objective(design))


def test_progress_shows_the_violation_and_the_confirmation(capsys):
    result = solved(youn_choi.build(disp=True))
    shown = capsys.readouterr().out
    violations = [float(each) for each in re.findall(r"cycle .* violation (\S+)", shown)]
    assert violations == pytest.approx([each["violation"] for each in result.history], rel=0.06)
    assert violations[0] > 0.1 > violations[-1]
    assert re.search(r"confirming \d+ design points", shown)


def test_a_far_modes_index_is_right_or_marked_as_a_lower_bound():
    result = optimum_of(ten_bar_truss)
    afresh, is_exact = omrel.form(truss_model(), at=result.design).beta, result.converged
    assert result.beta[is_exact] == pytest.approx(afresh[is_exact], rel=0.02)
    assert (result.beta[~is_exact] <= afresh[~is_exact]).all()
    assert str(result).count("≥") == np.sum(~is_exact) > 0
