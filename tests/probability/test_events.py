import itertools

import numpy as np
import pytest

from omrel import InputError, k_of_n, parallel, series
from omrel.probability.events import EventTree

NAMES = tuple("abcdef")


def random_system(generator, depth):
    """A system, and the same logic as a function of the set of failed names."""
    names = generator.choice(NAMES, size=generator.integers(1, 4), replace=False).tolist()
    nested = [
        random_system(generator, depth - 1) for _ in range(generator.integers(3) * (depth > 0))
    ]
    k = int(generator.integers(len(names) + len(nested))) + 1

    def fails(failed):
        return len(failed & set(names)) + sum(each(failed) for _, each in nested) >= k

    return k_of_n(k, *names, *(event for event, _ in nested)), fails


@pytest.mark.parametrize("seed", range(25))
def test_margins_and_cut_sets_follow_the_truth_table(seed):
    generator = np.random.default_rng(seed)
    system, fails = random_system(generator, 3)
    tree = EventTree(system, NAMES)
    table = np.array(list(itertools.product([False, True], repeat=6)))
    values = np.where(table, -1, 1) * generator.uniform(0.1, 9, table.shape)
    truth = np.array([fails(set(itertools.compress(NAMES, row))) for row in table])
    assert ((tree.margin(values) < 0) == truth).all()
    failing = [set(np.flatnonzero(row)) for row in table[truth]]
    least = {tuple(sorted(one)) for one in failing if not any(other < one for other in failing)}
    assert sorted(tree.cut_sets()) == sorted(least)
    for row in values[truth]:
        cut = list(tree.governing_cut(row))
        assert (row[cut] < 0).all() and set(cut) in failing


def test_k_counts_failures():
    margins = EventTree(k_of_n(2, "g"), [f"g[{i}]" for i in range(5)]).margin(1 - 2 * np.tri(5))
    assert (margins < 0).tolist() == [False, True, True, True, True]


def test_an_element_with_two_bounds_is_one_member():
    modes = ["s[0]:lower", "s[0]:upper", "s[1]:lower", "s[1]:upper", "other"]
    tree = EventTree(parallel("s"), modes)
    assert tree.cut_sets() == [(0, 2), (0, 3), (1, 2), (1, 3)]
    assert tree.members.tolist() == [True] * 4 + [False]
    assert EventTree(parallel("s[0]", "s[1]:upper"), modes).cut_sets() == [(0, 3), (1, 3)]


def test_any_depth_of_nesting():
    system = "a"
    for level in range(3000):
        system = series(system, "b") if level % 2 else parallel(system, "c")
    tree = EventTree(system, NAMES)
    assert tree.cut_sets() == [(1,), (0, 2)]
    assert tree.margin(np.array([[-1.0, 1, -2, 1, 1, 1]])) == -1


def test_only_the_expansion_has_a_cap():
    modes = [f"g[{i}]" for i in range(40)]
    tree = EventTree(k_of_n(20, "g"), modes)
    assert tree.margin(np.arange(40.0)[None]) == 19
    with pytest.raises(InputError, match=r"more than 200 cut sets.*monte_carlo"):
        tree.cut_sets()
    assert len(EventTree(k_of_n(39, "g"), modes).cut_sets()) == 40


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (series, "at least one member"),
        (lambda: parallel(["a", "b"]), "Unpack"),
        (lambda: k_of_n(0, "a"), "k must be a whole number"),
        (lambda: k_of_n("a", "g"), "k must be a whole number"),
        (lambda: k_of_n(3, "g"), "needs 3 failures, but has 2"),
        (lambda: k_of_n(2, "a", "a", "g[0]"), "twice"),
        (lambda: parallel("a", "g"), "read in two ways"),
        (lambda: series("a", parallel("gg")), "Unknown mode 'gg'"),
        (lambda: ["a"], "system must be a name"),
    ],
)
def test_bad_systems_are_named(build, message):
    with pytest.raises(InputError, match=message):
        EventTree(build(), ("a", "g[0]", "g[1]"))
