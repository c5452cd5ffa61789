import numpy as np
import pytest

from omrel.surrogates.classifier import classify
from omrel.surrogates.covariance import gaussian, inverse_multiquadric, matern
from omrel.surrogates.frame import Scales
from omrel.surrogates.global_fit import Form, GlobalFit, likeliest_form
from omrel.surrogates.kriging import Kriging
from omrel.surrogates.runs import Runs

POINTS, OTHERS = np.random.default_rng(0).normal(size=(2, 30, 2))


def waves(points, sloped):
    a, b = points.T
    values = np.column_stack([np.sin(a) + b**2, a * b])
    gradients = np.array([[np.cos(a), b], [2 * b, a]]).transpose(2, 1, 0)
    return Runs(points, values, gradients).without_gradients(np.arange(len(points) - sloped))


@pytest.mark.parametrize("kernel", [inverse_multiquadric, gaussian, matern])
def test_values_and_gradients_are_interpolated(kernel):
    data = waves(POINTS[:8], 5)
    process = Kriging(data, kernel, 1e-13)
    assert process.mean(data.points) == pytest.approx(data.values, abs=1e-5)
    for output in range(2):
        slopes = process.gradient(data.points[3:], np.full(5, output))
        assert slopes == pytest.approx(data.gradients[3:, output], abs=1e-4)
    assert process.std(data.points).max() < 1e-4 < process.std(OTHERS).min()


def test_the_error_is_that_of_a_process_with_a_vague_plane():
    def prior(first, second):
        squared = ((first[:, None] - second) ** 2).sum(axis=2)
        return matern(squared)[0] + 1e6 * (1 + first @ second.T)

    links = prior(OTHERS, POINTS)
    expected = prior(OTHERS, OTHERS) - links @ np.linalg.solve(prior(POINTS, POINTS), links.T)
    process = Kriging(waves(POINTS, 0), matern, 1e-13)
    std = process.std(OTHERS)
    assert process.correlation(OTHERS) * np.outer(std, std) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("sloped", [0, 10])
def test_the_likeliest_form_straightens_a_ratio(sloped):
    points = 5 + 0.5 * POINTS[:10]
    ratio = points[:, :1] ** 2 / points[:, 1:] ** 3
    data = Runs(points, 4 * ratio - 1, (4 * ratio * [2, -3] / points)[:, None])
    data = data.without_gradients(np.arange(sloped, 10))
    frame, form = Scales(np.full(2, 0.5), np.ones(2)).about(np.full(2, 5.0)), Form()
    for _ in range(3):
        form = likeliest_form(data, frame, form)
    on_boundary = np.array([[b**1.5 / 2, b] for b in (4.5, 5.0)])
    assert GlobalFit(data, frame, form).mean(on_boundary) == pytest.approx(0, abs=1e-6)


def test_a_classifier_finds_an_edge_and_is_unsure_only_near_it():
    points = np.random.default_rng(1).normal(size=(80, 2))
    edge = classify(points, points.sum(axis=1) < 1, Scales(np.ones(2), np.zeros(2)).about(0.0))
    probes = np.array([[0.0, 0.0], [0.5, 0.5], [1.0, 1.0]])
    runs, doubtful, fails = (edge.mean(probes) / edge.std(probes))[:, 0]
    assert runs > 2 > abs(doubtful) > -2 > fails
