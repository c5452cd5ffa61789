"""What the studies on outside packages are held to. Nothing here uses omrel."""

import re
from contextlib import contextmanager

import numpy as np
import pytest

from tests.test_docs import ROOT


@contextmanager
def counting(component):
    """A list that grows with each run of a component, which must be outside any solver's loop."""
    runs, compute = [], component.compute
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(component, "compute", lambda *vectors: runs.append(compute(*vectors)))
        yield runs


def assert_cheap(name, runs, stock_runs, floor=40):
    print(f"\n{name}: {runs} runs, where the stock driver takes {stock_runs}")
    assert min(runs, stock_runs) > 2  # or the count has missed them
    assert runs <= max(3 * stock_runs, floor)


def lognormal(mean, cov, u):
    sigma = np.sqrt(np.log1p(cov**2))
    return mean * np.exp(sigma * u - sigma**2 / 2)


def linearized(margins, u, step=0.01):
    values = margins(u)
    return values, np.transpose([margins(u + step * e) - values for e in np.eye(u.size)]) / step


def near_indices(margins, size, reach, leeway):
    """The sorted β of the modes that are within `reach`, by Hasofer and Lind's iteration.

    A mode is searched if its tangent at the origin comes within `leeway` times that distance.
    """
    at_origin = linearized(margins, np.zeros(size))
    assert (at_origin[0] > 0).all()
    indices = []
    for mode in np.flatnonzero(
        at_origin[0] < leeway * reach * np.linalg.norm(at_origin[1], axis=1)
    ):
        u, (values, slopes) = np.zeros(size), at_origin
        for _ in range(30):
            last, slope = u, slopes[mode]
            u = slope * (slope @ u - values[mode]) / (slope @ slope)
            if np.linalg.norm(u - last) < 0.01:
                break
            values, slopes = linearized(margins, u)
        else:
            pytest.fail(f"The reference did not converge for mode {mode}.")
        indices.append(np.linalg.norm(u))
    return sorted(index for index in indices if index < reach)


def assert_confirmed(result, margins, target, leeway=5):
    indices = near_indices(margins, len(result.variables), target + 0.2, leeway)
    assert indices[0] == pytest.approx(target, abs=5e-3)
    assert np.sort(result.beta)[: len(indices)] == pytest.approx(indices, abs=5e-3)


def closer(problem, unknowns, equalities):
    """A function that solves the equalities by Newton's method, on OpenMDAO's own totals.

    `unknowns` maps design variables to the elements that are solved, among those declared.
    """
    problem.run_model()
    driver, variables = problem.driver, problem.model.get_design_vars()
    constraints, is_solved = problem.model.get_constraints(), []
    for name, elements in unknowns.items():
        is_solved.append(np.zeros(variables[name]["size"], dtype=bool))
        is_solved[-1][elements] = True
    targets = np.concatenate(
        [np.resize(constraints[n]["equals"], constraints[n]["size"]) for n in equalities]
    )

    def close():
        for _ in range(30):
            problem.run_model()
            values = driver.get_constraint_values(driver_scaling=False)
            jacobian = problem.compute_totals(equalities, list(unknowns), "array")
            residuals = np.concatenate([values[name] for name in equalities]) - targets
            steps, sizes = np.linalg.solve(jacobian[:, np.concatenate(is_solved)], residuals), []
            for name, mask in zip(unknowns, is_solved, strict=True):
                step, steps = np.split(steps, [mask.sum()])
                sizes.append(_move(problem, variables[name], mask, -step))
            if max(sizes) < 1e-9:
                return
        pytest.fail("The reference did not solve the equalities.")

    return close


def _move(problem, variable, mask, step):
    """Give the step's size, relative to the variable's."""
    name, units, declared = variable["source"], variable["units"], variable["indices"]
    values = problem.get_val(name, units=units).copy()
    places = np.arange(values.size).reshape(values.shape)
    places = (places if declared is None else declared.indexed_val(places)).ravel()
    values.flat[places[mask]] += step
    problem.set_val(name, values, units=units)
    return np.abs(step).max(initial=0) / (1 + np.abs(values).max())


def recipe(package, page="existing-model.md", **names):
    """The problem that the manual's recipe for this package leaves, given these names."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    (code,) = re.findall(rf"<!-- needs {package} -->\n```python\n(.*?)^```", text, re.S | re.M)
    exec(code, names)
    return names["prob"]
