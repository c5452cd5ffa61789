"""An UncertainModel follows its source through whatever the user does to it later."""

import openmdao.api as om
import pytest

import omrel
from tests.runs.execution_support import BETA, Margin, margin_model
from tests.runs.problem.rods import RODS, Rod, beta_of, group_of, sized, uncertain


@pytest.mark.parametrize("runs", [False, True])
@pytest.mark.parametrize("kind", ["formula", "Newton", "approximated group", "submodel"])
def test_a_second_setup_is_taken_up(kind, runs):
    problem = sized(RODS[kind]()).setup()
    model = uncertain(problem)
    assert omrel.form(model).beta == pytest.approx(2, abs=1e-4)
    problem.setup()
    problem.set_val("area", 8.0)
    if runs:
        problem.run_model()
    assert omrel.form(model).beta == pytest.approx(4, abs=1e-4)


def test_variables_are_found_where_a_second_setup_has_moved_them():
    class Profile(om.IndepVarComp):
        size = 1

        def setup(self):
            self.add_output("profile", shape=self.size)

    profile = Profile()
    problem = sized(group_of(profile, Rod())).setup()
    model = uncertain(problem)
    omrel.form(model)
    profile.size = 5
    problem.setup()
    assert omrel.form(model).beta == pytest.approx(2, abs=1e-4)


def test_a_variable_that_has_changed_its_units_is_refused():
    margin = Margin()
    problem = om.Problem(group_of(margin), reports=False).setup()
    model = margin_model(problem)
    margin.options["units"] = "N"
    problem.setup()
    with pytest.raises(omrel.InputError, match="set up again, and 'strength'"):
        omrel.form(model)


@pytest.mark.parametrize("wrap", [lambda rod: rod, group_of])
def test_two_models_may_wrap_one_system(wrap):
    system = wrap(Rod())
    first, second = uncertain(system), uncertain(system, random={"load": omrel.Normal(3, 1)})
    for _ in range(2):
        assert omrel.form(first).beta == pytest.approx(2, abs=1e-4)
        assert omrel.form(second).beta == pytest.approx(3, abs=1e-4)


@pytest.mark.parametrize("is_wrapped_first", [False, True])
def test_a_system_is_not_taken_from_the_users_problem(is_wrapped_first):
    rod = Rod()
    early = uncertain(rod) if is_wrapped_first else None
    problem = sized(rod).setup()
    problem.run_model()
    assert omrel.form(early or uncertain(rod)).beta == pytest.approx(2, abs=1e-4)
    problem["area"] = 8.0
    problem.run_model()
    assert problem["stress"] == 0.5


def test_a_problem_that_has_lost_its_system_is_refused():
    rod = Rod()
    model = uncertain(sized(rod).setup())
    sized(rod).setup().final_setup()
    with pytest.raises(omrel.InputError, match="set up in another Problem"):
        omrel.form(model)


def test_a_changed_option_voids_the_runs_so_far():
    margin = Margin()
    model = margin_model(margin)
    assert omrel.form(model).beta == pytest.approx(BETA)
    margin.options["factor"] = 0.0
    assert omrel.form(model).beta == pytest.approx(10)


@pytest.mark.filterwarnings("ignore:Constraints or objectives")
def test_a_problem_without_derivatives_is_differenced():
    assert beta_of(sized(Rod()).setup(derivatives=False)) == pytest.approx(2, abs=1e-4)
