"""One container holds the runs of one output or of several."""

import numpy as np

from omrel.surrogates.runs import Runs

VALUES = np.array([[1.0, 2.0], [3.0, 4.0], [5.0, np.nan]])
GRADIENTS = np.ones((3, 2, 4))
GRADIENTS[1, 1, 3] = GRADIENTS[2] = np.nan
RUNS = Runs(np.zeros((3, 4)), VALUES, GRADIENTS)


def test_a_run_of_several_outputs_lacks_what_any_of_them_lacks():
    assert RUNS.has_failed.tolist() == [False, False, True]
    assert RUNS.has_gradient.tolist() == [True, False, False]


def test_one_output_is_judged_alone():
    first = RUNS.of_outputs(0)
    assert first.values.tolist() == [1, 3, 5]
    assert not first.has_failed.any()
    assert first.has_gradient.tolist() == [True, True, False]


def test_dropping_gradients_leaves_the_original_whole():
    assert not RUNS.without_gradients(np.array([0])).has_gradient.any()
    assert RUNS.has_gradient[0]


def test_no_runs_can_be_joined_to_some():
    none = RUNS.take(slice(0))
    assert none.has_gradient.shape == none.has_failed.shape == (0,)
    assert none.joined(RUNS).has_gradient.tolist() == [True, False, False]
