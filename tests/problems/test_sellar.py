import numpy as np
import pytest
from scipy import optimize

from problems import sellar

SIGMA = np.sqrt(np.log1p(0.1**2))


def feedforward(u):
    return np.exp(SIGMA * u - SIGMA**2 / 2)


def nearest(first_u, bounds):
    """The least ‖u‖ on a curve that gives one coordinate by the other."""
    found = optimize.minimize_scalar(
        lambda u: np.hypot(first_u(u), u), bounds=bounds, options={"xatol": 1e-9}
    )
    return found.fun


def beta_of_y1(x, z1, z2):
    """Where y1 = 3.16 the loop is open, and the first discipline gives the feedback outright."""

    def first_u(u):
        y2 = feedforward(u) * 3.16**0.5 + z1 + z2
        return ((z1**2 + z2 + x - 3.16) / y2 - 0.2) / 0.02

    return np.sign(first_u(0)) * nearest(first_u, (-10, 30))


def beta_of_y2(x, z1, z2):
    def first_u(u):
        y1 = ((24 - z1 - z2) / feedforward(u)) ** 2
        return ((z1**2 + z2 + x - y1) / 24 - 0.2) / 0.02

    return nearest(first_u, (15, 37))


def cost(x, z1, z2):
    """At the means the coupling is a quadratic in √y1."""
    root = -0.1 + np.sqrt(0.01 + z1**2 + z2 + x - 0.2 * (z1 + z2))
    return x**2 + z2 + root**2 + np.exp(-(root + z1 + z2))


@pytest.fixture(scope="module")
def best():
    found = optimize.minimize(
        lambda design: cost(*design),
        [0.5, 2.2, 0.5],
        method="SLSQP",
        bounds=[(0, 10), (1, 10), (0, 10)],
        constraints={"type": "ineq", "fun": lambda design: beta_of_y1(*design) - 3},
        tol=1e-9,
    )
    assert found.success
    return found


@pytest.mark.parametrize("options", [{}, {"formulation": "ria"}, {"derivatives": "fd"}], ids=str)
def test_the_optimum_is_that_of_the_decoupled_equations(options, best):
    problem = sellar.build(**options)
    assert problem.run_driver().success
    design = np.r_[problem.get_val("x"), problem.get_val("z")]
    beta = [beta_of_y1(*design), beta_of_y2(*design)]
    assert beta[0] >= 3
    result = problem.driver.reliability
    assert result.beta[0] == pytest.approx(beta[0], abs=1e-4)
    assert result.converged.tolist() == [True, False] and 3 < result.beta[1] < beta[1]
    assert problem.get_val("cost") == pytest.approx(cost(*design), rel=1e-9)
    assert problem.get_val("cost") == pytest.approx(best.fun, rel=1e-4)


def test_the_study_prints_its_optimum_and_leaves_no_files(best, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sellar.main()
    printed = capsys.readouterr().out.split("cost = ")[1].split()[0]
    assert float(printed) == pytest.approx(best.fun, rel=1e-4)
    assert not list(tmp_path.iterdir())
