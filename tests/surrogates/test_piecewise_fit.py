"""A KS function of planes is a case that the fit holds exactly."""

import numpy as np
import pytest
from scipy import special

from omrel.surrogates.frame import Scales
from omrel.surrogates.piecewise_fit import piecewise_fits
from omrel.surrogates.runs import Runs

FRAME = Scales(np.ones(4), np.zeros(4)).about(np.zeros(4))


def runs_of(points, softness):
    values = -softness * special.logsumexp((points - 3) / softness, axis=1)
    return Runs(points, values, -special.softmax(points / softness, axis=1))


@pytest.mark.parametrize("softness", [1e-6, 0.2])
def test_the_pieces_and_their_rounding_are_found(softness):
    seen, unseen = np.split(2 * np.random.default_rng(0).standard_normal((240, 4)), [40])
    sharp, rounded = piecewise_fits(runs_of(seen, softness), FRAME)
    found, expected = rounded if softness > 0.1 else sharp, runs_of(unseen, softness)
    assert len(found.pieces) == 4
    assert found.softness == pytest.approx(softness, abs=0.01)
    assert np.abs(found.mean(unseen)[:, 0] - expected.values).mean() < 0.005
    assert np.abs(found.gradient(unseen, np.zeros(200, int)) - expected.gradients).mean() < 0.01


def test_a_plane_has_no_pieces():
    points = np.random.default_rng(0).standard_normal((9, 4))
    assert not piecewise_fits(Runs(points, points.sum(axis=1), np.ones((9, 4))), FRAME)
