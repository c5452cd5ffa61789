"""on_error="fail" in the driver. Right is the optimum with the collapse as a mode of its own."""

from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize, stats

import omrel
from omrel import Normal
from tests.suite import CASES, build
from tests.support import Counted, solved

RANDOM = {"load": Normal(100, 15), "strength": Normal(30, 2)}


def index(size, share=1.0):
    """Of size · strength − share · load."""
    return (30 * size - 100 * share) / np.hypot(2 * size, 15 * share)


def size_for(beta, share=1.0):
    return optimize.brentq(lambda size: index(size, share) - beta, 1, 20)


def study(function, design, runs_while=None, random=RANDOM, partials="exact", **options):
    """`function` gives f and the modes. The run fails where `runs_while` is negative."""

    def guarded(**inputs):
        if runs_while and np.real(runs_while(**inputs)).min() < 0:
            raise om.AnalysisError("Newton's method diverged")
        return function(**inputs)

    inputs = dict.fromkeys(random, 1.0) | {name: float(each[1]) for name, each in design.items()}
    names = function(**{name: np.array([1.0 + 0j]) for name in inputs})
    problem = om.Problem(reports=False)
    part = Counted(guarded, inputs, dict.fromkeys(names, 1), partials)
    problem.model.add_subsystem("part", part, promotes=["*"])
    for name, (lower, _, upper) in design.items():
        problem.model.add_design_var(name, lower=lower, upper=upper)
    problem.model.add_objective("f")
    for name in list(names)[1:]:
        problem.model.add_constraint(name, lower=0)
    problem.driver = omrel.SequentialDriver(random=random, **{"on_error": "fail"} | options)
    return problem.setup()


def capacity(size, load, strength, **_):
    return size * strength - load


def sway(size, load, strength):
    """It never reaches its limit, and its slope grows without bound at collapse."""
    return {"f": size, "g": 5 + 20 * np.sqrt(1 - load / (size * strength) + 1e-30)}


@pytest.mark.quick_cases(1)
@pytest.mark.filterwarnings("ignore:.*no partials were defined")
@pytest.mark.filterwarnings("ignore:The model's response")  # to differences, so steep is rough
@pytest.mark.parametrize(
    ("start", "options"),
    [
        (6, {}),
        (15, {}),
        (4, {}),
        (2, {}),  # even the means collapse
        (6, {"partials": "missing", "derivatives": "fd"}),
        (6, {"formulation": "ria"}),
        (6, {"beta": None, "beta_system": 3}),
    ],
)
def test_a_softening_frame(start, options):
    result = solved(study(sway, {"size": (1, start, 20)}, capacity, **{"beta": 3} | options))
    size = result.design["size"].item()
    assert 3 <= index(size) <= 3.005
    assert result.modes == ("g",) and result.beta == pytest.approx([index(size)], abs=1e-3)
    assert "stops running before 'g'" in result.message
    by_load = (size_for(3, 1.001) - size_for(3, 0.999)) / 2e-3  # both of its moments grow
    found = 100 * result.dobjective_dmean[0] + 15 * result.dobjective_dstd[0]
    assert found == pytest.approx(by_load, rel=0.01)
    assert result.runs < 500 and all(len(each["beta"]) == 1 for each in result.history)


def test_a_mode_that_fails_first_sets_the_design():
    def stress(size, load, strength):
        return {"f": size, "g": size * strength - 1.1 * load}

    result = solved(study(stress, {"size": (1, 9, 20)}, capacity, beta=3))
    assert result.objective == pytest.approx(size_for(3, 1.1), rel=3e-4)
    assert "stops running" not in result.message


def test_a_model_that_always_runs_costs_only_the_probes():
    def stress(size, load, strength):
        return {"f": size, "g": size * strength - load}

    plain, probed = (
        solved(study(stress, {"size": (1, 9, 20)}, beta=3, on_error=choice))
        for choice in ("raise", "fail")
    )
    assert probed.objective == pytest.approx(plain.objective, rel=1e-4)
    assert probed.runs <= plain.runs + 8


def two_parts(size, brace, load, strength, gust):
    return {"f": size + brace, "g": size * strength - load}


@pytest.mark.parametrize("system", [False, True])
def test_a_collapse_that_no_mode_leads_to(system):
    design, random = {"size": (1, 9, 20), "brace": (0.1, 9, 20)}, RANDOM | {"gust": Normal(2, 0.5)}
    target = {"beta_system" if system else "beta": 3}
    problem = study(two_parts, design, lambda brace, gust, **_: brace - gust, random, **target)

    def cost(pf):
        rest = 1 - stats.norm.cdf(3) / (1 - pf)
        return size_for(stats.norm.isf(pf)) + 2 + 0.5 * stats.norm.isf(rest)

    best = optimize.minimize_scalar(cost, bounds=(1e-4, 1.3e-3), options={"xatol": 1e-9}).fun
    expected = best if system else size_for(3) + 3.5
    assert solved(problem).objective == pytest.approx(expected, rel=5e-4)


def test_a_curved_edge_alone_holds_two_variables():
    def section(width, depth, load, strength):
        return {"f": width + 2 * depth, "g": 500 * width + strength - load}

    def runs_while(width, depth, load, strength):
        return strength / (1 / width + 4 / depth**2) - load

    design = {"width": (1, 12, 30), "depth": (1, 12, 30)}
    result, needed = solved(study(section, design, runs_while, beta=3)), size_for(3)
    best = optimize.minimize_scalar(lambda d: 1 / (1 / needed - 4 / d**2) + 2 * d, bounds=(5, 20))
    assert result.objective == pytest.approx(best.fun, rel=5e-4)


@pytest.mark.slow
def test_two_edges():
    def runs_while(size, brace, load, strength, gust):
        return np.minimum(size * strength - 1.2 * load, brace - gust)

    design, random = {"size": (1, 9, 20), "brace": (0.1, 9, 20)}, RANDOM | {"gust": Normal(2, 0.5)}
    result = solved(study(two_parts, design, runs_while, random, beta=3))
    assert result.objective == pytest.approx(size_for(3, 1.2) + 3.5, rel=5e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DerivativesWarning")
def test_an_edge_that_another_hides_from_the_probes():
    case = CASES["cantilever"]

    def formulas(**inputs):
        area, margins = case.formulas(**inputs)
        return (area, [1.0]) if min(margins) >= 0 else (np.nan, [np.nan])

    problem = build(replace(case, formulas=formulas), "fd", on_error="fail")
    assert solved(problem).objective == pytest.approx(case.optimum, rel=5e-4)


def test_noise_is_taken_up_beside_a_collapse():
    def rough(size, load, strength):
        return {"f": size, "g": size * strength - 1.1 * load + 0.5 * np.sin(1e6 * load.real)}

    result = solved(study(rough, {"size": (1, 9, 20)}, capacity, beta=3))
    assert index(result.objective, 1.1) == pytest.approx(3, abs=0.04)


def test_an_edge_that_the_design_alone_sets():
    design, random = {"size": (1, 9, 20), "brace": (0.1, 9, 20)}, RANDOM | {"gust": Normal(2, 0.5)}
    result = solved(study(two_parts, design, lambda brace, **_: brace - 2.5, random, beta=3))
    assert result.objective == pytest.approx(size_for(3) + 2.5, rel=5e-4)


def test_a_collapse_fails_a_parallel_system():
    def redundant(size, load, strength, gust):
        return {"f": size, "g": 2 * size * strength - load, "h": 2 * size - gust}

    options = {"beta_system": 3, "system": omrel.parallel("g", "h")}
    random = RANDOM | {"gust": Normal(2, 2)}
    result = solved(study(redundant, {"size": (1, 9, 20)}, capacity, random, **options))
    assert result.objective == pytest.approx(size_for(3), rel=5e-4)


def test_a_collapse_that_no_design_avoids_is_no_success():
    problem = study(sway, {"size": (1, 4.5, 4.8)}, capacity, beta=3)
    assert not problem.run_driver().success
    assert problem.driver.reliability.beta == pytest.approx([index(4.8)], abs=2e-3)
    assert "collapse" in problem.driver.reliability.message


@pytest.mark.slow
def test_calibration_counts_failed_runs():
    result = solved(study(sway, {"size": (1, 6, 20)}, capacity, beta=3, calibrate=0.05, seed=0))
    assert index(result.objective) == pytest.approx(3, abs=0.05)


def test_an_unknown_choice():
    with pytest.raises(omrel.InputError, match="on_error"):
        omrel.SequentialDriver(random=RANDOM, beta=3, on_error="ignore")
