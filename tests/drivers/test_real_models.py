"""The driver swap on models that use OpenMDAO's features. Each optimum has a closed form."""

import numpy as np
import openmdao.api as om
import pytest

from omrel import LimitState, Normal, SequentialDriver
from tests.support import Counted, problem_of, solved

CLOSE = {"rel": 2e-4, "abs": 1e-6}


def swapped(group, mode="auto", **options):
    problem = om.Problem(group, reports=False)
    problem.driver = SequentialDriver(**{"beta": 3.0} | options)
    return problem.setup(mode=mode)


def tie_rod(**declared):
    """The least area whose stress stays below 4 is (10 + 3 · 2)/4 = 4."""
    group = om.Group()
    rod = om.ExecComp(["stress = load / area", "mass = 2 * area"], load=10.0, area=9.0)
    group.add_subsystem("rod", rod, promotes=["*"])
    group.add_design_var("area", lower=0.1, upper=20, **declared.get("design", {}))
    group.add_objective("mass", **declared.get("objective", {}))
    group.add_constraint("stress", **{"upper": 4} | declared.get("constraint", {}))
    return group


LOAD = {"random": {"load": Normal(std=2)}}


@pytest.mark.parametrize(
    "scaling", [{"ref": 1e4}, {"ref0": 3.0, "ref": 1.0}, {"scaler": 1e-6, "adder": 50.0}]
)
def test_scaling_changes_nothing(scaling):
    """But under a negative scaler, `lower` is the most that a constraint may be."""
    side = {"lower": 4, "upper": None} if "ref0" in scaling else {}
    rod = tie_rod(design=scaling, constraint=scaling | side, objective={"ref": 1e9})
    problem = swapped(rod, **LOAD)
    assert solved(problem).objective == pytest.approx(8, **CLOSE)


@pytest.mark.parametrize("mode", ["fwd", "rev"])
@pytest.mark.filterwarnings("ignore:.*Inefficient choice of derivative mode")
def test_the_problem_is_left_at_the_optimum_with_fresh_outputs(mode):
    problem = swapped(tie_rod(), mode, random={"load": Normal(12, 2)})
    solved(problem)
    assert (problem["area"], problem["load"]) == (pytest.approx(4.5, **CLOSE), 12)
    # ExecComp divides complex numbers, which can differ from 12 / area in the last bit.
    fresh = om.Problem(tie_rod(), reports=False).setup()
    fresh["area"], fresh["load"] = problem["area"], 12
    fresh.run_model()
    assert problem["stress"] == fresh["stress"]


def test_a_second_run_sees_values_set_after_the_first():
    problem = swapped(tie_rod(), **LOAD)
    solved(problem)
    problem.set_val("load", 14.0)
    assert solved(problem).design["area"] == pytest.approx(5, **CLOSE)


def test_dotted_names_an_independent_component_and_units():
    group, metres = om.Group(), {"units": "m"}
    source = group.add_subsystem("given", om.IndepVarComp())
    source.add_output("gap", 500.0, units="mm"), source.add_output("sway", 10.0, units="cm")
    inner = group.add_subsystem("frame", om.Group())
    formulas = om.ExecComp(
        ["clear = gap - sway", "cost = gap"], gap=metres, sway=metres, clear=metres
    )
    inner.add_subsystem("check", formulas, promotes_outputs=["clear"])
    for name in ("gap", "sway"):
        group.connect(f"given.{name}", f"frame.check.{name}")
    group.add_design_var("given.gap", lower=1, upper=90, units="cm")
    inner.add_constraint("clear", lower=50, units="mm")
    group.add_objective("frame.check.cost")
    problem = swapped(group, random={"frame.check.sway": Normal(std=0.02)})
    result = solved(problem)
    assert result.modes == ("frame.clear",)
    assert result.design["given.gap"] == pytest.approx(5 + 10 + 3 * 2, **CLOSE)
    assert problem["given.gap"] == pytest.approx(210, **CLOSE)


def test_arrays_indices_aliases_and_two_sides():
    group, shape = om.Group(), {"shape": (2, 3)}
    signs = np.array([[1.0, -1, 1], [-1, 1, 1]])
    formulas = om.ExecComp(
        ["y = 1.0 * x", "f = sum(signs * x)"], x={"val": np.full((2, 3), 5.0)}, y=shape, signs=signs
    )
    group.add_subsystem("part", formulas, promotes=["*"])
    group.add_design_var(
        "x", indices=om.slicer[:, :2], lower=-20, upper=np.array([20, 20, 6.5, 20])
    )
    group.add_objective("f")
    group.add_constraint(
        "y", indices=[0, 1], flat_indices=True, lower=[1, 2], upper=[8, 9], alias="top"
    )
    group.add_constraint("y", indices=[-2], flat_indices=True, lower=0, alias="middle")
    problem = swapped(
        group, random={"x": Normal(std=[0.1, 0.2, 0.3])}, beta={"top": 3, "middle": 2}
    )
    result = solved(problem)
    assert result.modes == (
        "top[0,0]:lower",
        "top[0,0]:upper",
        "top[0,1]:lower",
        "top[0,1]:upper",
        "middle[1,1]",
    )
    assert problem["x"] == pytest.approx(np.array([[1.3, 8.4, 5], [6.5, 0.4, 5]]), **CLOSE)


def test_an_input_that_takes_a_slice_of_its_source():
    group = om.Group()
    group.add_subsystem("given", om.IndepVarComp("v", [9.0, 1.0, 10.0]), promotes=["*"])
    group.add_subsystem("rod", om.ExecComp(["g = 4 * area - load", "f = area"]))
    group.connect("v", "rod.area", src_indices=[0]), group.connect("v", "rod.load", src_indices=[2])
    group.add_design_var("v", indices=[0], lower=1, upper=20)
    group.add_objective("rod.f"), group.add_constraint("rod.g", lower=0)
    problem = swapped(group, random={"rod.load": Normal(std=2)})
    solved(problem)
    assert problem["v"] == pytest.approx([4, 1, 10], **CLOSE)


@pytest.mark.parametrize("optimizer", ["SLSQP", "COBYLA"])
@pytest.mark.parametrize("surrogate", ["local", None])
def test_maximizing_under_linear_equality_and_deterministic_constraints(optimizer, surrogate):
    group = om.Group()
    formulas = ["profit = a + b + c", "g = 10 - a - u", "tie = b - a**2 / 7", "cap = c + a"]
    group.add_subsystem("part", om.ExecComp(formulas, u=0.0), promotes=["*"])
    for name in "abc":
        group.add_design_var(name, lower=0)
    group.add_objective("profit", scaler=-1)
    group.add_constraint("g", lower=0), group.add_constraint("tie", equals=1)
    group.add_constraint("cap", upper=9, linear=True)
    driver = om.ScipyOptimizeDriver(optimizer=optimizer, disp=False)
    problem = swapped(
        group, random={"u": Normal(0, 1)}, limit_states=["g"], optimizer=driver, surrogate=surrogate
    )
    assert solved(problem).objective == pytest.approx(7 + 8 + 2, **CLOSE)
    assert (problem["tie"], problem["cap"]) == pytest.approx((1, 9), abs=2e-5)


def test_a_limit_state_replaces_only_the_side_that_it_bounds():
    options = {"limit_states": [LimitState("stress", upper="strength")]}
    random = {"load": Normal(10, 0), "strength": Normal(8, 1)}
    assert solved(swapped(tie_rod(), random=random, **options)).design["area"] == pytest.approx(
        2, **CLOSE
    )
    both = tie_rod(constraint={"lower": 2.5}, objective={"scaler": -1})
    assert solved(swapped(both, random=random, **options)).design["area"] == pytest.approx(
        4, **CLOSE
    )


def test_a_looser_limit_state_leaves_the_constraint_in_force():
    problem = swapped(tie_rod(), limit_states=[LimitState("stress", upper=9)], **LOAD)
    assert solved(problem).design["area"] == pytest.approx(10 / 4, **CLOSE)


@pytest.mark.parametrize("surrogate", ["local", None])
def test_modes_that_cannot_fail_still_constrain(surrogate):
    formulas = ["f = x + y", "g = x - u", "geometry = y - x**2 / 2", "far = 50 - y"]
    options = {"random": {"u": Normal(0, 1)}, "beta": 2, "beta_system": 3, "surrogate": surrogate}
    result = solved(
        problem_of(formulas, dict.fromkeys("xy", (0, 8, 20)), ["g", "geometry", "far"], **options)
    )
    assert result.objective == pytest.approx(3 + 4.5, **CLOSE)
    assert result.beta[1:].tolist() == [np.inf, np.inf]
    assert "'geometry', 'far'" in result.message


def test_discrete_inputs_are_left_alone():
    class Legs(om.ExplicitComponent):
        def setup(self):
            self.add_discrete_input("legs", 1), self.add_input("total"), self.add_output("load")
            self.declare_partials("load", "total", method="fd")

        def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
            outputs["load"] = inputs["total"] / discrete_inputs["legs"]

    group = tie_rod()
    group.add_subsystem("share", Legs(), promotes=["*"])
    group.options["auto_order"] = True
    problem = swapped(group, random={"total": Normal(40, 8)})
    problem.set_val("legs", 4)
    result = solved(problem)
    assert (result.objective, problem["legs"]) == (pytest.approx(8, **CLOSE), 4)
    assert result.gradients > 0
    assert "wrong" not in result.message  # its partials count, though no design variable needs them


@pytest.mark.parametrize("derivatives", ["own", "approximated", "forgotten solver"])
def test_an_implicit_component_under_a_newton_solver(derivatives):
    group = om.Group()
    group.add_subsystem(
        "spring", om.ExecComp(["force = k * x**3", "f = k"], k=30.0), promotes=["*"]
    )
    balance = om.BalanceComp(
        "x", val=1.0, lhs_name="force", rhs_name="load", rhs_val=10.0, normalize=False
    )
    group.add_subsystem("balance", balance, promotes=["*"])
    newton = om.NewtonSolver(solve_subsystems=False, maxiter=40, iprint=-1, atol=1e-12, rtol=1e-16)
    group.nonlinear_solver, newton.linear_solver = newton, om.DirectSolver(assemble_jac=False)
    if derivatives == "own":
        group.linear_solver = om.DirectSolver()
    elif derivatives == "approximated":
        group.approx_totals()
    group.add_design_var("k", lower=0.5, upper=100), group.add_objective("f")
    group.add_constraint("x", upper=2)
    problem = swapped(group, random={"load": Normal(std=2)})
    if derivatives == "forgotten solver":
        with pytest.warns(UserWarning, match="missing or wrong"):
            result = solved(problem)
    else:
        result = solved(problem)
    assert result.objective == pytest.approx(16 / 8, **CLOSE)
    assert ("finite differences" in result.message) == (derivatives == "forgotten solver")


def test_recorders_get_each_cycle(tmp_path):
    problem = om.Problem(
        tie_rod(), SequentialDriver(beta=3, **LOAD), reports=False, work_dir=str(tmp_path)
    )
    problem.driver.add_recorder(om.SqliteRecorder(tmp_path / "cases.sql"))
    result = solved(problem.setup())
    problem.cleanup()
    cases = om.CaseReader(tmp_path / "cases.sql").get_cases("driver")
    assert [case["mass"].item() for case in cases] == pytest.approx(
        [h["objective"] for h in result.history]
    )
    assert all(case["stress"] == pytest.approx(10 / case["area"], rel=1e-14) for case in cases)
    # A cycle's runs need not be at the means, so recording it may take one more.
    assert result.runs <= solved(swapped(tie_rod(), **LOAD)).runs + len(cases)


@pytest.mark.slow
def test_an_optimum_that_no_constraint_holds():
    formulas = ["f = (1 - x)**2 + 10 * (y - x**2)**2", "g = 9 - x - u"]
    design = {"x": (None, -1, None), "y": (None, 2, None)}
    result = solved(problem_of(formulas, design, ["g"], random={"u": Normal(0, 1)}, beta=3))
    assert np.ravel(list(result.design.values())) == pytest.approx([1, 1], abs=2e-3)


def test_a_deterministic_variable_never_leaves_its_bounds():
    def function(t, u):
        assert 0 <= t.real <= 1
        return {"f": -t, "g": 9 - t - u}

    for derivatives, surrogate in (("auto", "local"), ("fd", "local"), ("fd", "mls")):
        group = om.Group()
        group.add_subsystem(
            "part", Counted(function, {"t": 0.0, "u": 0.0}, {"f": 1, "g": 1}), promotes=["*"]
        )
        (
            group.add_design_var("t", lower=0, upper=1),
            group.add_objective("f"),
            group.add_constraint("g", lower=0),
        )
        problem = swapped(
            group, random={"u": Normal(0, 1)}, derivatives=derivatives, surrogate=surrogate
        )
        assert solved(problem).objective == pytest.approx(-1)
