import numpy as np
import pytest
from scipy import stats

import omrel
from tests.probability.support import joint
from tests.support import model_of


@pytest.mark.parametrize("normal_rho", [-0.95, 0.3, 0.9999])
def test_nataf_matches_the_closed_form_for_lognormals(normal_rho):
    each = omrel.Lognormal(1, cov=1)
    factor = joint({("a", "b"): 2**normal_rho - 1}, a=each, b=each).transform.factor
    assert factor[1, 0] == pytest.approx(normal_rho, abs=1e-9)


def test_nataf_matches_the_closed_form_for_uniforms():
    matrix, each = [[1, 0.7], [0.7, 1]], omrel.Uniform(lower=[0, 5], upper=[1, 9])
    assert joint(matrix, x=each).transform.factor[1, 0] == pytest.approx(
        2 * np.sin(np.pi * 0.7 / 6)
    )


@pytest.mark.parametrize(
    ("correlation", "complaint"),
    [
        ({("a", "b"): -0.51}, "'a' and 'b' is impossible.*-0.5"),
        ({("a", "c[0]"): 1.2}, "impossible"),
        ({("a", "c[0]"): 0.7, ("a", "c[1]"): 0.7, ("c[0]", "c[1]"): -0.7}, "positive definite"),
        ({("a", "c[2]"): 0.1}, "Did you mean 'c"),
        ({("a", "b"): 0.1, ("b", "a"): 0.2}, "given once"),
        ({"a": 0.1}, "two different names"),
        (np.eye(3), "4 random"),
        (np.triu(np.ones((4, 4))), "symmetric"),
    ],
)
def test_impossible_correlations_are_refused_by_name(correlation, complaint):
    each = omrel.Lognormal(1, cov=1)
    with pytest.raises(omrel.InputError, match=complaint):
        joint(correlation, a=each, b=each, c=omrel.Normal([0, 0], 1))


@pytest.mark.parametrize("rho", [1, -1])
def test_variables_that_move_as_one(rho):
    random = {"a": omrel.Normal(0, 2), "b": omrel.Normal(0, 1), "c": omrel.Normal(0, 1)}
    model = model_of(lambda a, b, c: 9 - a - b - c, {("a", "b"): rho}, **random)
    exact = 9 / np.hypot(2 + rho, 1)
    result = omrel.form(model)
    assert result.beta == pytest.approx([exact], rel=1e-5)
    assert result.design_point[0, 0] == pytest.approx(2 * rho * result.design_point[0, 1])
    assert result.importance[0, 0] == pytest.approx(result.importance[0, 1])
    assert omrel.dimension_reduction(model).beta == pytest.approx([exact], rel=1e-5)


def test_a_computed_matrix_of_low_rank():
    generator = np.random.default_rng(0)
    matrix, weights = np.corrcoef(generator.normal(size=(8, 4))), generator.normal(size=8)
    model = model_of(lambda x: 6 - weights @ x, matrix, x=omrel.Normal(np.zeros(8), 1))
    assert omrel.form(model).beta == pytest.approx([6 / (weights @ matrix @ weights) ** 0.5])


def test_unlike_shapes_at_one_share_their_quantile():
    random = {"a": omrel.Normal(5, 1), "b": omrel.Gumbel(5, 1), "c": omrel.Normal(0, 1)}
    pairs = {("a", "b"): 1, ("a", "c"): 0.2, ("b", "c"): 0.2}
    points = joint(pairs, **random).to_physical(np.random.default_rng(0).normal(size=(200_000, 3)))
    assert stats.spearmanr(points[:, :2]).statistic > 0.9999
    assert np.corrcoef(points.T)[2, :2] == pytest.approx([0.2, 0.2], abs=0.015)


def test_one_is_refused_where_the_shapes_stay_far_from_it():
    each = omrel.Lognormal(1, cov=1)
    with pytest.raises(omrel.InputError, match="'a' and 'b' is impossible"):
        joint({("a", "b"): -1}, a=each, b=each)


def test_only_the_pairs_at_fault_are_named():
    pairs = {("x[1]", "x[4]"): 0.9, ("x[4]", "x[6]"): 0.9, ("x[0]", "x[1]"): 0.1}
    with pytest.raises(omrel.InputError) as caught:
        joint(pairs | {("x[2]", "x[3]"): 0.95}, x=omrel.Normal(np.zeros(8), 1))
    named = "'x[1]' and 'x[4]' (0.9), 'x[4]' and 'x[6]' (0.9), 'x[1]' and 'x[6]' (0) cannot"
    assert f"of {named}" in str(caught.value)


def test_a_valid_matrix_that_the_shapes_rule_out():
    matrix = np.where(np.eye(3), 1, -0.45)
    with pytest.raises(omrel.InputError, match=r"'x\[0\]' and 'x\[1\]'.*of these distributions"):
        joint(matrix, x=omrel.Lognormal(np.ones(3), cov=1))


def test_pearson_with_a_coin_is_the_biserial_coefficient():
    """A fair coin that shows the sign of a normal variable has √(2/π) of its correlation."""
    both = joint({("coin", "x"): 0.5}, coin=stats.bernoulli(0.5), x=omrel.Normal(0, 1))
    assert both.transform.factor[1, 0] == pytest.approx(0.5 * (np.pi / 2) ** 0.5, rel=1e-4)
