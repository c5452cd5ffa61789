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


def assert_cheap(name, runs, stock_runs):
    print(f"\n{name}: {runs} runs, where the stock driver takes {stock_runs}")
    assert min(runs, stock_runs) > 2  # or the count has missed them
    assert runs <= max(3 * stock_runs, 40)


def lognormal(mean, cov, u):
    sigma = np.sqrt(np.log1p(cov**2))
    return mean * np.exp(sigma * u - sigma**2 / 2)


def linearized(margins, u, step=0.01):
    values = margins(u)
    return values, np.transpose([margins(u + step * e) - values for e in np.eye(u.size)]) / step


def near_indices(margins, size, reach):
    """The sorted β of the modes that are within `reach`, by Hasofer and Lind's iteration.

    A mode is searched if its tangent at the origin comes within five times that distance.
    """
    at_origin = linearized(margins, np.zeros(size))
    assert (at_origin[0] > 0).all()
    indices = []
    for mode in np.flatnonzero(at_origin[0] < 5 * reach * np.linalg.norm(at_origin[1], axis=1)):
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


def assert_confirmed(result, margins, target):
    indices = near_indices(margins, len(result.variables), target + 0.2)
    assert indices[0] == pytest.approx(target, abs=5e-3)
    assert np.sort(result.beta)[: len(indices)] == pytest.approx(indices, abs=5e-3)


def recipe(package):
    """The problem that the manual's recipe for this package leaves."""
    page = (ROOT / "docs" / "existing-model.md").read_text(encoding="utf-8")
    (code,) = re.findall(rf"<!-- needs {package} -->\n```python\n(.*?)^```", page, re.S | re.M)
    names = {}
    exec(code, names)
    return names["prob"]
