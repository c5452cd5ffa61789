import numpy as np
import openmdao.api as om
import pytest

import omrel
from omrel import Normal, PMAConstraint, RIAConstraint, SystemConstraint, UncertainModel
from problems import youn_choi
from tests.support import PUBLISHED_AREAS, truss_model

KINDS = {
    "ria": lambda model: RIAConstraint(model=model),
    "pma": lambda model: PMAConstraint(model=model, beta_target=3.0),
    "system": lambda model: SystemConstraint(model=model),
}


def youn_choi_model():
    random, names = youn_choi.OPTIONS["random"], list(youn_choi.LIMIT_STATES)
    return UncertainModel(youn_choi.model, random=random, limit_states=names, design=["x1", "x2"])


def shape_changing_model():
    """The design moves means, spreads, shapes, a normal correlation, and a plain input."""
    random = {
        "a": omrel.Lognormal(std=0.9),
        "b": omrel.Weibull(std=0.4),
        "c": omrel.Gamma(cov=0.1),
        "k": omrel.Gumbel(std=0.2),
    }
    values = {"a": 4.0, "b": 5.0, "c": 3.0, "k": 2.0, "d": 1.5}
    formulas = om.ExecComp(["g = a * b - d * c * k", "h = a + d * c - 2.5 * k"], **values)
    return UncertainModel(
        formulas,
        random=random,
        limit_states=["g", "h"],
        design=list(values),
        correlation={("a", "b"): 0.6},
    )


def turning_model():
    """The design changes only the correlation of the two modes."""
    formulas = om.ExecComp(["g = 2 - u + 0.05 * v**2", "h = 2.2 - cos(t) * u - sin(t) * v"], t=0.6)
    random = dict.fromkeys("uv", Normal(0, 1))
    return UncertainModel(formulas, random=random, limit_states=["g", "h"], design=["t"])


def around(component, **values):
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("safety", component, promotes=["*"])
    problem.setup()
    for name, value in values.items():
        problem.set_val(name, value)
    problem.run_model()
    return problem


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("model", "values"),
    [
        (youn_choi_model, {"x1": 3.5, "x2": 3.3}),
        (truss_model, {"area": np.multiply(PUBLISHED_AREAS, np.linspace(0.97, 1.03, 10))}),
        (shape_changing_model, {}),
        (turning_model, {}),
    ],
)
@pytest.mark.filterwarnings("ignore:(?s).*has zero derivatives")
def test_partials_match_differences_of_the_search(kind, model, values):
    problem = around(KINDS[kind](model()), **values)
    checks = problem.check_partials(
        form="central", step=1e-5, step_calc="rel_element", out_stream=None
    )
    for pair, check in checks["safety"].items():
        size = np.abs(check["J_fd"]).max()
        assert check["J_fwd"] == pytest.approx(check["J_fd"], abs=5e-4 * size + 1e-7), pair


@pytest.mark.parametrize(
    ("kind", "bounds", "optimum"),
    [
        ("ria", {"beta": 3}, 6.72566),
        ("pma", {"performance": 0}, 6.72566),
        ("system", {"beta_system": 3}, 6.82105),
        ("system", {"beta": 2, "beta_system": 3}, 6.82105),
    ],
)
def test_a_stock_driver_reaches_the_youn_choi_optimum(kind, bounds, optimum):
    problem = om.Problem(driver=om.ScipyOptimizeDriver(disp=False), reports=False)
    problem.model.add_subsystem("cost", om.ExecComp("f = x1 + x2", x1=5.0, x2=5.0), promotes=["*"])
    problem.model.add_subsystem("safety", KINDS[kind](youn_choi_model()), promotes=["*"])
    for name in ("x1", "x2"):
        problem.model.add_design_var(name, lower=0, upper=10)
    problem.model.add_objective("f")
    for name, lower in bounds.items():
        problem.model.add_constraint(name, lower=lower)
    assert problem.setup().run_driver().success
    assert problem["f"] == pytest.approx(optimum, rel=3e-4)


def test_inputs_keep_their_names_shapes_and_units():
    group = om.Group()
    part = om.ExecComp("g = sum(t) - load", t={"val": np.ones((2, 2)), "units": "m"})
    group.add_subsystem("wing", part)
    model = UncertainModel(
        group, random={"wing.load": Normal(2, 1)}, limit_states=["wing.g"], design=["wing.t"]
    )
    problem = around(RIAConstraint(model=model))
    problem.set_val("wing:t", np.full((2, 2), 150), units="cm")
    problem.run_model()
    assert problem["beta"] == pytest.approx([4])


@pytest.mark.parametrize("kind", ["ria", "pma"])
def test_a_warm_start_follows_a_stress_that_changes_sign(kind):
    model = UncertainModel.from_function(
        lambda d, x: {"g": 4 - abs(d + x)}, random={"x": Normal(0, 1)}, design={"d": 0.5}
    )
    problem = around(KINDS[kind](model))
    problem.set_val("d", -1.0)
    problem.run_model()
    output, expected = ("beta", 3) if kind == "ria" else ("performance", 0)
    assert problem[output] == pytest.approx([expected], abs=1e-7)


def test_warm_starts_shorten_the_search():
    model = youn_choi_model()
    problem, cold = around(RIAConstraint(model=model), x1=3.5, x2=3.3), model.gradients
    problem.set_val("x1", 3.50001)
    problem.run_model()
    assert model.gradients - cold < 0.6 * cold


def test_a_mode_that_cannot_fail_gives_finite_numbers():
    model = UncertainModel.from_function(
        lambda d, x: {"never": 2 + d, "g": d - x}, random={"x": Normal(0, 1)}, design={"d": 3.0}
    )
    problem = around(SystemConstraint(model=model))
    assert problem["beta"] == pytest.approx([37.5, 3])
    assert problem.compute_totals(
        "beta_system", "d", return_format="array"
    ).item() == pytest.approx(1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_failed_search_is_an_analysis_error(kind):
    model = UncertainModel.from_function(
        lambda d, x: {"g": d - x if x < 1 else np.nan},
        random={"x": Normal(0, 1)},
        design={"d": 3.0},
    )
    with pytest.raises(om.AnalysisError, match="Mode 'g'"):
        around(KINDS[kind](model))


@pytest.mark.parametrize(
    ("kind", "output", "expected"), [("ria", "beta", 2), ("pma", "performance", -1)]
)
def test_the_answer_does_not_depend_on_earlier_designs(kind, output, expected):
    def envelope(d, x):
        return {"g": min(4 - d - x[0], 2 + 2 * d - x[1])}

    model = UncertainModel.from_function(
        envelope, random={"x": Normal([0, 0], 1)}, design={"d": 2.0}
    )
    problem = around(KINDS[kind](model))
    problem.set_val("d", 0.0)
    problem.run_model()
    assert problem[output] == pytest.approx([expected], abs=1e-6)


def test_the_index_of_a_capped_load_has_the_slope_of_its_corner():
    """The nearest failure is at u = 1 and v = d − 1."""
    formulas = om.ExecComp("g = d - minimum(u, 1.0) - v", d=4.0, do_coloring=False)
    random = dict.fromkeys("uv", Normal(0, 1))
    model = UncertainModel(formulas, random=random, limit_states=["g"], design=["d"])
    problem = around(RIAConstraint(model=model), d=4.0)
    problem.run_model()
    assert problem.get_val("beta") == pytest.approx([10**0.5], abs=2e-3)
    slope = problem.compute_totals("beta", "d", return_format="array")
    assert slope.item() == pytest.approx(3 / 10**0.5, rel=0.01)
