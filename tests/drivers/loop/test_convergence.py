"""The test for the end, on made-up estimates. An objective's least gain is one."""

from types import SimpleNamespace

import numpy as np
import pytest

from omrel.drivers.loop.convergence import has_converged, idle_cycles, is_least_violation
from omrel.drivers.loop.state import Proposal, State, Visit
from omrel.drivers.trust_region import Box, TrustRegion


def estimate(design=1.0, objective=100.0, violation=0.0):
    return SimpleNamespace(
        design=np.array([design]),
        objective=objective,
        violation=violation,
        least_gain=1.0,
        count=1,
        posterior=SimpleNamespace(std=np.zeros(1)),
        room=lambda share: np.zeros(1),
    )


def state(radius=0.5, **fields):
    region = TrustRegion.about(np.ones(1), Box(np.zeros(1), np.full(1, 9.0), np.ones(1)), radius)
    return State(None, (), None, None, None, estimate(), region, **{"is_precise": True} | fields)


REFUSED = SimpleNamespace(faults=["'g' has β = 2.9"])


@pytest.mark.parametrize(
    ("now", "end", "flags", "expected"),
    [
        pytest.param(state(), estimate(1.001, 99.5), {}, True, id="no gain"),
        pytest.param(state(), estimate(1.001, 97), {}, False, id="a gain"),
        pytest.param(state(is_precise=False), estimate(), {}, False, id="a rough subproblem"),
        pytest.param(state(), estimate(), {"is_final": False}, False, id="targets to update"),
        pytest.param(state(), estimate(), {"is_jump": True}, False, id="a jump"),
        pytest.param(state(), estimate(1.2, 99.5), {}, False, id="a first flat step"),
        pytest.param(state(gain=1), estimate(1.2, 99.5), {}, True, id="a second flat step"),
        pytest.param(state(1e-3), estimate(1.001, 99.5), {}, False, id="held by the region"),
        pytest.param(state(checks=1), estimate(1.001, 98.5), {}, True, id="checks have begun"),
        pytest.param(state(verdict=REFUSED), estimate(1.001), {}, False, id="a refusal to mend"),
        pytest.param(state(), estimate(1.001, 103), {}, False, id="a margin to reach"),
        pytest.param(state(idle=6), estimate(1.001, 103), {}, True, id="a margin that widens"),
        pytest.param(state(idle=50), estimate(1.001, 97), {}, True, id="gains that never come"),
    ],
)
def test_a_feasible_design_rests_when_no_step_is_worth_a_cycle(now, end, flags, expected):
    assert has_converged(now, Proposal(estimate(), end, **flags)) is expected


@pytest.mark.parametrize(
    ("now", "end", "has_ended", "is_least"),
    [
        pytest.param(state(), estimate(1.0, 100, 2.0), True, True, id="at rest"),
        pytest.param(state(), estimate(1.001, 100, 0.0), False, False, id="within reach"),
        pytest.param(state(), estimate(1.2, 100, 1.0), False, False, id="on its way"),
        pytest.param(state(idle=10), estimate(1.2, 100, 1.0), True, False, id="lost"),
        pytest.param(state(idle=10), estimate(1.2, 100, 2.0), True, True, id="wandering idly"),
        pytest.param(state(1e-3), estimate(1.001, 100, 2.0), False, False, id="held by the region"),
    ],
)
def test_an_infeasible_design_is_least_only_at_rest(now, end, has_ended, is_least):
    proposal = Proposal(estimate(violation=2.0), end)
    assert has_converged(now, proposal) is has_ended
    assert is_least_violation(now, proposal) is is_least


@pytest.mark.parametrize(
    ("expected_violation", "found", "idle"),
    [
        pytest.param(0, estimate(1.1, 97), 0, id="lighter"),
        pytest.param(0, estimate(1.1, 99.5), 3, id="hardly lighter"),
        pytest.param(0, estimate(1.1, 90, 0.3), 3, id="lighter but unsafe"),
        pytest.param(1, estimate(1.1, 50, 1.0), 3, id="lighter with no hope"),
    ],
)
def test_cycles_without_progress_are_counted(expected_violation, found, idle):
    visits = Visit(0.0, 100.0, np.ones(1)), Visit(0.5, 95.0, np.ones(1))
    proposal = Proposal(estimate(), estimate(1.1, 98, expected_violation))
    assert idle_cycles(state(visits=visits, idle=2), proposal, found) == idle
