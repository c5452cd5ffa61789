"""Models on which a local search, or a derivative, can be confidently wrong."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize, stats

import omrel
from omrel import Normal
from tests.support import Counted, problem_of, solved
from tests.tiers import sampled


def sized(part, start, bounds, outputs=("g",), **options):
    problem = om.Problem(driver=omrel.SequentialDriver(beta=3, **options), reports=False)
    problem.model.add_subsystem("part", part, promotes=["*"])
    problem.model.add_design_var("d", lower=bounds[0], upper=bounds[1])
    problem.model.add_objective("f")
    for name in outputs:
        problem.model.add_constraint(name, lower=0)
    problem.setup().set_val("d", start)
    return solved(problem)


def part_of(g, partials="exact"):
    def function(d, p):
        return {"f": d, "g": g(d[0], p)}

    return Counted(function, {"d": 1.0, "p": np.zeros(2)}, {"f": 1, "g": 1}, partials)


@pytest.mark.slow
@pytest.mark.parametrize("start", [(5, 5), (8.632, 5.415), (8, 5)])
def test_the_highly_nonlinear_youn_choi_problem(start):
    """Its optimum is from a search of the whole sphere at each design."""
    y, z = "(0.9063 * a + 0.4226 * b - 6)", "(0.4226 * a - 0.9063 * b)"
    formulas = [
        "f = -(a + b - 10)**2 / 30 - (a - b + 10)**2 / 120",
        "g1 = a**2 * b / 20 - 1",
        f"g2 = 1 - {y}**2 - {y}**3 + 0.6 * {y}**4 - {z}",
        "g3 = 80 / (a**2 + 8 * b + 5) - 1",
    ]
    design = {name: (0, value, 10) for name, value in zip("ab", start, strict=True)}
    random = dict.fromkeys("ab", Normal(std=0.3))
    result = solved(problem_of(formulas, design, ["g1", "g2", "g3"], random=random, beta=3))
    assert result.objective == pytest.approx(-1.7247, rel=3e-4)


@pytest.mark.parametrize(
    ("g", "least"),
    [
        (lambda d, p: d - max(2 + 0.3 * p[0], 1 + 1.5 * p[1], key=np.real), 5.5),
        (lambda d, p: d - 2 * max(p[1] - 2, 0, key=np.real), 2),
    ],
    ids=["two load cases", "a gap"],
)
def test_the_branch_that_governs_is_found(g, least):
    result = sized(part_of(g), 8, (0.1, 20), random={"p": Normal(0, 1)})
    assert result.objective == pytest.approx(least, rel=3e-4)


def test_the_long_tail_on_the_other_side_of_an_absolute_value():
    part = part_of(lambda d, p: 1 - p[0] * np.sign(p[0].real) / d)
    result = sized(part, 8, (0.1, 20), random={"p": omrel.Gumbel(-0.1, [1, 0])})
    scale = 6**0.5 / np.pi
    least = stats.gumbel_r(-0.1 - np.euler_gamma * scale, scale).isf(stats.norm.sf(3))
    assert result.objective == pytest.approx(least, rel=3e-4)


def test_a_missing_partial_that_is_too_small_to_see_at_the_start():
    class Forgetful(Counted):
        def compute_partials(self, inputs, partials):
            super().compute_partials(inputs, partials)
            partials["g", "p"][0, 1] = 0

    def function(d, p):
        return {"f": d, "g": d - p[0] - 100 * p[1] / d**4}

    part = Forgetful(function, {"d": 1.0, "p": np.zeros(2)}, {"f": 1, "g": 1})
    with pytest.warns(UserWarning, match="missing or wrong"):
        result = sized(part, 40, (1, 50), random={"p": Normal(0, [1, 0.3])})
    least = optimize.brentq(lambda d: d - 3 * np.hypot(1, 30 / d**4), 1, 9)
    assert result.objective == pytest.approx(least, rel=3e-4)


@pytest.mark.filterwarnings("ignore:The model's")
@pytest.mark.filterwarnings("ignore:.*no partials were defined")
def test_four_digits_do_not_pass_for_a_model_without_slopes():
    def function(d, p):
        return {
            name: float(f"{v.item():.4g}") for name, v in {"f": d, "g": 1 - p.sum() / d}.items()
        }

    part = Counted(function, {"d": 1.0, "p": np.zeros(2)}, {"f": 1, "g": 1}, "missing")
    result = sized(part, 300, (10, 1000), random={"p": Normal(100, [10, 3])})
    assert result.objective == pytest.approx(200 + 3 * np.hypot(10, 3), rel=2e-3)


def test_a_large_output_does_not_hide_the_rounding_of_a_small_one():
    model = omrel.UncertainModel.from_function(
        lambda x: {
            "sag": float(f"{0.04 + 0.001 * (x[0] + 0.4 * x[1]):.6g}"),
            "stress": 1e9 * (9 - x[0]),
        },
        random={"x": Normal([0, 0], 1)},
        limit_states=[omrel.LimitState("sag", upper=0.043), "stress"],
    )
    with pytest.warns(UserWarning, match="rounded"):
        assert omrel.form(model).beta[0] == pytest.approx(3 / np.hypot(1, 0.4), abs=1e-3)


def test_a_feasible_start_is_not_lost_in_a_resonance():
    part = part_of(lambda d, p: 5 - 1 / np.sqrt((1 - p[0] ** 2 / d) ** 2 + 0.0004))
    result = sized(part, 5, (1.1, 20), random={"p": Normal(1, [0.1, 0])})
    assert result.objective == pytest.approx(1.3**2 / (1 - (0.04 - 0.0004) ** 0.5), rel=3e-4)


def test_a_start_a_million_times_too_small():
    part = part_of(lambda d, p: 1 - p[0] / d)
    result = sized(part, 1, (1e-3, None), random={"p": Normal(1e6, [1e5, 0])})
    assert result.objective == pytest.approx(1.3e6, rel=3e-4)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("partials", ["exact", "missing"])
@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
@pytest.mark.parametrize("pair", [[1, 3], [2, 4]])
@pytest.mark.filterwarnings("ignore:.*no partials were defined", "ignore:The model's")
def test_a_margin_that_its_larger_units_hide_in_a_minimum(pair, signs, partials):
    """The other margin alone would allow d = 3, where this one has a β of 2.5."""

    def function(d, p):
        hidden = 300 * (d[0] - 0.5 - p[pair] @ signs / 2**0.5)
        return {"f": d, "g": min(d[0] - p[0], hidden, key=np.real)}

    part = Counted(function, {"d": 1.0, "p": np.zeros(6)}, {"f": 1, "g": 1}, partials)
    result = sized(part, 8, (0.1, 20), random={"p": Normal(0, 1)})
    assert result.objective == pytest.approx(3.5, rel=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("surrogate", ["mls", "local"])
@pytest.mark.parametrize("start", sampled([2.0, 3.36, 5.0, 5.94], [5.0, 5.94]))
@pytest.mark.filterwarnings("ignore:.*no partials were defined", "ignore:The model's")
@pytest.mark.filterwarnings("ignore:divide by zero")  # a run may land on the pole itself
def test_wide_steps_across_a_pole_do_not_pass_for_safety(start, surrogate):
    """It fails for 0 < d < 0.05, a sixth of a standard deviation, so β ≥ 3 needs d ≥ 0.95."""

    def six_digits(d):
        return {name: float(f"{v.item():.6g}") for name, v in {"f": d, "g": 1 - 0.05 / d}.items()}

    driver = omrel.SequentialDriver(random={"d": Normal(std=0.3)}, beta=3, surrogate=surrogate)
    problem = om.Problem(driver=driver, reports=False)
    part = Counted(six_digits, {"d": start}, {"f": 1, "g": 1}, "missing")
    problem.model.add_subsystem("part", part, promotes=["*"])
    problem.model.add_design_var("d", lower=0.1, upper=20)
    problem.model.add_objective("f")
    problem.model.add_constraint("g", lower=0)
    assert not problem.setup().run_driver().success or problem.get_val("d").item() >= 0.95
