import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import omrel
from tests.runs.execution_support import (
    BETA,
    RANDOM,
    Margin,
    from_function,
    margin,
    margin_model,
    margin_problem,
    margins,
    points,
    sample,
)
from tests.runs.process_support import logged


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "runs.db"


def assert_refused(journal, message, analyse):
    before = journal.read_bytes()
    with pytest.raises(omrel.InputError, match=message):
        analyse()
    assert journal.read_bytes() == before


def test_runs_and_gradients_are_replayed_after_one_checking_run(tmp_path, journal):
    first = margin_model(Margin, journal=journal)
    assert not journal.exists()
    result = omrel.form(first)
    assert result.beta == pytest.approx(BETA) and first.runs > 2

    again = margin_model(Margin(folder=tmp_path), journal=str(journal))
    assert omrel.form(again).to_dict() == result.to_dict() | {"runs": 1}
    assert again.runs == len(logged(tmp_path, "run")) == 1
    assert again.gradients == len(logged(tmp_path, "gradient")) == 1


def test_a_gradient_that_the_journal_lacks_is_computed_and_added(journal):
    u, mode = points(4), np.zeros(4, dtype=int)
    sample(margin_model(Margin, journal=journal), u)
    for gradients in (4, 1):
        model = margin_model(Margin, derivatives="model", journal=journal)
        assert_allclose(model._at(None).gradients(u, mode), np.tile([1, -1.5], (4, 1)))
        assert model.gradients == gradients


def test_an_interrupted_batch_keeps_what_has_ended(journal):
    def interrupted(strength, load):
        if load == 2 + 0.5 * u[6, 1]:
            raise KeyboardInterrupt
        return margin(strength, load)

    u = points(10)
    with pytest.raises(KeyboardInterrupt):
        sample(from_function(interrupted, journal=journal), u)
    resumed = from_function(margin, journal=journal)
    assert_allclose(sample(resumed, u), margins(u))
    assert resumed.runs == 4 + 1


@pytest.mark.parametrize(("vectorized", "count"), [(False, 30), (True, 30), (True, 3000)])
def test_failed_runs_are_made_again_since_their_cause_may_be_mended(journal, vectorized, count):
    def broken(strength, load):
        return {"g": np.where(load < 1.7, np.nan, strength - 3 * load)}

    u, options = points(count), {"vectorized": vectorized, "journal": journal}
    failures = np.isnan(sample(from_function(broken, **options), u)).sum()
    assert failures == (u[:, 1] < -0.6).sum() > 0
    for runs in (failures + 1, 1):
        mended = from_function(margin, **options)
        assert_allclose(sample(mended, u), margins(u))
        assert mended.runs == runs


@pytest.mark.parametrize("cuts", [[], [1, 150, 151, 1700], [999, 1001, 2999], range(7, 3000, 7)])
def test_a_sample_is_replayed_however_it_is_cut_into_batches(journal, cuts):
    """Sampling sizes its batches by the clock."""
    u, options = points(3000), {"vectorized": True, "journal": journal}
    first = from_function(margin, **options)
    for part in np.split(u[:2500], [1, 129, 1000]):
        sample(first, part)
    again = from_function(margin, **options)
    assert_allclose(np.vstack([sample(again, part) for part in np.split(u, cuts)]), margins(u))
    assert again.runs == 1 + 500


def test_a_stored_block_answers_only_for_its_own_points(journal):
    u, model = points(1000), from_function(margin, vectorized=True, journal=journal)
    sample(model, u)
    u[400, 1] = 5.0
    assert_allclose(sample(model, u), margins(u))
    assert 1000 < model.runs <= 1600


@pytest.mark.parametrize("in_parts", [False, True])
def test_a_vectorized_sample_takes_little_more_room_than_its_numbers(journal, in_parts):
    u = points(200_000)
    with ThreadPoolExecutor(2) as threads:
        options = {"journal": journal, "executor": threads if in_parts else None}
        first = sample(from_function(margin, vectorized=True, **options), u)
    assert_allclose(first, margins(u))
    again = from_function(margin, vectorized=True, journal=journal)
    assert_array_equal(sample(again, u), first)
    assert again.runs == 1
    assert journal.stat().st_size < 1.2 * (u.nbytes + first.nbytes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": Margin(units="N")}, "inputs, its 'strength' has units kN, not N"),
        ({"random": RANDOM | {"lever": omrel.Normal(3, 1)}}, "inputs, it lacks 'lever'"),
        ({"limit_states": ["g", "cost"]}, "outputs, it lacks 'cost'"),
        (
            {"source": om.ExecComp("g = strength - load", shape=2, units="kN")},
            r"has shape \[1\], not \[2\]",
        ),
    ],
)
def test_other_variables_are_refused_before_any_run(journal, options, message):
    omrel.form(margin_model(Margin, journal=journal))
    assert_refused(
        journal, message, lambda: margin_model(**{"source": Margin} | options, journal=journal)
    )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda strength, load: {"g": strength - 3.00001 * load}, "'g' is"),
        # The same at the first point and at the last, which lie on an axis.
        (
            lambda strength, load: {"g": strength - 3 * load + (strength - 10) * (load - 2)},
            "'g' is",
        ),
        (lambda strength, load: {"g": np.nan}, "the run fails"),
        (lambda strength, load: {"g": 1 / 0}, "the run fails"),
        (lambda strength, load: {"h": strength - 3 * load}, "lacks 'h'"),
        (lambda strength, load: {"g": [strength - 3 * load] * 2}, "has shape"),
    ],
)
def test_other_physics_is_refused_however_often_it_is_tried(journal, function, message):
    u = np.array([[0.0, 0], [1, 2], [1, 0]])
    sample(from_function(margin, journal=journal), u)
    model = from_function(function, journal=journal)
    for _ in range(2):
        assert_refused(journal, message, lambda: sample(model, u))


def test_mended_derivatives_are_not_answered_with_the_old_ones(journal):
    class Mistaken(Margin):
        def compute_partials(self, inputs, partials, discrete_inputs):
            super().compute_partials(inputs, partials, discrete_inputs)
            partials["g", "load"] = -3.3

    options = {"derivatives": "model", "journal": journal}
    omrel.form(margin_model(Mistaken(), **options), strict=False)
    assert_refused(
        journal, "derivatives differ", lambda: omrel.form(margin_model(Margin, **options))
    )


def test_a_loosely_converged_model_is_not_taken_for_another(journal):
    def iterated():
        group = om.Group()
        group.add_subsystem("a", om.ExecComp("g = strength - 0.5 * y"), promotes=["*"])
        group.add_subsystem("b", om.ExecComp("y = load + g"), promotes=["*"])
        group.nonlinear_solver = om.NonlinearBlockGS(rtol=1e-4, maxiter=99, iprint=-1)
        return group

    u = points(5)
    first = sample(margin_model(iterated, journal=journal), u)
    cold = sample(margin_model(iterated), u[-1:])
    assert abs(cold / first[-1] - 1) > 1e-6
    assert_array_equal(sample(margin_model(iterated, journal=journal), u), first)


@pytest.mark.parametrize(("name", "value"), [("lever", 3.5), ("worn", True)])
def test_other_settings_are_refused_by_name(journal, name, value):
    omrel.form(margin_model(Margin, journal=journal))
    problem = margin_problem()
    model = margin_model(problem, journal=journal)
    problem.set_val(name, value)
    assert_refused(journal, f"other values of '{name}'", lambda: omrel.form(model))
    assert model.runs == 0


def test_a_script_may_change_settings_as_it_goes(journal):
    def script():
        problem = margin_problem()
        model, u = margin_model(problem, journal=journal), points(5)
        assert_allclose(sample(model, u), margins(u))
        problem.set_val("worn", True)
        assert_allclose(sample(model, u), margins(u) - 1)
        return model.runs

    assert [script(), script()] == [10, 2]


def test_another_start_or_distribution_is_the_same_model(journal):
    u = points(5)
    sample(margin_model(Margin, design=["lever"], journal=journal), u)
    problem = margin_problem()
    problem.set_val("lever", 0.0)
    problem.set_val("load", 7.0)
    model = margin_model(problem, design=["lever"], journal=journal)
    assert_allclose(sample(model, u), 10 + u[:, :1])
    assert_allclose(sample(model, u, at={"lever": 3}), margins(u))
    assert model.runs == 1 + 5

    stronger = RANDOM | {"strength": omrel.Normal(20, 1)}
    model = margin_model(Margin, random=stronger, design=["lever"], journal=journal)
    assert_allclose(sample(model, u), margins(u) + 10)


@pytest.mark.parametrize("lever", [3, 4])
def test_of_two_models_that_start_on_one_empty_file_the_later_is_checked(tmp_path, journal, lever):
    def overtaken(strength, load):
        if not (tmp_path / "first.db").exists():
            sample(from_function(margin, journal=journal), points(3))
            shutil.copy(journal, tmp_path / "first.db")
        return {"g": strength - lever * load}

    model, u = from_function(overtaken, journal=journal), points(4)
    if lever == 3:
        sample(model, u)
        both = from_function(margin, journal=journal)
        sample(both, np.vstack([u, points(3)]))
        assert both.runs == 1
    else:
        with pytest.raises(omrel.InputError, match="another model"):
            sample(model, u)
        assert journal.read_bytes() == (tmp_path / "first.db").read_bytes()


@pytest.mark.parametrize("lever", [3.0, 0.07, np.pi])
@pytest.mark.parametrize("scaling", [{"ref": 100.0}, {"ref": 0.3, "ref0": 11.0}])
def test_a_change_of_scaling_alone_is_the_same_model(journal, scaling, lever):
    def analysed(**scaling):
        problem = om.Problem(reports=False)
        given = problem.model.add_subsystem("given", om.IndepVarComp(), promotes=["*"])
        given.add_output("lever", lever, **scaling)
        problem.model.add_subsystem("margin", Margin(), promotes=["*"])
        problem.setup().run_model()
        return omrel.form(margin_model(problem, journal=journal))

    analysed()
    again = analysed(**scaling)
    assert again.runs == 1
    assert again.beta == pytest.approx((10 - 2 * lever) / np.hypot(1, 0.5 * lever))


def test_gradients_are_checked_even_if_only_the_nominal_point_has_one(journal):
    class Mistaken(Margin):
        def compute_partials(self, inputs, partials, discrete_inputs):
            partials["g", "load"] = -3.3

    def analyse(source):
        model = margin_model(source, derivatives="model", journal=journal)
        model._at(None).gradients(np.zeros((1, 2)), np.zeros(1, dtype=int))
        sample(model, points(3))

    analyse(Mistaken())
    assert_refused(journal, "derivatives differ", lambda: analyse(Margin()))
