import numpy as np

from omrel.arrays import unit
from omrel.drivers.verification.hidden_branches import _cover

# Two loads and two strengths. Three of the four pairs are known branches.
KNOWN = unit(np.array([[1.0, 0, -1, 0], [1, 0, 0, -1], [0, 1, -1, 0]]))
HIDDEN = unit(np.array([0.0, 1, 0, -1]))
BETA = np.full(3, 3.0)


def test_a_scout_goes_where_the_missing_pair_would_be_the_worst():
    points = _cover(KNOWN, BETA, 3.5, np.zeros((1, 4)), 4.2)
    assert (3.3 - points @ HIDDEN < (BETA - points @ KNOWN.T).min(axis=1)).any()
    assert len(points) <= 8 and np.abs(points).max() <= 4.2


def test_no_scout_goes_out_twice():
    points = _cover(KNOWN, BETA, 3.5, np.zeros((1, 4)), 4.2)
    assert len(points) and not len(_cover(KNOWN, BETA, 3.5, points, 4.2))
