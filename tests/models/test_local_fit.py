import numpy as np
import pytest

from omrel.models.local_fit import Frame, Samples, fit

ANCHOR = np.array([2.0, 5.0, 1.0])


def gradient(function, point):
    return np.array([function(point + 1e-30j * axis).imag / 1e-30 for axis in np.eye(3)])


def fitted(function, is_signed):
    points = ANCHOR * np.random.default_rng(1).uniform(0.8, 1.25, size=(6, 3))
    others = [[points], [[*map(function, points)]], [[gradient(function, p) for p in points]]]
    anchor = [[ANCHOR], [function(ANCHOR)], [gradient(function, ANCHOR)]]
    frame = Frame(ANCHOR[None], ANCHOR[None], is_signed / ANCHOR[None])
    return fit(
        frame, Samples(*map(np.array, anchor)), Samples(*map(np.array, others)), np.ones((1, 6))
    )


@pytest.mark.parametrize(
    ("function", "is_signed", "tolerance"),
    [
        (lambda x: x @ [1, -2, 3], True, 1e-9),
        (lambda x: (1 / x) @ [1, 2, 3], True, 1e-9),
        (lambda x: 7 + x[0] ** 2 * x[2] / x[1], True, 1e-3),
        (lambda x: x[0] * x[1] - x[2] ** 2, False, 1e-2),
    ],
)
def test_the_form_of_a_function_is_learned(function, is_signed, tolerance):
    far = ANCHOR * [1.5, 0.7, 1.3]
    value, slope = fitted(function, is_signed).evaluate(far[None], np.zeros(1, dtype=int))
    assert value[0] == pytest.approx(function(far), rel=tolerance)
    assert slope[0] == pytest.approx(gradient(function, far), rel=10 * tolerance)


def test_the_gradient_belongs_to_the_value_even_past_zero():
    fits, point = fitted(lambda x: np.sin(x[0]) / x[1] + x[2], True), np.array([-0.5, 6.0, 0.7])
    rows = np.zeros(3, dtype=int)
    up, down = (fits.evaluate(point + step * np.eye(3), rows)[0] for step in (1e-6, -1e-6))
    assert fits.evaluate(point[None], rows[:1])[1][0] == pytest.approx((up - down) / 2e-6, rel=1e-6)
