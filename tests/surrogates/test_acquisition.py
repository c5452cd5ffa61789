"""The choice of runs, against the variance that conditioning a normal vector leaves."""

import numpy as np
import pytest

from omrel.surrogates.acquisition import Stakes, most_variance_reducing


def variance_left(correlation, runs):
    links = correlation[:, runs]
    return 1 - np.diag(links @ np.linalg.solve(links[runs], links.T))


@pytest.mark.parametrize("seed", range(5))
def test_each_run_leaves_the_least_weighted_variance(seed):
    draws = np.random.default_rng(seed)
    places, stake = draws.normal(size=(12, 2)), draws.uniform(size=12)
    correlation = np.exp(-np.linalg.norm(places[:, None] - places, axis=2))
    expected = []
    for _ in range(4):
        rest = [each for each in range(12) if each not in expected]
        expected.append(min(rest, key=lambda b: stake @ variance_left(correlation, [*expected, b])))
    assert most_variance_reducing([Stakes(stake, correlation)], stake, 4).tolist() == expected


def test_one_run_serves_its_neighbours_and_a_bearable_stake_gets_none():
    stake, places = np.array([9.0, 8.0, 2.0, 0.9]), np.array([0, 0, 1, 2])
    processes = [Stakes(stake, places[:, None] == places)]
    assert most_variance_reducing(processes, stake, 4, bearable=1).tolist() == [0, 2]
    assert most_variance_reducing(processes, stake, 4, bearable=10).size == 0


def test_a_run_counts_for_every_process_that_it_teaches():
    first, second = np.array([3.0, 2.0, 0.0]), np.array([0.0, 2.0, 3.0])
    processes = [Stakes(stake, np.eye(3)) for stake in (first, second)]
    assert most_variance_reducing(processes, first + second, 1).tolist() == [1]
