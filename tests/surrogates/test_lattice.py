"""The lattice form of outputs whose pieces are planes, so that it should be exact."""

import numpy as np
import pytest

from omrel.surrogates.frame import Scales
from omrel.surrogates.lattice import lattice_fit
from omrel.surrogates.runs import Runs

FRAME = Scales(np.ones(3), np.zeros(3)).about(np.zeros(3))
OUTPUTS = {
    "cap": lambda a, b, c: 2 - a - np.minimum(b, 0.5 + 0.3 * c),
    "dead band": lambda a, b, c: 2 - a - 0.1 * c - np.maximum(np.abs(b) - 1, 0),
    "table": lambda a, b, c: 1 - a - 0.2 * c + np.interp(b, [-2, 0, 2], [0.5, -1, 2]),
}


def runs_of(output):
    points, steps = 2 * np.random.default_rng(0).normal(size=(60, 3)), 2.0**-20 * np.eye(3)
    slopes = [(output(*(points + step).T) - output(*points.T)) / step.sum() for step in steps]
    return Runs(points, output(*points.T), np.transpose(slopes).round(6))


@pytest.mark.parametrize("name", OUTPUTS)
def test_creases_of_both_kinds(name):
    points = np.random.default_rng(1).normal(size=(200, 3))
    fit = lattice_fit(runs_of(OUTPUTS[name]), FRAME)
    assert fit.mean(points)[:, 0] == pytest.approx(OUTPUTS[name](*points.T), abs=1e-4)


def test_a_plane_has_no_pieces():
    assert lattice_fit(runs_of(lambda a, b, c: 3 - a - b - c), FRAME) is None
