"""The loop by itself, with parts of the tests' own and with the choice of runs laid open."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import omrel
from omrel.drivers.first_order.acquisition import choose, run_at, stakes
from omrel.drivers.first_order.constants import USUAL_MISS
from omrel.drivers.first_order.measure import FirstOrder
from omrel.drivers.loop.convergence import share_lost
from omrel.drivers.loop.minimize import minimize
from omrel.drivers.loop.state import Measure, State
from omrel.drivers.requirements import read_requirements, read_targets
from tests.support import problem_of


def first_state(formulas, *measures, start=9, design=None):
    """Its modes are the outputs after the objective, each with a target of 3."""
    modes = [formula.split()[0] for formula in formulas[1:]]
    random = dict.fromkeys("uv", omrel.Normal(0, 1))
    problem = problem_of(formulas, design or {"d": (1, start, 20)}, modes, random=random, beta=3)
    problem.final_setup()
    setup = problem.driver._prepared(problem, announce=print)
    targets = read_targets(3, None, None, None)
    needs = read_requirements(tuple(modes), targets, None, "ditlevsen", "cost", 0.0)
    parts = (*measures, FirstOrder(lambda text: None)), setup.sequence, needs, setup.tolerances
    return State.begin(setup.start, setup.approximation, *parts)


@dataclass(frozen=True)
class AtLeast(Measure):
    """It learns only from its check that d must be 6."""

    least: float = 0.0

    @property
    def term(self):
        return self

    def values(self, states):
        return np.array([0.0, states.place.design[0] - self.least])

    def gradients(self, states):
        return np.array([[0.0], [1.0]])

    def verify(self, state, is_feasible):
        return None if self.least else state.having(replace(self, least=6.0)).refitted()


def test_a_new_measure_steers_the_loop_and_all_that_it_learns_is_in_the_state():
    start = first_state(["f = d", "g = d - u - 0 * v"], AtLeast())
    states = list(minimize(start, 50))
    designs = [each.estimate.design.item() for each in states]
    assert states[-1].status == "confirmed"
    assert [each.status for each in states[:-1]] == [None] * (len(states) - 1)
    assert (min(designs), designs[-1]) == pytest.approx((3, 6), abs=1e-3)
    assert start.measures == (AtLeast(), start.measures[1])
    assert not start.measures[1].bands.places
    assert states[-1].measures[1].bands.places


def test_runs_go_to_the_modes_that_may_bind_and_neighbours_share_one():
    formulas = [
        "f = d",
        "left = d - u - 0.05 * v**2",
        "beside = d - u - 0.02 * v",
        "up = d - v - 0.05 * u**2",
        "far = 60 + d - u - v",
    ]
    state = first_state(formulas, start=3)
    still = np.zeros(1)
    stake = stakes(state.estimate, still)
    chosen = choose(state.estimate, stake, 9).tolist()
    assert len(chosen) == 2
    assert 2 in chosen and {0, 1} & set(chosen)
    assert run_at(state.estimate, np.array(chosen))
    assert (stakes(state.refitted().estimate, still)[chosen] < 1).all()


def test_a_long_step_bears_more_error_than_a_short_one():
    estimate = first_state(["f = d", "g = d - u - 0.05 * v**2"], start=3).estimate
    short, long = (stakes(estimate, np.array([step]))[0] for step in (1e-3, 1.0))
    assert 0 < 100 * long < short


def test_a_step_of_many_variables_is_judged_by_the_violation_that_it_has_brought():
    """Their sum must be 3 or more, and the step from 9 promises as much as 6 in β."""
    names = [f"d{at}" for at in range(20)]
    formulas = [f"f = 2 * ({' + '.join(names)})", f"g = {' + '.join(names)} - u + 0 * v"]
    state = first_state(formulas, design=dict.fromkeys(names, (0.05, 0.45, 1)))
    state = replace(state, region=replace(state.region, radius=np.full(20, 4.0)))
    proposal = state.step.propose(state)[1]
    assert proposal.end.design.sum() == pytest.approx(3, abs=1e-3)
    assert share_lost(proposal, proposal.end) == 0
    short = state.refitted(design=np.full(20, 0.07)).estimate
    assert share_lost(proposal, short) == pytest.approx(1.6 / (6 + USUAL_MISS), rel=1e-3)
