import numpy as np
import pytest

from omrel.drivers.trust_region import Box, TrustRegion

BOUNDS = Box(np.array([-100.0, 0.1]), np.array([100.0, 100.0]), np.array([10.0, 10.0]))
CENTRE = np.array([10.0, 10.0])


def region(radius=0.5):
    return TrustRegion.about(CENTRE, BOUNDS, radius)


def test_a_variable_that_cannot_reach_zero_moves_by_factors_and_another_by_amounts():
    lower, upper, _ = region(1.0).box
    assert lower.tolist() == [0, 5]
    assert upper.tolist() == [20, 20]


def test_the_box_keeps_within_the_bounds_and_a_bound_holds_nothing_back():
    narrow = TrustRegion.about(CENTRE, BOUNDS._replace(upper=np.array([12.0, 100.0])), 0.5)
    assert narrow.box.upper.tolist() == [12, 15]
    assert narrow.holding(narrow.box.upper).tolist() == [False, True]


@pytest.mark.parametrize(("error", "radius"), [(0.1, 1.0), (0.8, 0.5), (3.0, 0.25)])
def test_a_step_to_the_edge_resizes_it_by_how_well_it_was_predicted(error, radius):
    moved = region().moved(np.array([15.0, 15.0]), error)
    assert moved.radius.tolist() == [radius, radius]
    assert moved.centre.tolist() == [15, 15]


def test_a_variable_that_swings_is_reined_in_while_one_that_strides_is_not():
    there = region().moved(np.array([15.0, 15.0]), 0.8)
    assert there.moved(np.array([10.0, 20.0]), 0.1).radius.tolist() == [0.25, 1.0]


def test_a_variable_at_rest_cannot_save_up_a_leap():
    resting = region(4.0)
    for _ in range(6):
        resting = resting.moved(CENTRE, 0.0)
    assert resting.radius.tolist() == [0.25, 0.25]


def test_a_step_that_is_taken_back_lies_outside_the_next_region():
    tried = np.array([11.0, 10.0])
    assert region().shrunk(tried).box.upper[0] == pytest.approx(10.5)


def test_failures_exhaust_it_in_a_few_steps():
    shrinking = region()
    for _ in range(20):
        shrinking = shrinking.shrunk(shrinking.box.upper)
    assert shrinking.is_exhausted
    assert not region().is_exhausted
