"""Every kind of fit meets the one interface, on runs of the least of two curved branches."""

import numpy as np
import pytest

from omrel.surrogates.classifier import classify
from omrel.surrogates.fit import fit
from omrel.surrogates.frame import Scales
from omrel.surrogates.global_fit import Form, GlobalFit
from omrel.surrogates.piecewise_fit import piecewise_fits
from omrel.surrogates.runs import Runs
from omrel.surrogates.warp import LOGARITHM, Warp

SCALES = Scales(np.ones(2), np.zeros(2))
FRAME = SCALES.about(np.zeros(2))
POINTS, OTHERS = np.split(2 * np.random.default_rng(0).normal(size=(30, 2)), [20])
A, B = POINTS.T
RUNS = Runs(POINTS, 2 - np.abs(A) + np.sin(B) / 9, np.column_stack([-np.sign(A), np.cos(B) / 9]))
AS_SEVERAL = Runs(POINTS, RUNS.values[:, None], RUNS.gradients[:, None])
WARPED = Form(warp=Warp.over(RUNS.values, 0.1, LOGARITHM), length=1.0)
FITS = {
    "local": lambda: fit(RUNS.take(np.flatnonzero(A > 0)[:4]), SCALES),
    "global": lambda: GlobalFit(AS_SEVERAL, FRAME, WARPED),
    "piecewise": lambda: piecewise_fits(RUNS, FRAME)[0],
    "classifier": lambda: classify(POINTS, RUNS.values > 0, FRAME),
}


@pytest.fixture(scope="module", params=FITS)
def posterior(request):
    return FITS[request.param]()


def test_the_mean_and_the_error_have_a_column_for_each_output(posterior):
    assert posterior.mean(OTHERS).shape == posterior.std(OTHERS).shape == (10, 1)
    assert (posterior.std(OTHERS) >= 0).all()


def test_the_gradient_is_that_of_the_mean(posterior):
    steps = 1e-3 * np.eye(2)
    changes = [posterior.mean(OTHERS + step) - posterior.mean(OTHERS - step) for step in steps]
    gradients = posterior.gradient(OTHERS, np.zeros(10, dtype=int))
    assert gradients == pytest.approx(np.hstack(changes) / 2e-3, abs=1e-4)


def test_the_correlation_is_a_correlation_matrix(posterior):
    correlation = posterior.correlation(OTHERS)
    assert correlation.diagonal() == pytest.approx(1)
    assert correlation == pytest.approx(correlation.T)
    assert np.linalg.eigvalsh(correlation).min() > -1e-9


@pytest.mark.parametrize("kind", ["local", "global", "piecewise"])
def test_the_mean_meets_a_run_once_that_is_warped(kind):
    posterior, run = FITS[kind](), AS_SEVERAL.take(np.flatnonzero(A > 0)[:1])
    assert posterior.mean(run.points) == pytest.approx(posterior.warped(run.values), abs=1e-3)
