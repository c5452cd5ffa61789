"""A problem that omrel has used is compared with a twin that it has never seen."""

import gc
import re
import tempfile
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose, assert_equal

import omrel
from tests.runs.problem.rods import RANDOM, RODS, beta_of, sized, uncertain

pytestmark = [
    pytest.mark.versions,
    pytest.mark.filterwarnings("ignore:.*'rhs_checking' is", "ignore:The problem name"),
]


def recorded(kind, name, driver=None):
    problem = sized(RODS[kind](), driver or om.ScipyOptimizeDriver(disp=False), name)
    recorder = om.SqliteRecorder("cases.sql", record_viewer_data=False)
    for each in (problem.driver, problem.model, problem.model.nonlinear_solver):
        each.add_recorder(recorder)
    return problem.setup(force_alloc_complex=kind == "approximated loop")


def values(problem):
    listed = problem.model.list_vars(out_stream=None, return_format="dict", residuals=True)
    return {name: {key: np.copy(each) for key, each in row.items()} for name, row in listed.items()}


def options(problem):
    systems = list(problem.model.system_iter(include_self=True))
    solvers = [each for s in systems for each in (s.nonlinear_solver, s.linear_solver) if each]
    return [dict(each.options.items()) for each in (*systems, *solvers)]


def totals(problem):
    return problem.compute_totals(return_format="array")


def cases(problem):
    problem.cleanup()
    reader = om.CaseReader(problem.get_outputs_dir() / "cases.sql")
    return [(name, reader.get_case(name)["stress"]) for name in reader.list_cases(out_stream=None)]


@pytest.mark.quick_cases(4)
@pytest.mark.parametrize("has_derived", [False, True])
@pytest.mark.parametrize("kind", RODS)
def test_an_analysis_leaves_no_trace(kind, has_derived):
    used, twin = recorded(kind, "used"), recorded(kind, "twin")
    for problem in (used, twin):
        problem.run_model()
        if has_derived:
            totals(problem)
    before = options(used)

    model = uncertain(used, design=["area"], derivatives="model")
    found = omrel.form(model, at={"area": 7.5})
    assert found.beta == pytest.approx(3.5, abs=1e-4)
    omrel.monte_carlo(model, samples=3, seed=1)

    assert_equal(values(used), values(twin))
    assert options(used) == before
    assert_allclose(totals(used), totals(twin), rtol=1e-9)
    assert used.run_driver().success and twin.run_driver().success
    assert_allclose(used["area"], twin["area"], rtol=1e-9)
    for (name, stress), (twins_name, twins_stress) in zip(cases(used), cases(twin), strict=True):
        assert name == twins_name and stress == pytest.approx(twins_stress)
    assert sorted(path.name for path in Path().iterdir()) == ["twin_out", "used_out"]
    assert omrel.form(model, at={"area": 6.5}).beta == pytest.approx(2.5, abs=1e-4)


@pytest.mark.quick_cases(4)
@pytest.mark.parametrize("kind", RODS)
def test_a_study_changes_only_the_design(kind):
    driver = omrel.SequentialDriver(random=RANDOM, beta=3.0, derivatives="model")
    used = sized(RODS[kind](), driver, "used").setup(
        force_alloc_complex=kind == "approximated loop"
    )
    twin = sized(RODS[kind](), name="twin").setup(force_alloc_complex=kind == "approximated loop")
    used.final_setup()
    before = options(used)
    assert used.run_driver().success
    assert used["area"] == pytest.approx(7, abs=2e-3) and used["load"] == 4

    twin["area"] = used["area"]
    twin.run_model()
    assert options(used) == before
    for name, row in values(twin).items():
        assert_allclose(values(used)[name]["val"], row["val"], rtol=1e-9, err_msg=name)
    assert_allclose(totals(used), totals(twin), rtol=1e-6)
    assert {path.name for path in Path().iterdir()} <= {"twin_out", "used_out"}


def test_an_interrupted_run_leaves_the_values():
    problem = sized(RODS["Newton"]()).setup()
    problem.run_model()
    before, settings = values(problem), options(problem)

    def interrupt(*_):
        raise KeyboardInterrupt

    problem.model.part1.compute = interrupt
    with pytest.raises(KeyboardInterrupt):
        omrel.form(uncertain(problem, design=["area"]), at={"area": 9.0})
    assert_equal(values(problem), before)
    assert options(problem) == settings


def number_of_the_next_problem():
    folder = om.Problem(reports=False).setup().get_outputs_dir().name
    return int(re.search(r"(\d+)_out$", folder)[1])


class Logging(om.ScipyOptimizeDriver):
    """Writes into its problem's output folder, as pyOptSparse does."""

    def run(self):
        (self._problem().get_outputs_dir(mkdir=True) / "optimizer.log").write_text("started")
        return super().run()


def test_omrels_own_problems_take_no_name_and_leave_no_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    driver = omrel.SequentialDriver(random=RANDOM, beta=3.0, optimizer=Logging(disp=False))
    problem = sized(RODS["formula"](), driver, "study").setup()
    first = number_of_the_next_problem()
    assert problem.run_driver().success
    assert beta_of(sized(RODS["colored partials"]()).model) == pytest.approx(2)
    assert number_of_the_next_problem() == first + 2  # the one that `sized` has just made
    assert {path.name for path in Path().iterdir()} <= {"study_out"}
    del problem, driver
    gc.collect()
    assert list(tmp_path.iterdir()) == []
