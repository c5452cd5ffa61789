"""Rounded and noisy models. Right is the optimum without the noise, to a fraction of its size."""

import zlib
from dataclasses import replace

import numpy as np
import pytest

from tests.suite import CASES, build, design_of, runs_of, shortfall
from tests.suite.space import Space
from tests.support import solved

pytestmark = [
    pytest.mark.filterwarnings("ignore:The model's response"),
    pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DerivativesWarning"),
]
OPTIMA = {"cantilever": [2.448, 3.888], "youn-choi-system": [3.42, 3.4], "short-column": [8.67, 25]}


def coarse(name, kind, step):
    """`step` is in standard deviations: of each input, or of each limit state at the optimum."""
    case, design = CASES[name], np.array(OPTIMA[name], dtype=float)
    space, nominal = Space(case), case.nominal(design)
    steps = step * np.linalg.norm(space.linearized(design, np.zeros(space.size))[1], axis=1)
    grids = {n: step * (each.std or each.cov * nominal[n]) for n, each in case.random.items()}

    def formulas(**x):
        if any(map(np.iscomplexobj, x.values())):  # the derivatives are exact
            return case.formulas(**x)
        if kind == "rounded inputs":
            x |= {n: grid * np.round(x[n] / grid) for n, grid in grids.items()}
        objective, outputs = case.formulas(**x)
        if kind == "rounded outputs":
            return float(f"{objective:.5g}"), list(steps * np.round(outputs / steps))
        generator = np.random.default_rng(zlib.crc32(np.array(list(x.values())).tobytes()))
        noise = generator.uniform(-0.5, 0.5, steps.size) * kind.startswith("noise")
        return objective, list(outputs + steps * noise)

    return replace(case, formulas=formulas)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "step"), list(zip(OPTIMA, [0.05, 0.02, 0.1], strict=True)))
@pytest.mark.parametrize(
    ("kind", "derivatives", "most_runs"),
    [
        ("rounded inputs", "fd", 400),
        ("rounded outputs", "fd", 400),
        ("noise", "fd", 400),
        ("noise beside right derivatives", "exact", 70),
    ],
)
def test_the_design_is_safe_and_wastes_less_than_a_step(name, step, kind, derivatives, most_runs):
    problem, case = build(coarse(name, kind, step), derivatives), CASES[name]
    assert "missing or wrong" not in solved(problem).message
    assert -step < shortfall(case, design_of(problem)) < 0.2 * step
    assert case.objective(design_of(problem)) == pytest.approx(case.optimum, rel=0.15 * step)
    assert runs_of(problem) <= most_runs
