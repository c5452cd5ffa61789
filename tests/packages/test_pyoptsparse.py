"""pyOptSparse solves the subproblems of studies whose optima are known."""

import openmdao.api as om
import pytest

from tests.suite import CASES, trial

QUIET = {"IPOPT": {"print_level": 0, "sb": "yes"}}


@pytest.mark.parametrize("name", ["IPOPT", "SLSQP", "PSQP"])
@pytest.mark.parametrize("case", ["youn-choi", "youn-choi-system", "ten-bar-bound-5"])
def test_it_reaches_the_optimum(case, name):
    optimizer = om.pyOptSparseDriver(optimizer=name, print_results=False)
    optimizer.opt_settings |= QUIET.get(name, {})
    outcome = trial(CASES[case], optimizer=optimizer)
    assert outcome.is_solved, outcome
