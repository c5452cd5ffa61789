"""First-order studies of models with caps, thresholds and jumps."""

import numpy as np
import pytest

import omrel
from tests.suite.rough import rough, rough_trial
from tests.support import problem_of, solved
from tests.tiers import sampled

pytestmark = pytest.mark.filterwarnings("ignore:The model's")


def sized(margin, **options):
    random = dict.fromkeys("ab", omrel.Normal(0, 1))
    formulas = ["f = d", f"g = {margin}"]
    return solved(problem_of(formulas, {"d": (1, 8, 20)}, ["g"], random=random, beta=3, **options))


# A load of at most one leaves √8 for the other. A switch at 1.2 leaves √7.56.
@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("derivatives", ["auto", "fd"])
@pytest.mark.parametrize(
    ("margin", "best", "slopes"),
    [
        ("d - minimum(a, 1.0) - b", 1 + 8**0.5, [1 / 8**0.5, 1]),
        ("d * (1 - 0.4 * (a.real > 1.2)) - b", 7.56**0.5 / 0.6, [2 / 7.56**0.5, 1 / 0.6]),
        ("1 - (a + b + 9) * ((a + b).real > d.real)", 18**0.5, [1, 1]),
    ],
    ids=["cap", "switch", "threshold"],
)
def test_the_optimum_and_how_the_means_move_it(margin, best, slopes, derivatives):
    result = sized(margin, derivatives=derivatives)
    assert best <= result.objective <= best * 1.002
    assert result.dobjective_dmean == pytest.approx(slopes, abs=0.03)
    assert np.isnan(result.real_pf).all()


# Each of these once passed for safe, or for infeasible.
_SEEDS = [118, 129, 147, 226, 271, 298, 299, 301, 335, 363, 413, 417, 442, 466, 543, 547]
_SEEDS += [664, 675, 751, 755, 823, 929, 1379, 1667, 1757, 1936, 2402]


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", sampled(_SEEDS, [118, 271, 299, 363, 417, 547, 664, 675, 755, 823, 929, 2402])
)
def test_generated_problems(seed):
    outcome = rough_trial(rough(seed), max_seconds=120)
    assert outcome.is_solved, (outcome.truth, outcome.error, outcome.message)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.1, 0.3])
@pytest.mark.parametrize("first", ["d1 - 3 * c", "d1 - c * (1 + 0.1 * a)"])
def test_a_slope_that_is_missing_on_one_piece_of_a_second_mode(first, share):
    # Past yield the margin is d2 + 1 - 2 (a + share b), and the real part hides the slope by b.
    hidden = f"d2 - a - maximum(a + {2 * share} * b.real - 1, 0)"
    random, sizes = (
        dict.fromkeys("abc", omrel.Normal(0, 1)),
        dict.fromkeys(["d1", "d2"], (1, 12, 20)),
    )
    formulas = ["f = d1 + d2", f"g1 = {first}", f"g2 = {hidden}"]
    result = solved(problem_of(formulas, sizes, ["g1", "g2"], random=random, beta=3))
    assert result.design["d2"] == pytest.approx(6 * np.hypot(1, share) - 1, abs=0.02)
