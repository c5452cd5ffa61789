import numpy as np
import pytest
from scipy import stats

from omrel.methods.explorer import plans
from omrel.methods.explorer.falsify import Known, falsify

VARIES = np.array([True, True, False])


def switch(u):
    """It is a plane that drops past a switch, and that cannot be run far to the left."""
    return np.where(u[:, :1] < -3, np.nan, 3 - u[:, :1] - 5 * (u[:, 1:2] > 2))


def plane(u):
    return 2.9 - u[:, :1], 3.1 - u[:, :1]


def test_it_returns_the_runs_that_the_belief_does_not_explain():
    found = falsify(switch, plane, plans.axes(VARIES, 4))
    runs, modes = found.surprises()
    assert found.points[runs].tolist() == [[0, 4, 0]]
    assert found.misses[runs, modes] == pytest.approx([-4.9])
    assert found.points[found.has_failed].tolist() == [[-4, 0, 0]]


def test_a_known_run_stands_for_planned_ones_and_is_a_test_itself():
    batches, near = [], np.array([[0.1, 3.9, 0]])
    plan = np.vstack([plans.axes(VARIES, 4), plans.axes(VARIES, 4.1)])
    found = falsify(
        lambda u: batches.append(u) or switch(u), plane, plan, Known(near, switch(near)), 0.5
    )
    assert [len(batch) for batch in batches] == [3]
    assert found.points[found.surprises()[0]] == pytest.approx(near)


@pytest.mark.parametrize("size", [2, 60])
def test_a_wide_sample_reaches_a_plane_as_often_in_any_dimension(size):
    points = plans.wide_sample(np.random.default_rng(0).normal(size=(20_000, size)), 5)
    share = (points.sum(axis=1) / size**0.5 > 5).mean()
    assert share == pytest.approx(stats.norm.sf(2), rel=0.15)
