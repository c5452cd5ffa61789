"""The reference runs the OpenMDAO problem itself, under SciPy and with no omrel in between."""

import importlib
import runpy
import sys
from importlib.util import find_spec

import numpy as np
import openmdao.api as om
import pytest
from scipy import interpolate, optimize, stats

from tests.support import require, solved_by_main

SPREAD, SIGMA = 12 * 0.25 * 6**0.5 / np.pi, np.sqrt(np.log1p(0.07**2))
GUST = stats.gumbel_r(12 - np.euler_gamma * SPREAD, SPREAD)


@pytest.fixture(scope="module")
def study():
    require("openaerostruct")
    return importlib.import_module("problems.wing")


@pytest.fixture(scope="module")
def solved(study, tmp_path_factory):
    return solved_by_main(study, tmp_path_factory.mktemp("wing"))


def gust_speed(u):
    return GUST.isf(stats.norm.sf(u))


def plain(model):
    problem = om.Problem(model, reports=False).setup()
    problem.set_solver_print(-1)
    return problem


def design_points(study, design):
    """One u of the gust fixes the stress, and so the u of the allowable that just fails."""
    problem = plain(study.model())
    for name, value in design.items():
        problem.set_val(name, value)
    speeds, stresses = np.linspace(gust_speed(0), gust_speed(8), 7), []
    for speed in speeds:
        problem.set_val("gust_speed", speed)
        problem.run_model()
        stresses.append(problem.get_val(study.STRESS, units="MPa").ravel().copy())
    points = []
    for stress in np.transpose(stresses):
        # The stress is nearly linear in the gust, so a polynomial is exact to many digits.
        curve = interpolate.BarycentricInterpolator(speeds, stress)

        def point(u, curve=curve):
            return np.array([u, np.log(curve(gust_speed(u)) / 420) / SIGMA + SIGMA / 2])

        assert point(0)[1] < 0  # safe at the origin, so that β is the distance
        nearest = optimize.minimize_scalar(lambda u, p=point: np.hypot(*p(u)), bounds=(0, 8))
        points.append(point(nearest.x))
    return np.array(points)


def design_of(problem):
    return {n: problem.get_val(n) for n in ("alpha", "wing.twist_cp", "wing.thickness_cp")}


@pytest.mark.slow
def test_beta_is_that_of_a_sweep_of_gusts(study, solved):
    problem, result = solved[0], solved[0].driver.reliability
    beta = np.linalg.norm(design_points(study, design_of(problem)), axis=1)
    assert result.beta.min() == pytest.approx(beta.min(), rel=1e-4)
    is_exact = result.converged
    assert is_exact[beta < 4].all() and (result.beta[~is_exact] < beta[~is_exact]).all()
    assert result.beta[is_exact] == pytest.approx(beta[is_exact], abs=2e-3)
    assert 3 <= beta.min() < 3.001
    assert problem.get_val("cruise.L_equals_W") == pytest.approx(0, abs=1e-5)


@pytest.mark.slow
def test_no_other_wing_burns_less(study, solved):
    """A wing with β ≥ 3 survives each point at ‖u‖ = 3, so surviving one bounds its fuel below.

    The stock optimizer finds that bound, from the study's start.
    """
    points = design_points(study, design_of(solved[0]))
    worst = points[np.linalg.norm(points, axis=1).argmin()]
    gust, strength = 3 * worst / np.linalg.norm(worst)
    model = study.model()
    allowable = 420 * np.exp(SIGMA * strength - SIGMA**2 / 2)
    problem = plain(model)
    model.set_constraint_options(study.STRESS, upper=allowable)
    problem.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-8, disp=False)
    problem.set_val("gust_speed", gust_speed(gust))
    assert problem.run_driver().success
    least = problem.get_val("cruise.fuelburn").item()
    assert least <= solved[0].get_val("cruise.fuelburn").item() <= least * (1 + 1e-4)


@pytest.mark.slow
def test_the_study_leaves_no_files(solved):
    assert not list(solved[1].iterdir())


def test_without_openaerostruct_the_study_names_the_extra(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("openaerostruct.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "openaerostruct", None)
    with pytest.raises(SystemExit, match=r'pip install "omrel\[wing\]"'):
        runpy.run_path(find_spec("problems.wing").origin, run_name="__main__")
