"""The reference runs the sheet itself: compliance is a quadratic form in the two loads."""

import importlib
import sys

import numpy as np
import pytest
from scipy import ndimage, optimize

from tests.support import require

SIDE, SPREAD = 40, np.sqrt(np.log1p(0.08**2))


@pytest.fixture(scope="module")
def study():
    require("skfem")
    return importlib.import_module("problems.mast")


def compliance(problem, wind, weight):
    problem["wind"], problem["weight"], problem["modulus"] = wind, weight, 1.0
    problem.run_model()
    return problem["compliance"].item()


def indices(problem):
    """Give β for each direction of the wind."""
    across, down, both = (compliance(problem, *load) for load in [(1, 0), (0, 1), (1, 1)])

    def distance(u):
        wind, weight = 0.25 * u[0], 1 + 0.1 * u[1]
        work = across * wind**2 + (both - across - down) * wind * weight + down * weight**2
        return np.linalg.norm([*u, np.log(work / 60) / SPREAD + SPREAD / 2])

    search = {"method": "Nelder-Mead", "tol": 1e-8}
    return np.array([optimize.minimize(distance, [side, 0], **search).fun for side in (-3, 3)])


def legs(problem):
    foot = problem.model.sheet.picture(problem["density"])[2]
    return ndimage.label(foot > foot.max() / 2)[1]


def test_the_sheet_has_the_right_derivatives(study):
    problem = study.build(4)
    problem["density"], problem["wind"] = np.random.default_rng(0).uniform(0.2, 1, 16), 0.3
    problem.run_model()
    checks = problem.check_partials(out_stream=None, form="central")["sheet"]
    for check in checks.values():
        assert check["J_fwd"] == pytest.approx(check["J_fd"], rel=1e-5, abs=1e-7)


@pytest.mark.slow
def test_the_reliable_mast_has_two_legs_and_is_safe_in_either_wind(study):
    problem = study.build(SIDE)
    assert problem.run_driver().success
    result, beta = problem.driver.reliability, indices(problem)
    assert (beta >= 3 - 1e-3).all() and beta.max() < 3.05
    assert result.beta == pytest.approx([beta.min()], abs=2e-3)
    assert legs(problem) == 2 and result.runs <= 150
    assert result.objective == pytest.approx(0.145, rel=0.02)  # as MMA gives at both design points


@pytest.mark.slow
def test_the_mast_at_the_means_is_a_column_that_a_breeze_fells(study):
    problem = study.build(SIDE, **study.AT_THE_MEANS)
    assert problem.run_driver().success
    assert legs(problem) == 1 and compliance(problem, 0, 1) == pytest.approx(60, rel=1e-3)
    assert compliance(problem, 0.05, 1) > 120


def test_without_the_library_the_study_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "skfem", None)
    monkeypatch.setattr(sys, "argv", ["mast"])
    with pytest.raises(SystemExit, match=r"omrel\[fem\]"):
        importlib.import_module("problems.mast").main()
