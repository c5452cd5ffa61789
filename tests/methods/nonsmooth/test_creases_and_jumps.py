"""Design points on creases and edges. Each is the nearest point of a polyhedron, in closed form."""

import numpy as np
import pytest

import omrel
from tests.suite.rough import rough
from tests.support import standard
from tests.tiers import sampled

CASES = {
    # The load a is capped at 1, so the rest of the way is along b.
    "a cap": (lambda a, b: 4 - min(a, 1.0) - b, (1.0, 3.0)),
    "two that must both fail": (lambda a, b: max(2 - a, 3 - 2 * b), (2.0, 1.5)),
    # Above the threshold it fails at once, so only the edge holds the point.
    "a threshold": (lambda a, b: 1 - (a + b if a + b > 3 else 0.0), (1.5, 1.5)),
    "a switch": (lambda a, b: (2.0 if a > 1.2 else 4.0) - b, (1.2, 2.0)),
    "a small switch": (lambda a, b: (3.0 if a > 0.5 else 3.5) - b, (0.5, 3.0)),
    "a table with a dip": (
        lambda a, b: np.interp(a, [0.5, 1.5, 2.5], [4.0, 2.0, 3.0]) - b,
        (1.5, 2.0),
    ),
}


@pytest.mark.parametrize("kind", CASES)
def test_form_finds_the_corner(kind):
    g, point = CASES[kind]
    result = omrel.form(standard(g))
    assert result.beta == pytest.approx([np.hypot(*point)], abs=3e-3)
    assert result.design_point[0] == pytest.approx(point, abs=0.03)


@pytest.mark.parametrize("kind", ["a cap", "a threshold", "a switch"])
def test_a_mean_moves_beta_by_the_direction_of_the_corner(kind):
    """Neither side's own gradient points that way."""
    g, point = CASES[kind]
    expected = -np.array(point) / np.hypot(*point)
    assert omrel.form(standard(g)).dbeta_dmean[0] == pytest.approx(expected, abs=0.02)


def test_inverse_form_under_a_cap():
    result = omrel.inverse_form(standard(CASES["a cap"][0]), beta=3)
    assert result.performance == pytest.approx([3 - 8**0.5], abs=3e-3)


def test_sorm_refuses_a_crease():
    with pytest.raises(omrel.ConvergenceError, match="crease or a jump"):
        omrel.sorm(standard(CASES["a cap"][0]))


def test_a_jump_is_not_taken_for_noise():
    """The warning about noise would be an error here, and long differences would blur the edge."""
    result = omrel.form(standard(lambda a, b, c: (1.0 if a < -3.2 else 4.0) - b, 3))
    assert result.beta == pytest.approx([np.hypot(3.2, 1.0)], abs=3e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model's")
@pytest.mark.parametrize("seed", sampled([11, 17, 26, 27, 43, 46, 51, 59, 117], [27, 46, 117]))
def test_form_on_generated_problems(seed):
    """In each, the smooth search ends on a piece that is not the nearest."""
    problem = rough(seed)
    design = problem.best["beta"]
    result = omrel.form(problem.uncertain_model(design))
    assert result.beta.clip(max=8) == pytest.approx(problem.beta(design), abs=0.02)
