"""Black boxes that round what goes in or comes out. Right is the answer without the rounding."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize

import omrel
from omrel import Normal
from tests.support import model_of, nearest_distance, of_normals, standard

pytestmark = pytest.mark.filterwarnings("ignore:The model's")
RANDOM = {"load": Normal(200, 10), "strength": Normal(0.3, 0.02)}
SPREAD = np.hypot(0.02 * 880, 10)  # of the margin, in kN


def true_beta(area):
    return (0.3 * area - 200) / np.hypot(0.02 * area, 10)


def to(step, value):
    return step * np.round(value / step)


# Each with the largest error that its rounding makes in a single run, in kN.
BARS = {
    "load to 0.001": (lambda f, s, a: s - to(1e-3, f) / a, 5e-4),
    "load to 0.1": (lambda f, s, a: s - to(0.1, f) / a, 0.05),
    "load to 1": (lambda f, s, a: s - to(1, f) / a, 0.5),
    "load to 5": (lambda f, s, a: s - to(5, f) / a, 2.5),
    "load in whole kips": (lambda f, s, a: s - to(4.448, f) / a, 2.3),
    "load cut off, from an edge": (lambda f, s, a: s - (np.ceil(f) - 0.5) / a, 0.5),
    "both inputs": (lambda f, s, a: to(1e-3, s) - to(1, f) / a, 1.0),
    "area to 10": (lambda f, s, a: s - f / to(10, a), 1.5),
    "stress to 0.001": (lambda f, s, a: s - to(1e-3, f / a), 0.5),
    "margin to 0.002": (lambda f, s, a: to(2e-3, s - f / a), 0.9),
    "margin to 0.01": (lambda f, s, a: to(0.01, s - f / a), 4.4),
    "all of them": (lambda f, s, a: to(1e-4, to(1e-3, s) - to(1, f) / to(1, a)), 1.2),
    "single precision": (lambda f, s, a: float(np.float32(s) - np.float32(f / a)), 1e-4),
    "noise": (lambda f, s, a: s - f / a + 2e-4 * np.sin(1e7 * s + 1e5 * f + 1e4 * a), 0.2),
}


class Deck(om.ExplicitComponent):
    def __init__(self, margin, differences_itself=False):
        super().__init__()
        self.margin, self.differences_itself = margin, differences_itself

    def setup(self):
        for name, value in {"area": 880.0, "load": 200.0, "strength": 0.3}.items():
            self.add_input(name, value)
        self.add_output("mass")
        self.add_output("margin")
        if self.differences_itself:
            self.declare_partials("*", "*", method="fd")

    def compute(self, inputs, outputs):
        outputs["mass"] = 0.0078 * inputs["area"]
        outputs["margin"] = self.margin(*(inputs[n].item() for n in ("load", "strength", "area")))


@pytest.mark.parametrize("kind", BARS)
def test_form_and_its_inverse_are_right_to_half_of_the_rounding(kind):
    margin, error = BARS[kind]
    model = model_of(lambda load, strength: margin(load, strength, 880), **RANDOM)
    result = omrel.form(model)
    assert result.beta[0] == pytest.approx(true_beta(880), abs=1e-4 + error / SPREAD / 2)
    assert result.importance[0, 0] == pytest.approx((10 / SPREAD) ** 2, abs=0.05)
    assert result.runs < 300
    least = omrel.inverse_form(model, beta=2).performance[0]
    assert least * 880 == pytest.approx(64 - 2 * SPREAD, abs=2e-3 + error / 2)


@pytest.mark.quick_cases(2)
@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DerivativesWarning")
@pytest.mark.parametrize(
    ("kind", "differences_itself"),
    [("load to 1", True), *((kind, False) for kind in BARS)],
)
def test_the_driver_is_right_to_the_rounding(kind, differences_itself):
    margin, error = BARS[kind]
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("deck", Deck(margin, differences_itself), promotes=["*"])
    problem.model.add_design_var("area", lower=100, upper=5000, ref=1e3)
    problem.model.add_objective("mass")
    problem.model.add_constraint("margin", lower=0)
    problem.driver = omrel.SequentialDriver(random=RANDOM, beta=3)
    problem.setup().set_val("area", 1200)
    assert problem.run_driver().success, problem.driver.reliability.message
    assert -error / 2 < (true_beta(problem["area"].item()) - 3) * SPREAD < 1.5 * error + 0.01


def test_the_warning_names_the_input():
    model = model_of(lambda load, strength: strength - to(1, load) / 880, **RANDOM)
    with pytest.warns(UserWarning, match="response to 'load' is rounded"):
        omrel.form(model)


def test_an_input_that_is_rounded_for_one_output_alone():
    model = of_normals(lambda u: {"a": 3 - u[0] - u[1], "b": 3 - u[0] - to(0.1, u[1])})
    assert omrel.form(model).beta == pytest.approx(3 / 2**0.5, abs=0.02)


def test_a_rounded_input_that_only_matters_near_failure():
    model = standard(lambda a, b: 4 - a - (a > 1) * to(0.1, b))
    assert omrel.form(model).beta == pytest.approx([4 / 2**0.5], abs=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_a_curved_model_of_many_rounded_inputs(seed):
    generator = np.random.default_rng(seed)
    powers, covs = generator.uniform(-1, 1.5, 6), generator.uniform(0.03, 0.15, 6)
    means = 10 ** generator.uniform(-3, 5, 6)
    limit = np.exp(3 * np.linalg.norm(powers * covs))

    def deck(x):
        written = np.array([float(f"{each:.3g}") for each in x])
        return limit - float(f"{np.prod((written / means) ** powers):.4g}")

    exact = nearest_distance(lambda u: np.log(limit) - powers @ np.log(np.abs(1 + covs * u)), 6, 4)
    result = omrel.form(model_of(deck, x=Normal(means, cov=covs)))
    assert result.beta[0] == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("limit", [22e3, 23e3, 24e3, 25e3])
@pytest.mark.parametrize("area", [5.7, 6.0, 6.1])
def test_digits_that_are_hidden_by_a_later_division(limit, area):
    random = {"load": omrel.Lognormal(1e5, cov=0.1), "area": omrel.Lognormal(area, cov=0.05)}
    model = model_of(lambda load, area: 1 - float(f"{load / area:.7g}") / limit, **random)
    variances = np.log1p([0.1**2, 0.05**2])
    exact = (np.log(limit * area / 1e5) + variances @ [0.5, -0.5]) / np.sqrt(variances.sum())
    assert omrel.form(model).beta == pytest.approx([exact], abs=2e-3)


def test_long_steps_stay_in_a_variables_range():
    seen = []

    def g(share, load):
        seen.append(share)
        return 4 - to(0.05, share) - load

    model = model_of(g, share=omrel.Uniform(lower=0, upper=1), load=Normal(0, 1))
    exact = optimize.minimize_scalar(
        lambda u: np.hypot(u, 4 - omrel.probability.normal.pf_of(-u))
    ).fun
    assert omrel.form(model).beta == pytest.approx([exact], abs=0.02)
    assert min(seen) >= 0 and max(seen) <= 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "g",
    [lambda a, b: 3 - a - 0.1 * a * b, lambda a, b: 3 - a - max(abs(b) - 2.9, 0) - 1e-3 * b**6],
    ids=["a product", "a gap"],
)
def test_a_slope_that_is_truly_zero_is_not_called_rounding(g):
    exact = nearest_distance(lambda u: g(*u), 2)
    assert omrel.form(standard(g)).beta == pytest.approx([exact], abs=1e-5)


def test_idle_inputs_share_one_run_for_each_gradient():
    def runs_of_a_gradient(size):
        model = standard(lambda a, *_: 3 - a, size)
        states, mode = model._at(None), np.zeros(1, dtype=int)
        assert states.modes == ("g",)
        states.gradients(np.zeros((1, size)), mode)
        first = model.runs
        states.gradients(np.ones((1, size)), mode)
        return first, model.runs - first

    assert runs_of_a_gradient(1) == (3, 2)
    assert runs_of_a_gradient(9) == (12, 3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("units", [[1e6, 1e-6], [1, 1e6, 1e-6, 30]])
def test_an_array_in_mixed_units_is_not_taken_for_coarse(units):
    """Each mode has a variable that no other needs."""

    def margins(u):
        return {"g": np.expm1(0.2 * (3.9 - (u[0] + u[1:]) / 2**0.5)) * units}

    assert omrel.form(of_normals(margins, len(units) + 1)).beta == pytest.approx(3.9, abs=1e-4)
