"""The reference flies the rocket with SciPy's integrator, so it shares nothing with Dymos."""

import importlib
import runpy
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from scipy import integrate, optimize

from tests.support import require, solved_by_main

SIGMA = np.sqrt(np.log1p(0.15**2))
SCALE = np.array([50, 1e3, 1e3, 1e3])


pytestmark = pytest.mark.filterwarnings("ignore:(?s).*Non-default solvers are required")


@pytest.fixture(scope="module")
def study():
    require("dymos")
    return importlib.import_module("problems.trajectory")


@pytest.fixture(scope="module")
def solved(study, tmp_path_factory):
    return solved_by_main(study, tmp_path_factory.mktemp("trajectory"))


def fly(design, drag_area=0.02, exhaust_speed=2200):
    """The final height, speed, mass and heat load."""
    duration, *thrusts = design
    program = np.polyfit([0, duration / 2, duration], thrusts, 2)

    def rates(time, state):
        (h, v, m, _), thrust = state, np.polyval(program, time)
        density = 1.225 * np.exp(-h / 8500)
        drag, heating = density / 2 * v**2 * drag_area, 1e-6 * np.sqrt(density / 1.225) * v**3
        return v, (thrust - drag) / m - 9.81, -thrust / exhaust_speed, heating

    flight = integrate.solve_ivp(rates, (0, duration), [0, 0, 150, 0], "DOP853", rtol=1e-11)
    return flight.y[:, -1]


def margin(design, u, mode):
    h, _, _, heat = fly(design, 0.02 * np.exp(SIGMA * u[0] - SIGMA**2 / 2), 2200 + 40 * u[1])
    return (h / 10_000 - 1, 1 - heat / 450)[mode]


def design_point(design, mode):
    on_surface = {"type": "eq", "fun": lambda u: 10 * margin(design, u, mode)}
    found = optimize.minimize(
        lambda u: u @ u / 2, [0, 0], method="SLSQP", jac="3-point", constraints=on_surface, tol=1e-8
    )
    assert found.success
    return found.x


def design_of(problem):
    design = problem.driver.reliability.design
    return np.concatenate(
        [design[f"flight.{n}"].ravel() for n in ("t_duration", "controls:thrust")]
    )


@pytest.mark.slow
def test_beta_is_that_of_an_independent_simulation(solved):
    design = design_of(solved[0])
    assert min(margin(design, [0, 0], mode) for mode in (0, 1)) > 0
    beta = [np.linalg.norm(design_point(design, mode)) for mode in (0, 1)]
    # What is left is the error of the collocation grid.
    assert solved[0].driver.reliability.beta == pytest.approx(beta, abs=2e-3)
    assert beta == pytest.approx([3, 3], abs=2e-3)


@pytest.mark.slow
def test_no_other_program_burns_less(solved):
    """Optimize from the study's start, at the worst points of the last design, until they rest."""
    scaled, points = np.array([1, 2.5, 2.5, 2.5]), [[3, 0], [-3, 0]]

    def margins(scaled):
        return [margin(scaled * SCALE, points[mode], mode) for mode in (0, 1)]

    for _ in range(3):
        found = optimize.minimize(
            lambda scaled: -fly(scaled * SCALE)[2] / 10,
            scaled,
            method="SLSQP",
            bounds=[(0.4, 1.8), *[(0, 6)] * 3],
            constraints={"type": "ineq", "fun": margins},
            tol=1e-8,
        )
        assert found.success
        scaled = found.x
        points = [design_point(scaled * SCALE, mode) for mode in (0, 1)]
        points = [3 * point / np.linalg.norm(point) for point in points]
    design = design_of(solved[0])
    assert 150 - fly(design)[2] == pytest.approx(150 - fly(scaled * SCALE)[2], rel=2e-4)
    # Bounds hold only at the nodes of a control, and a rocket cannot pull.
    assert np.polyval(np.polyfit([0, 0.5, 1], design[1:], 2), np.linspace(0, 1)).min() > -1e-6


def test_the_study_leaves_no_files(solved):
    assert not list(solved[1].iterdir())


@pytest.mark.slow
def test_collocated_states_cannot_pass_for_a_reliable_design(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = study.build(solve_segments=False)
    assert not problem.run_driver().success
    states = [f"flight.states:{name}" for name in ("h", "v", "m", "heat")]
    assert f"solve_for={states}" in problem.driver.reliability.message


def test_without_dymos_the_study_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "dymos", None)
    with pytest.raises(SystemExit, match=r'pip install "omrel\[dymos\]"'):
        runpy.run_path(find_spec("problems.trajectory").origin, run_name="__main__")
