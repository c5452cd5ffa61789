"""Published and independently computed optima, and the runs that they may cost."""

from itertools import cycle, product

import numpy as np
import openmdao.api as om
import pytest
from openmdao.drivers import scipy_optimizer

import omrel
from components.truss import Sizing, Stresses
from problems import cantilever, long_truss, short_column, ten_bar_truss, youn_choi
from tests.benchmarks.cases import CASES, random_starts
from tests.support import optimum_of, require, solved, truss_model
from tests.tiers import campaign, slow

TRUSS_AREAS = [9.6463, 0.1, 9.7703, 4.884, 0.1, 0.1, 6.8924, 6.7418, 6.7792, 0.1]
EACH_THREE = {"beta": 3.0, "beta_system": None}


def count_calls(monkeypatch, owner, method):
    calls, original = [], getattr(owner, method)
    monkeypatch.setattr(owner, method, lambda *a, **k: calls.append(1) or original(*a, **k))
    return calls


@pytest.mark.slow
@pytest.mark.parametrize(("derivatives", "most"), [("auto", 100), ("fd", 1000)])
def test_the_truss_counts_its_runs_as_the_model_does(monkeypatch, derivatives, most):
    runs, gradients = (
        count_calls(monkeypatch, Stresses, m) for m in ("compute", "compute_partials")
    )
    result = solved(ten_bar_truss.build(derivatives=derivatives))
    assert result.runs == len(runs) <= most
    assert result.gradients == len(gradients) <= 100
    assert result.objective == pytest.approx(1929.99, rel=3e-4)
    afresh = omrel.form(truss_model(), at=result.design)
    is_binding = afresh.beta < 3
    assert result.beta[is_binding] == pytest.approx(afresh.beta[is_binding], abs=2e-3)
    assert 2 <= omrel.system_reliability(afresh).beta <= 2.002


@pytest.mark.parametrize("start", [{}, slow({"start": 1}), slow({"start": 7})], ids=str)
def test_the_truss_reaches_one_design(start):
    """The valley is so flat that a bar 0.05 in² off its bound costs 0.02% of the weight."""
    result = optimum_of(ten_bar_truss, **start)
    assert result.objective == pytest.approx(1929.99, rel=3e-4)
    assert result.design["area"] == pytest.approx(TRUSS_AREAS, abs=0.05)


@pytest.mark.parametrize(
    ("study", "options", "optimum", "design"),
    [
        (youn_choi, EACH_THREE, 6.72566, (3.43908, 3.28658)),
        (short_column, {}, 216.7125, (8.6685, 25)),
        (cantilever, {}, 9.52025, (2.44839, 3.88838)),
    ],
)
def test_small_problems(study, options, optimum, design):
    result = optimum_of(study, **options)
    assert result.objective == pytest.approx(optimum, rel=3e-4)
    assert np.ravel(list(result.design.values())) == pytest.approx(design, rel=2e-3)


METHODS = [("pma", "local"), ("ria", None), ("ria", "local"), ("pma", None)]
YOUN_CHOI = [({}, 6.82105), ({"allocation": "nearest"}, 6.8363), (EACH_THREE, 6.72566)]
TRUSS = [
    ({}, 1929.99),
    ({"allocation": "nearest"}, 1931.3),
    ({"allocation": "nearest", "system_method": "independent"}, 1936.0),
    ({"beta_system": None}, 1840.4),
    ({"beta": 0, "beta_system": None}, 1593.18),
]


def method_cases():
    """On the truss, CI takes one method for each target, in turn."""
    for target, method in product(YOUN_CHOI, METHODS):
        yield pytest.param(youn_choi, *target, *method)
    for target, in_turn in zip(TRUSS, cycle(METHODS)):
        for method in METHODS:
            yield (slow if method == in_turn else campaign)(ten_bar_truss, *target, *method)


# The deterministic truss has a bar at zero stress, whose kink is no wrong derivative.
@pytest.mark.quick_cases(4)
@pytest.mark.filterwarnings("error:The model's derivatives")
@pytest.mark.parametrize(
    ("study", "options", "optimum", "formulation", "surrogate"), list(method_cases())
)
def test_every_method_reaches_its_optimum(study, options, optimum, formulation, surrogate):
    result = optimum_of(study, formulation=formulation, surrogate=surrogate, **options)
    assert result.objective == pytest.approx(optimum, rel=3e-4)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("study", "optimum", "method"),
    [
        pytest.param(youn_choi, 6.82105, method, marks=pytest.mark.versions)
        for method in ("SLSQP", "trust-constr", "COBYLA", "COBYQA")
    ]
    + [slow(ten_bar_truss, 1929.99, "SLSQP")]
    + [campaign(ten_bar_truss, 1929.99, method) for method in ("trust-constr", "COBYLA", "COBYQA")],
)
def test_scipys_optimizers(monkeypatch, study, optimum, method):
    optimizer = om.ScipyOptimizeDriver(optimizer=method, disp=False, maxiter=321)
    asked, minimize = set(), scipy_optimizer.minimize

    def noting(*arguments, **given):
        asked.add((given["method"], given["options"]["maxiter"]))
        return minimize(*arguments, **given)

    monkeypatch.setattr(scipy_optimizer, "minimize", noting)
    assert solved(study.build(optimizer=optimizer)).objective == pytest.approx(optimum, rel=1e-3)
    assert asked == {(method, 321)} and optimizer.opt_settings == {}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The `DifferentialEvolutionDriver` is deprecated")
@pytest.mark.filterwarnings(
    "ignore:Passing a seed or integer to random_state"
)  # pydoe, to OpenMDAO
@pytest.mark.parametrize(("options", "optimum"), [({}, 6.82105), campaign(EACH_THREE, 6.72566)])
def test_a_population_method(monkeypatch, options, optimum):
    require("pydoe")
    monkeypatch.setenv("DifferentialEvolutionDriver_seed", "1")
    optimizer = om.DifferentialEvolutionDriver(max_gen=15, pop_size=12)
    result = solved(youn_choi.build(optimizer=optimizer, **options))
    assert result.objective == pytest.approx(optimum, rel=1e-2)


def round_outputs(monkeypatch, component):
    def compute(self, inputs, outputs, original=component.compute):
        original(self, inputs, outputs)
        for name in outputs:
            outputs[name] = np.vectorize(lambda value: float(f"{value:.6g}"))(outputs[name])

    monkeypatch.setattr(component, "compute", compute)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(("study", "optimum"), [(youn_choi, 6.82105), (ten_bar_truss, 1929.99)])
def test_moving_least_squares_on_six_digits(monkeypatch, study, optimum):
    for component in (om.ExecComp, Stresses, Sizing):
        round_outputs(monkeypatch, component)
    result = solved(study.build(surrogate="mls"))
    assert result.objective == pytest.approx(optimum, rel=2e-3)
    assert (result.gradients, result.runs <= 1500) == (0, True)


@pytest.mark.slow
@pytest.mark.parametrize(("starts", "least"), [(2, 2), campaign(50, 49)])
@pytest.mark.parametrize("name", CASES)
def test_random_starts(name, starts, least):
    reached, false_claims, _ = random_starts(CASES[name], starts)
    assert reached >= least
    assert false_claims == 0


@pytest.mark.slow
@pytest.mark.parametrize("is_tip_load", [campaign(False), True])
def test_a_hundred_bars_take_at_most_ten_runs_each(is_tip_load):
    problem = long_truss.build(bays=20)
    if is_tip_load:
        problem.set_val("load", np.zeros((40, 2)), indices=om.slicer[2:])
    result = solved(problem)
    assert len(result.modes) == 100
    assert result.runs <= 1000
    assert 2 <= result.beta_system <= 2.002


@pytest.mark.campaign
def test_the_surrogate_of_many_modes_reaches_the_optimum_of_the_true_model():
    fitted, direct = (solved(long_truss.build(bays=5, surrogate=each)) for each in ("local", None))
    assert fitted.objective == pytest.approx(direct.objective, rel=3e-4)
