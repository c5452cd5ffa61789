"""`solve_for` on a trimmed aircraft, against the closed form of its trim."""

import numpy as np
import openmdao.api as om
import pytest

import omrel
from tests.models.equalities import aircraft
from tests.models.equalities.aircraft import analysis, margins, model, optimum, study, trim
from tests.support import model_of, nearest_distance, solved

AT = {"area": 12.0, "engine": 1500.0}


def true_beta(area, engine):
    return [nearest_distance(lambda u, at=at: margins(area, engine, u)[at], 2) for at in (0, 1)]


def sizes(result):
    return [result.design[name].item() for name in ("area", "engine")]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"derivatives": "model"}, {"derivatives": "fd"}, {"surrogate": None}]
)
def test_the_optimum_is_that_of_the_trimmed_aircraft(options):
    problem = study(**options)
    result = solved(problem)
    assert sizes(result) == pytest.approx(optimum(), rel=3e-4)
    assert result.beta == pytest.approx(true_beta(*sizes(result)), abs=1e-3)
    assert result.runs == len(problem.model.aircraft.points)
    assert "equality" not in result.message


@pytest.mark.slow
def test_the_problem_and_the_result_are_left_trimmed_at_the_means():
    problem = study()
    result = solved(problem)
    alpha = trim(result.design["area"], 12e3, 1.0)
    assert problem.get_val("alpha") == pytest.approx(alpha, rel=1e-6)
    assert result.design["alpha"] == pytest.approx(alpha, rel=1e-6)
    assert problem.get_val("excess_lift") == pytest.approx(0, abs=1e-6)
    assert omrel.form(analysis(), at=result.design).beta == pytest.approx(result.beta, abs=1e-3)


@pytest.mark.slow
def test_the_bounds_of_a_solved_variable_hold_at_the_means():
    result = solved(study(model(most_alpha=0.15)))
    assert sizes(result) == pytest.approx(optimum(0.15), rel=3e-4)
    assert result.design["alpha"] == pytest.approx(0.15, rel=1e-4)
    assert result.modes == ("stall_margin", "thrust_margin")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Constraints or objectives")
@pytest.mark.parametrize("partials", ["missing", "wrong"])
def test_bad_partials_give_way_to_differences(partials):
    with pytest.warns(UserWarning, match="missing or wrong"):
        result = solved(study(model(partials)))
    assert sizes(result) == pytest.approx(optimum(), rel=3e-4)


@pytest.mark.parametrize("derivatives", ["auto", "fd"])
def test_form_has_the_index_and_the_design_gradient_of_the_trimmed_aircraft(derivatives):
    wrapped = analysis(derivatives=derivatives)
    assert omrel.form(wrapped, at=AT).beta == pytest.approx(true_beta(12, 1500), abs=1e-4)
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("ria", omrel.RIAConstraint(model=wrapped), promotes=["*"])
    problem.setup()
    for name, value in AT.items():
        problem.set_val(name, value)
    problem.run_model()
    slope = np.subtract(true_beta(12.01, 1500), true_beta(11.99, 1500)) / 0.02
    totals = problem.compute_totals("beta", "area", return_format="array")
    assert totals.ravel() == pytest.approx(slope, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("derivatives", ["auto", "fd"])
def test_a_sample_costs_about_one_run_and_fails_where_the_trimmed_aircraft_does(derivatives):
    def trimmed(weight, density):
        u = (weight - 12e3) / 600, (density - 1) / 0.05
        return dict(zip(aircraft.LIMITS, margins(12, 1400, u), strict=True))

    exact = omrel.UncertainModel.from_function(trimmed, random=aircraft.RANDOM, vectorized=True)
    wrapped = analysis(derivatives=derivatives)
    options = {"samples": 2000, "seed": 0}
    found = omrel.monte_carlo(wrapped, at={"area": 12, "engine": 1400}, **options)
    assert found.pf == omrel.monte_carlo(exact, **options).pf > 0.01
    assert 2000 <= wrapped.runs < 2100


def test_a_changed_setting_is_not_answered_from_memory():
    problem = om.Problem(model(), reports=False).setup()
    problem.set_val("engine", 1500)
    wrapped = analysis(problem, design=[])
    for area in (12, 13):
        problem.set_val("area", area)
        assert omrel.form(wrapped).beta == pytest.approx(true_beta(area, 1500), abs=1e-4)
    assert problem.get_val("alpha") == 0.1


def test_an_analysis_may_name_an_equality_that_the_model_does_not_declare():
    formulas = om.ExecComp(["balance = force**3 - load", "g = 3 - force"], force=1.0)
    wrapped = omrel.UncertainModel(
        formulas,
        random={"load": omrel.Normal(15, 4)},
        limit_states=["g"],
        solve_for={"force": "balance"},
    )
    assert omrel.form(wrapped).beta == pytest.approx([3], abs=1e-5)


def test_an_outcome_that_cannot_be_trimmed_is_a_failed_run():
    with pytest.raises(omrel.ModelError, match=r"no values of 'alpha' .* 'excess_lift' stays off"):
        omrel.form(analysis(), at={"area": 5.0})  # beyond the peak of the lift curve


@pytest.mark.slow
@pytest.mark.parametrize("derivatives", ["auto", "fd"])
def test_a_journal_replays_the_study(tmp_path, derivatives):
    options = {"journal": tmp_path / "runs.db", "derivatives": derivatives}
    first, second = solved(study(**options)), solved(study(**options))
    assert sizes(second) == sizes(first)
    assert second.runs <= 2 < first.runs  # to check the journal, and to leave the outputs fresh


@pytest.mark.slow
@pytest.mark.parametrize("derivatives", ["auto", "fd"])
def test_workers_change_nothing(derivatives):
    alone = solved(study(derivatives=derivatives))
    shared = solved(study(derivatives=derivatives, workers=2, factory=model))
    assert sizes(shared) == sizes(alone)


def test_samples_share_batches_of_nodes():
    def nodes(num_nodes):
        formulas = ["balance = force**3 - load", "g = 3 - force"]
        return om.ExecComp(formulas, shape=(num_nodes,), has_diag_partials=True)

    wrapped = omrel.UncertainModel(
        nodes,
        random={"load": omrel.Lognormal(15, 5)},
        limit_states=["g"],
        solve_for={"force": "balance"},
    )
    found = omrel.monte_carlo(wrapped, samples=4000, seed=0)
    exact = model_of(lambda load: 27 - load, load=omrel.Lognormal(15, 5))
    assert found.pf == omrel.monte_carlo(exact, samples=4000, seed=0).pf
    assert wrapped.runs < 4400


def test_a_black_box_that_rounds_its_outputs():
    def printed(**inputs):
        return {name: value.real.round(5) for name, value in aircraft.flight(**inputs).items()}

    wrapped = analysis(model(physics=printed), derivatives="fd")
    found = omrel.response_surface(wrapped, at=AT)
    assert found.beta == pytest.approx(true_beta(12, 1500), abs=0.03)
