"""`verify=`, on limit states whose indices and probabilities have closed forms."""

import json
from functools import cache

import numpy as np
import openmdao.api as om
import pytest
from scipy import integrate, stats

import omrel
from tests.support import Counted, solved

norm = stats.norm


def study(margin, size=2, **options):
    """It is the least `a` for which margin(a, x) holds, with standard normal x."""
    part = Counted(
        lambda a, x: {"f": a, "g": margin(a, x)}, {"a": 8.0, "x": np.zeros(size)}, {"f": 1, "g": 1}
    )
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("part", part, promotes=["*"])
    problem.model.add_design_var("a", lower=0, upper=20)
    problem.model.add_objective("f")
    problem.model.add_constraint("g", lower=0)
    random = {"x": omrel.Normal(np.zeros(size), 1)}
    problem.driver = omrel.SequentialDriver(random=random, **options)
    return problem.setup()


def plane(a, x):
    return a - x[0]


@cache
def unvisited():
    """Find the direction, away from the design point, that a study's own runs come least near."""
    problem, angles = study(plane, beta=3), np.linspace(0.5, 1.5, 100) * np.pi
    solved(problem)
    ways, runs = np.column_stack([np.cos(angles), np.sin(angles)]), problem.model.part.points
    points = np.array(runs)[:, 1:]
    points = points[np.linalg.norm(points, axis=1) > 1]
    return ways[(ways @ points.T / np.linalg.norm(points, axis=1)).max(axis=1).argmin()]


def is_in_pocket(x):
    """It is a disc that reaches from 1.95 to 3.15, and holds a probability of 0.0084."""
    return np.linalg.norm(x.real - 2.55 * unvisited()) < 0.6


@pytest.mark.parametrize(("size", "beta"), [(2, 3), (15, 5)])
def test_a_sample_that_finds_nothing_gives_the_pf_and_changes_nothing(size, beta):
    plain, problem = (
        solved(study(plane, size, beta=beta)),
        study(plane, size, beta=beta, verify=5e2),
    )
    result = solved(problem)
    sample = result.verification
    assert result.design["a"] == plain.design["a"]
    assert sample.samples == sample.runs == result.sampling_runs == 500
    assert len(problem.model.part.points) == result.runs + 500 <= plain.runs + 501
    assert sample.pf == pytest.approx(norm.sf(beta), rel=3 * sample.cov)
    assert sample.cov < 0.2
    assert json.loads(json.dumps(result.to_dict()))["verification"]["pf"] == sample.pf
    assert "a last sample of 500 runs" in result.message
    assert plain.verification is None
    assert "Evidence: runs at the design points" in plain.message
    assert "no last sample" in plain.message


def test_a_few_runs_do_not_claim_to_show_much():
    assert "too small to find" in solved(study(plane, beta=3, verify=4)).message


def test_a_first_order_pf_that_is_off_refutes_no_index():
    result = solved(study(lambda a, x: a - x[0] - 0.15 * x[1] ** 2, beta=3, verify=1000))
    pf = integrate.quad(lambda v: norm.pdf(v) * norm.sf(3 - 0.15 * v**2), -9, 9)[0]
    assert result.design["a"] == pytest.approx(3, abs=1e-3)
    assert result.verification.pf == pytest.approx(pf, rel=3 * result.verification.cov)
    assert result.verification.interval[0] > norm.sf(3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"beta": 3}, {"beta": 3, "catalogue": {"a": [3.1, 4]}}, {"pf": 1e-3, "seed": 0}],
    ids=str,
)
def test_a_pocket_that_fails_every_design_is_no_success(options):
    def margin(a, x):
        return -1 + 0 * a if is_in_pocket(x) else a - x[0]

    assert solved(study(margin, **options)).design["a"] < 3.2
    problem = study(margin, verify=400, max_runs=1000, maxiter=10, **options)
    assert not problem.run_driver().success


@pytest.mark.slow
def test_a_branch_that_the_sample_finds_sends_the_loop_on():
    """The second branch governs only in a narrow strip, and asks for a = 3.5."""
    way = unvisited()

    def margin(a, x):
        is_in_strip = abs(x[0] * way[1] - x[1] * way[0]).real < 0.4 and (x @ way).real > 1
        return a - 0.5 - x @ way if is_in_strip else a - x[0]

    assert solved(study(margin, beta=3)).design["a"] == pytest.approx(3, abs=1e-3)
    result = solved(study(margin, beta=3, verify=500))
    assert result.design["a"] == pytest.approx(3.5, rel=2e-3)
    assert result.sampling_runs >= 2 * result.verification.runs


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model is too rough")
def test_the_floor_is_sampled_too():
    """Its margin has no slope, so only plain sampling can follow it. It is not infeasible."""
    problem = study(
        lambda a, x: np.sign((a - x[0]).real), pf=0.01, calibrate=0.1, verify=300, seed=0
    )
    result = solved(problem)
    assert "sign of g alone; a last sample of 300 runs" in result.message
    pf = norm.sf(result.design["a"][0])
    assert result.verification.pf == pytest.approx(pf, rel=3 * result.verification.cov)


def test_runs_that_fail_within_the_target_are_not_passed_over():
    problem = study(lambda a, x: np.nan if is_in_pocket(x) else a - x[0], beta=3, verify=500)
    with pytest.raises(omrel.ModelError, match="on_error='fail'"):
        problem.run_driver()


def test_a_journal_replays_it_without_a_seed(tmp_path):
    first, again = (study(plane, beta=3, verify=50, journal=tmp_path / "runs.db") for _ in range(2))
    assert solved(first).verification.pf == solved(again).verification.pf
    assert len(again.model.part.points) <= 2


def test_a_sample_that_the_budget_cuts_short_confirms_nothing():
    problem = study(plane, beta=3, verify=100, max_runs=105)
    problem.run_driver()
    result = problem.driver.reliability
    assert (result.status, result.verification) == ("out_of_runs", None)
    assert len(problem.model.part.points) <= 105
    assert problem["a"] == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("verify", [0, -5, 2.5, True, False, "100", np.nan, np.inf, 500])
def test_bad_values_are_refused(verify):
    with pytest.raises(omrel.InputError, match="verify"):
        study(plane, beta=3, verify=verify, max_runs=500)
