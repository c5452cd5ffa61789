import numpy as np
import openmdao.api as om
import pytest

import omrel
from omrel import LimitState, Normal, UncertainModel
from tests.support import Counted, nearest_distance

RANDOM = {"x": Normal([1.0, 2.0], 0.2)}


def product(x):
    return {"g": np.array([4 - x[0] * x[1], x[0] ** 2 + x[1] - 2])}


def component(partials="exact"):
    return Counted(product, {"x": np.ones(2)}, {"g": 2}, partials)


def product_beta():
    return [nearest_distance(lambda u, i=i: product([1, 2] + 0.2 * u)["g"][i], 2) for i in range(2)]


def in_group(system):
    group = om.Group()
    group.add_subsystem("part", system, promotes=["*"])
    return group


@pytest.mark.parametrize(
    "wrap",
    [lambda c: c, in_group, lambda c: om.Problem(in_group(c), reports=False), lambda c: lambda: c],
)
@pytest.mark.parametrize("derivatives", ["auto", "model", "fd"])
def test_any_source_counts_its_runs_and_repeats_none(wrap, derivatives):
    inner = component()
    model = UncertainModel(wrap(inner), random=RANDOM, limit_states=["g"], derivatives=derivatives)
    assert not inner.points
    result = omrel.form(model)
    assert result.beta == pytest.approx(product_beta(), abs=1e-6)
    assert omrel.form(model).runs == 0
    assert result.runs == model.runs == len(inner.points) == len(set(inner.points))
    assert model.gradients == inner.linearizations


def test_a_mode_needs_one_adjoint_solve():
    solves = []

    class Solver(om.LinearRunOnce):
        def solve(self, mode, *arguments):
            solves.append(mode)
            super().solve(mode, *arguments)

    weights = np.random.default_rng(0).uniform(size=(6, 20))
    group = in_group(Counted(lambda x: {"g": 4 - weights @ x}, {"x": np.zeros(20)}, {"g": 6}))
    group.linear_solver = Solver()
    model = UncertainModel(
        group, random={"x": Normal(0, 1)}, limit_states=["g"], derivatives="model"
    )
    omrel.form(model)
    assert set(solves) == {"rev"}
    assert len(solves) == 6 + (model.gradients - 1)  # the origin serves all six modes


@pytest.mark.parametrize("partials", ["missing", "wrong"])
def test_bad_derivatives_are_noticed(partials):
    model = UncertainModel(component(partials), random=RANDOM, limit_states=["g"])
    with pytest.warns(UserWarning, match="missing or wrong"):
        assert omrel.form(model).beta == pytest.approx(product_beta(), abs=1e-6)


def test_a_missing_partial_that_starts_at_zero_is_noticed():
    class Saddle(om.ExplicitComponent):
        def setup(self):
            self.add_input("a"), self.add_input("b"), self.add_output("g")
            self.declare_partials("g", "b", val=-1.0)

        def compute(self, inputs, outputs):
            outputs["g"] = 3 - inputs["b"] - 0.5 * inputs["a"] ** 2

    model = UncertainModel(Saddle(), random=dict.fromkeys("ab", Normal(0, 1)), limit_states=["g"])
    with pytest.warns(UserWarning, match="'g' are missing"):
        assert omrel.form(model).beta == pytest.approx([5**0.5], abs=1e-5)


@pytest.mark.parametrize("digits", [5, 6, 7])
def test_rounded_outputs_do_not_spoil_finite_differences(digits):
    def stress(load, area):
        return {"stress": float(f"{load / area:.{digits}g}")}

    random = {"load": omrel.Lognormal(1e5, cov=0.1), "area": omrel.Lognormal(6, cov=0.05)}
    model = UncertainModel.from_function(
        stress, random=random, limit_states=LimitState("stress", upper=23e3)
    )
    variances = np.log1p([0.1**2, 0.05**2])
    exact = (np.log(23e3 * 6 / 1e5) + variances @ [0.5, -0.5]) / np.sqrt(variances.sum())
    with pytest.warns(UserWarning, match="rounded or noisy"):
        assert omrel.form(model).beta == pytest.approx([exact], abs=1e-3)


def test_a_variable_that_only_enters_a_bound_is_never_differenced():
    calls = []
    model = UncertainModel.from_function(
        lambda s: calls.append(s) or {"stress": s},
        random={"s": Normal(10, 3), "strength": Normal(25, 4)},
        limit_states=[LimitState("stress", upper="strength")],
    )
    assert omrel.form(model).beta == pytest.approx([3])
    assert len(calls) == len(set(calls))


def test_modes_are_named_by_element_and_side():
    formulas = om.ExecComp("y = x * ones((2, 2))", y={"shape": (2, 2), "units": "m"})
    states = [
        LimitState("y", lower=-100, upper=[200, np.inf], indices=om.slicer[1, :], units="cm"),
        LimitState("y", upper="gap", indices=(0, 1)),
    ]
    random = {"x": Normal(0, 0.4), "gap": Normal(1500, 300, units="mm")}
    result = omrel.form(UncertainModel(formulas, random=random, limit_states=states))
    assert result.modes == ("y[1,0]:lower", "y[1,0]:upper", "y[1,1]", "y[0,1]")
    assert result.beta == pytest.approx([2.5, 5, 2.5, 3])


def test_units_with_an_offset():
    formulas = om.ExecComp("g = 40 - t", t={"val": 20.0, "units": "degC"})
    model = UncertainModel(formulas, random={"t": Normal(68, 9, units="degF")}, limit_states=["g"])
    result = omrel.form(model)
    assert (result.beta[0], result.design_point[0, 0]) == pytest.approx((4, 104))


def test_the_users_problem_is_left_alone_and_its_changes_are_seen():
    problem = om.Problem(in_group(om.ExecComp("g = limit - x")), reports=False).setup()
    problem.set_val("limit", 4.0)
    problem.run_model()
    model = UncertainModel(problem, random={"x": Normal(std=1)}, limit_states=["g"])
    assert omrel.form(model).beta == pytest.approx([3])
    assert (problem["x"], problem["g"]) == ([1], [3])
    problem.set_val("limit", 6.0)
    assert omrel.form(model).beta == pytest.approx([5])
    problem.set_val("x", 4.0)
    assert omrel.form(model).beta == pytest.approx([2])


def test_an_unconverged_solver_gives_no_value():
    group = om.Group()
    group.add_subsystem("a", om.ExecComp("y = 1 + gain * z"), promotes=["*"])
    group.add_subsystem("b", om.ExecComp(["z = y", "g = 1000 - y"]), promotes=["*"])
    solver = group.nonlinear_solver = om.NonlinearBlockGS(maxiter=40, iprint=-1)
    group.linear_solver = om.DirectSolver()
    model = UncertainModel(group, random={"gain": Normal(0.2, 0.2)}, limit_states=["g"])
    with pytest.raises(omrel.ModelError, match="failed to converge") as caught:
        omrel.form(model)
    assert (caught.value.mode, list(caught.value.point)) == ("g", ["gain"])
    assert not solver.options["err_on_non_converge"]


def test_a_bug_in_the_model_is_not_taken_for_a_failed_run():
    model = UncertainModel.from_function(lambda x: {"g": {}["oops"]}, random=RANDOM)
    with pytest.raises(KeyError):
        omrel.form(model)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"random": {"lenght": Normal(1, 1)}}, "Did you mean 'length'"),
        ({"random": {"area": Normal(1, 1)}}, "computed by the model"),
        ({"random": {"second.area": Normal(1, 1)}}, "computed by the model"),
        ({"random": {"length": Normal([1, 2, 3], 1)}}, r"shape \(3,\)"),
        ({"random": {"length": Normal(1, 1, units="kg")}}, "do not convert to kg"),
        ({"random": {"length": Normal(1, 1, units="furlongs")}}, "do not convert"),
        ({"random": {"length": 0.1}}, "Give a distribution"),
        ({"random": {}}, "at least one"),
        ({"random": dict.fromkeys(["length", "first.length"], Normal(1, 1))}, "repeat one input"),
        ({"design": ["length"]}, "design sets its mean"),
        ({"limit_states": ["margn"]}, "Did you mean 'margin'"),
        ({"limit_states": []}, "empty"),
        ({"limit_states": [LimitState("margin", upper="strength")]}, "strength"),
        ({"limit_states": [LimitState("margin", upper=[1, 2, 3])]}, "shape"),
        ({"limit_states": [LimitState("margin", indices=[5])]}, "do not fit"),
        ({"limit_states": [LimitState("margin", lower=2, upper=1)]}, "not below"),
        ({"limit_states": [LimitState("margin", upper=1, units="m")]}, "no units"),
        ({"derivatives": "exact"}, "Choose from"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, complaint):
    group, pair = om.Group(), np.ones(2)
    first = om.ExecComp("area = length**2", length={"val": pair, "units": "m"}, area=pair)
    group.add_subsystem("first", first, promotes=["*"])
    group.add_subsystem("second", om.ExecComp("margin = 2 - area", shape=2), promotes=["*"])
    given = {"random": {"length": Normal(1, 0.1)}, "limit_states": ["margin"]} | options
    with pytest.raises(omrel.InputError, match=complaint):
        UncertainModel(group, **given)
    assert first.iter_count == 0


@pytest.mark.parametrize(
    ("function", "options", "complaint"),
    [
        (lambda y: {"g": y}, {}, "not in random or design"),
        (lambda x: {"g": x}, {"design": {"d": 1}}, "'d'"),
        (lambda x: {"g": x}, {"random": {"x": Normal(std=1)}}, "has no mean"),
        (lambda x: x, {}, "must return"),
        (lambda x: {"g": x}, {"derivatives": "model"}, "has none"),
    ],
)
def test_bad_functions_are_refused(function, options, complaint):
    with pytest.raises(omrel.InputError, match=complaint):
        omrel.form(UncertainModel.from_function(function, **{"random": RANDOM} | options))
