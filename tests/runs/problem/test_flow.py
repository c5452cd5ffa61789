"""A component that runs before its source gets the value of the run before."""

import openmdao.api as om
import pytest

import omrel
from tests.runs.problem.rods import QUIET, beta_of, formulas, group_of, sized


def backwards(**options):
    return group_of(formulas("stress = force / area"), formulas("force = load"), **options)


def unsolved_loop():
    return group_of(formulas("stress = 0.5 * (load / area + echo)"), formulas("echo = stress"))


@pytest.mark.parametrize("build", [backwards, lambda: group_of(backwards()), unsolved_loop])
def test_an_output_that_is_read_too_early_is_refused(build):
    problem = sized(build()).setup()
    for _ in range(60):  # as an optimizer would leave it
        problem.run_model()
    with pytest.raises(omrel.InputError, match=r"part0\.\w+' reads '.*part1\.\w+' before"):
        beta_of(problem)


def test_both_of_the_proposed_cures_work():
    ordered = backwards()
    ordered.options["auto_order"] = True
    for group in (ordered, backwards(nonlinear=om.NonlinearBlockGS(**QUIET))):
        assert beta_of(sized(group).setup()) == pytest.approx(2)


def test_a_late_output_is_harmless_if_it_is_constant_or_moves_no_limit_state():
    early = formulas("stress = factor * load / area"), formulas("shown = force")
    late = formulas("factor = 2 * half", half=0.5), formulas("force = load")
    problem = sized(group_of(*early, *late)).setup()
    problem.run_model()
    assert beta_of(problem) == pytest.approx(2)
