import itertools

import numpy as np
import pytest
from scipy import integrate, stats

from omrel import InputError
from omrel.arrays import unit
from omrel.methods.systems.cut_sets import METHODS, probability
from omrel.probability.multinormal import Planes

SYSTEMS = {
    "series": [(i,) for i in range(6)],
    "parallel": [(0, 1, 2, 3, 4)],
    "three of five": list(itertools.combinations(range(5), 3)),
    "bridge": [(0, 1), (3, 4), (0, 2, 4), (1, 2, 3)],
    "groups": [(0, 1), (2, 3), (4, 5), (6, 7), (8, 9), (10,)],
}


def given_independent(cuts, chances):
    """By the truth table, for rows of each mode's probability."""
    table = np.array(list(itertools.product([False, True], repeat=chances.shape[1])))
    failing = table[np.any([table[:, cut].all(axis=1) for cut in cuts], axis=0)]
    return sum(np.where(row, chances, 1 - chances).prod(axis=1) for row in failing)


def one_factor(cuts, level, load):
    count = max(map(max, cuts)) + 1
    beta, loads = level + 0.1 * np.arange(count), load * np.linspace(1, 0.97, count)
    own, z = np.sqrt(1 - loads**2), np.linspace(-9, 15, 601)
    given = given_independent(cuts, stats.norm.sf((beta - np.outer(z, loads)) / own))
    planes = Planes(beta, np.column_stack([loads, np.diag(own)]))
    return planes, integrate.trapezoid(given * stats.norm.pdf(z), z)


@pytest.mark.parametrize(("level", "load"), [(0.3, 0.5), (2.5, 0.99), (6.0, 0.7)])
@pytest.mark.parametrize("name", SYSTEMS)
def test_correlated_systems_against_a_single_integral(name, level, load):
    planes, exact = one_factor(SYSTEMS[name], level, load)
    found = {method: probability(method, planes, SYSTEMS[name]) for method in METHODS}
    tolerance = 3e-3 if name == "groups" else 3e-4
    assert found["multinormal"].pf == pytest.approx(exact, rel=tolerance, abs=0)
    assert found["ditlevsen"].pf == found["ditlevsen"].bounds[1]
    for lower, upper in (each.bounds for each in found.values()):
        assert lower * (1 - 3e-4) <= exact <= upper * (1 + 3e-4)


@pytest.mark.parametrize("name", SYSTEMS)
def test_independent_is_exact_when_modes_are_shared(name):
    planes = one_factor(SYSTEMS[name], 1.0, 0.5)[0]
    exact = given_independent(SYSTEMS[name], stats.norm.sf(planes.beta)[None])[0]
    assert probability("independent", planes, SYSTEMS[name]).pf == pytest.approx(exact, rel=1e-12)


def in_the_plane(planes, cuts):
    """Ray by ray, for systems that are safe at the origin."""
    angles = np.linspace(0, 2 * np.pi, 400_000, endpoint=False)
    rates = planes.alpha @ [np.cos(angles), np.sin(angles)]
    reach = planes.beta[:, None] / rates.clip(min=1e-9)
    return np.exp(-(np.min([reach[list(c)].max(axis=0) for c in cuts], axis=0) ** 2) / 2).mean()


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_singular_correlation_matrix(name):
    generator = np.random.default_rng(3)
    angles = generator.uniform(-1, 1, 11)
    planes = Planes(
        generator.uniform(3, 3.5, 11), np.column_stack([np.cos(angles), np.sin(angles)])
    )
    found = probability("multinormal", planes, SYSTEMS[name])
    assert found.pf == pytest.approx(in_the_plane(planes, SYSTEMS[name]), rel=1e-3, abs=0)


@pytest.mark.parametrize("noise", [0.0, 1e-9, 1e-5])
def test_modes_that_are_all_but_the_same(noise):
    alpha = unit(np.array([1.0, 0, 0]) + noise * np.random.default_rng(0).normal(size=(4, 3)))
    for cuts in ([(0, 1, 2, 3)], [(0,), (1,), (2,), (3,)], [(0, 1), (2, 3)]):
        found = probability("multinormal", Planes(np.full(4, 3.0), alpha), cuts)
        assert found.pf == pytest.approx(stats.norm.sf(3), rel=1e-3)
        assert found.by_beta.sum() == pytest.approx(-stats.norm.pdf(3), rel=2e-3)


def test_a_thin_wedge_far_out():
    angles = np.array([0.0, np.pi - 0.15])
    alpha = np.column_stack([np.cos(angles), np.sin(angles), [0, 0]])
    planes = Planes(np.array([1.0, 0.7, 0.0]), np.vstack([alpha, [0, 0, 1]]))
    exact = in_the_plane(Planes(planes.beta[:2], alpha[:, :2]), [(0, 1)]) / 2
    assert probability("multinormal", planes, [(0, 1, 2)]).pf == pytest.approx(
        exact, rel=1e-3, abs=0
    )


@pytest.mark.quick_cases(6)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", SYSTEMS)
def test_gradients_match_finite_differences(name, method):
    generator, cuts = np.random.default_rng(5), SYSTEMS[name]
    beta, alpha = generator.uniform(1.5, 2.2, 11), unit(generator.normal(0.7, 1, (11, 5)))
    found = probability(method, Planes(beta, alpha), cuts)
    for shift, turn in ((1e-4, 0.0), (0.0, 1e-4)):
        shift, turn = shift * generator.normal(size=11), turn * generator.normal(size=(11, 5))
        up, down = (Planes(beta + s * shift, unit(alpha + s * turn)) for s in (1, -1))
        terms = np.append(found.by_beta * 2 * shift, found.by_alpha * (up.alpha - down.alpha))
        change = probability(method, up, cuts).pf - probability(method, down, cuts).pf
        assert terms.sum() == pytest.approx(change, abs=5e-3 * np.linalg.norm(terms))


def test_multinormal_is_repeatable_and_smooth_where_modes_change_places():
    (beta, alpha), cuts = one_factor(SYSTEMS["bridge"], 2.0, 0.8)[0], SYSTEMS["bridge"]
    shifts = np.outer(np.linspace(0.095, 0.105, 9), np.eye(5)[0])
    found = [probability("multinormal", Planes(beta + shift, alpha), cuts).pf for shift in shifts]
    assert np.abs(np.diff(np.log(found), 3)).max() < 1e-7
    assert probability("multinormal", Planes(beta + shifts[0], alpha), cuts).pf == found[0]


def test_refusals():
    planes, cuts = Planes(np.full(201, 3.0), np.eye(201)), [(i,) for i in range(201)]
    with pytest.raises(InputError, match="takes at most 200"):
        probability("multinormal", planes, cuts)
    with pytest.raises(InputError, match="NaN"):
        probability("ditlevsen", planes._replace(beta=np.full(201, np.nan)), cuts)
