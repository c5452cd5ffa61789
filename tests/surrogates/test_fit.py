"""One output's fit, against the functions that made its runs."""

import numpy as np
import pytest

from omrel.surrogates.fit import Fits, fit
from omrel.surrogates.frame import Scales
from omrel.surrogates.pieces import Limits, fit_pieces
from omrel.surrogates.runs import Runs

POSITIVE = Scales(np.full(3, 0.1), np.ones(3))
SIGNED = Scales(np.ones(3), np.zeros(3))
LIMITS = Limits(runs=24, pieces=24, noise=0.0, spacing=0.03)


def runs_of(function, points):
    """With gradients by complex steps."""
    steps = [function((points + 1e-30j * axis).T).imag / 1e-30 for axis in np.eye(3)]
    return Runs(points, function(points.T), np.column_stack(steps))


def around(centre, width, count, seed=0):
    return centre + width * np.random.default_rng(seed).uniform(-1, 1, (count, 3))


def stress(x):
    return 3 * x[0] / (x[1] * x[2] ** 2)


def wave(x):
    return np.sin(0.7 * x[0] + 0.3) + 0.3 * x[1] * np.cos(0.4 * x[2]) + 2 * x[2]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 4 + x[0] - 2 * x[1],
        lambda x: 1 / x[0] + 3 / x[2],
        stress,
        lambda x: stress(x) - 1,
        lambda x: 1 / stress(x) - 1,
        lambda x: 1 - stress(x) ** 2,
        lambda x: np.log(stress(x)),
        lambda x: 5 * x[0] - 3 / (x[1] * x[2] ** 2),
    ],
    ids=["linear", "reciprocal", "stress", "ratio", "margin", "square", "logarithm", "difference"],
)
def test_three_runs_pin_a_power_law_however_it_is_written(function):
    found, far = fit(runs_of(function, around(2, 0.4, 3)), POSITIVE), around(2, 0.6, 20, seed=1)
    values, gradients = found.predict(far)
    assert values == pytest.approx(runs_of(function, far).values, abs=1e-5)
    assert gradients == pytest.approx(runs_of(function, far).gradients, abs=1e-4)


def test_beside_a_pole_the_error_lies_on_the_side_of_the_pole():
    """A margin of safety has no upper limit, and cannot fall below −1."""
    runs = runs_of(lambda x: 1 / (stress(x) + 0.01 * np.sin(3 * x[1])) - 1, around(2, 0.3, 5))
    fits, far, which = (
        Fits([fit(runs, POSITIVE, side=1)]),
        np.array([[0.7, 3, 3]]),
        np.zeros(1, int),
    )
    mean, deviations = fits.predict(far, which)[0], 15 / fits.std(far, which)
    low, high = (fits.bound(far, which, way * deviations) for way in (-1, 1))
    assert mean - 15 < -1 < low < mean < mean + 15 < high
    assert fits.bound(far, which, np.array([1e-3])) - mean == pytest.approx(
        1e-3 * fits.std(far, which), rel=0.01
    )


def test_it_meets_its_runs_and_improves_with_more():
    others, errors = around(0, 1.5, 50, seed=1), []
    for count in (4, 20):
        runs = runs_of(wave, around(0, 2, count))
        values, gradients = fit(runs, SIGNED).predict(np.vstack([runs.points, others]))
        assert values[:count] == pytest.approx(runs.values, abs=1e-3)
        assert gradients[:count] == pytest.approx(runs.gradients, abs=1e-3)
        errors.append(np.abs(values[count:] - wave(others.T)).max())
    assert errors[1] < min(errors[0] / 10, 0.01)


def test_it_knows_where_it_is_unsure():
    runs, others = runs_of(wave, around(0, 2, 8)), around(0, 3, 200, seed=1)
    fits, first = Fits([fit(runs, SIGNED)]), np.zeros(200, dtype=int)
    errors, std = np.abs(fits.predict(others, first)[0] - wave(others.T)), fits.std(others, first)
    assert np.mean(errors < 3 * std) > 0.9
    assert np.median(std) < 10 * np.median(errors)
    assert fits.std(runs.points, first[:8]).max() < 0.01 * np.median(std)


def test_a_run_without_a_gradient_still_counts():
    runs = runs_of(wave, around(0, 2, 6)).without_gradients(np.arange(2, 6))
    assert fit(runs, SIGNED).predict(runs.points)[0] == pytest.approx(runs.values, abs=1e-4)


def least(*values):
    return np.choose(np.argmin(np.real(values), axis=0), values)


def test_a_minimum_is_fitted_as_its_pieces():
    planes = (lambda x: 3 - x[0] + 0.2 * x[2]), (lambda x: 3 - x[1]), (lambda x: 3 + x[0])
    runs = runs_of(lambda x: least(*(plane(x) for plane in planes)), around(0, 3, 14))
    pieces, others = fit_pieces(runs, np.zeros((1, 3)), SIGNED, 1.0, LIMITS), around(0, 4, 9, 1)
    found = np.sort([piece.predict(others)[0] for piece in pieces], axis=0)
    assert found == pytest.approx(np.sort([plane(others.T) for plane in planes], axis=0), abs=1e-6)


def ripples(x):
    return -x[0] * np.sin(4 * x[0]) - 1.1 * x[1] * np.sin(2 * x[1]) + 0 * x[2]


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", range(6))
def test_no_piece_lies_far_below_a_run_near_the_foci(seed):
    """A refit for the sake of a far run must not undercut the near ones, however many they are."""
    centre = np.array([2.8, 3.3, 1.0])
    near, far = around(centre, 0.25, 20, seed), around(centre, 0.9, 5, seed + 10)
    runs = runs_of(ripples, np.vstack([near, far]))
    scales = Scales(np.full(3, 0.1), np.zeros(3))
    pieces = fit_pieces(runs, near, scales, 1.0, LIMITS._replace(runs=14))
    said = np.min([piece.predict(near)[0] for piece in pieces], axis=0)
    assert (ripples(near.T) - said).max() < 0.02


def test_a_piece_whose_tangent_is_refuted_is_kept_for_its_own_runs():
    def two_sided(x):
        return least(4 - x[0], 4 + x[0]) + 0.3 * x[1] ** 2

    ahead, behind = np.array([[4.0, 0, 0], [3, 1, 0], [0.5, 2.5, 0]]), np.array([[-4.0, 0, 0]])
    runs = runs_of(two_sided, np.vstack([ahead, behind]))
    pieces = fit_pieces(runs, ahead[:1], SIGNED, 1.0, LIMITS)
    said = np.min([piece.predict(behind)[0] for piece in pieces], axis=0)
    assert said == pytest.approx(two_sided(behind.T), abs=0.01)


def test_a_smooth_ridge_stays_whole():
    def ridge(x):
        return 3 - x[0] - 0.4 * x[1] ** 2

    runs, others = runs_of(ridge, around(0, 3, 12)), around(0, 3, 20, seed=1)
    (piece,) = fit_pieces(runs, np.zeros((1, 3)), SIGNED, 1.0, LIMITS)
    assert piece.predict(others)[0] == pytest.approx(ridge(others.T), abs=0.01)


def test_a_section_predicts_as_the_whole_fit_does():
    whole = Fits([fit(runs_of(wave, around(2, 1.0, 8, seed)), POSITIVE) for seed in (0, 1)])
    points, which, free = around(2, 0.8, 6, seed=2), np.arange(6) % 2, np.array([1])
    points[:, [0, 2]] = points[0, [0, 2]]
    values, gradients = whole.predict(points, which)
    found = whole.section(points[0], free).predict(np.c_[points[:, free], np.zeros(6)], which)
    assert found[0] == pytest.approx(values, rel=1e-8)
    assert found[1][:, 0] == pytest.approx(gradients[:, 1], rel=1e-6)
