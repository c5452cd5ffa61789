"""A rotor whose stress peaks in a narrow band of its speed. Right is a scan over that speed."""

import numpy as np
import pytest
from scipy import optimize

from tests.suite import Case, Random, Range, build, design_of
from tests.support import solved

SPEEDS = np.linspace(-6, 6, 60_001)  # in standard deviations


def resonance(speed, critical):
    r = speed / critical
    return 0.02 * r**2 / np.sqrt((1 - r**2) ** 2 + (0.02 * r) ** 2)


PEAKS = {
    "resonance": lambda size, speed: resonance(speed, 1.2),
    "notch": lambda size, speed: 0.6 * np.exp(-(((speed - 1.11) / 0.02) ** 2)),
    "a resonance that the design moves": lambda size, speed: resonance(speed, 1.26 * size**0.5),
    "one that it moves behind the mean": lambda size, speed: resonance(speed, 1.11 * size**0.5),
}


def stress(kind, size, speed):
    return (0.35 * speed**2 + PEAKS[kind](size, speed)) / size


def index(kind, size):
    strength = (stress(kind, size, 1 + 0.1 * SPEEDS) - 1) / 0.05
    return np.hypot(SPEEDS, strength.clip(max=0)).min()


def rotor(kind, **options):
    """The strength is a random bound, and a second mode is far from binding."""
    return Case(
        name=kind,
        formulas=lambda size, speed: (size, [stress(kind, size, speed), 0.2 * speed / size]),
        design={"size": Range(2.5, 0.3, 3)},
        random={"speed": Random("Normal", 1, 0.1), "strength": Random("Normal", 1, 0.05)},
        upper="strength",
        **options,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "target"), [*((kind, "beta") for kind in PEAKS), ("resonance", "beta_system")]
)
def test_the_design_withstands_or_avoids_the_band(kind, target):
    problem = build(rotor(kind, **{target: 3.0}))
    result, size = solved(problem), design_of(problem).item()
    assert result.beta[0] == pytest.approx(index(kind, size), abs=2e-3)
    best = optimize.brentq(lambda size: index(kind, size) - 3, 0.3, 3)
    assert index(kind, size) >= 3 and size == pytest.approx(best, rel=2e-3)


@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DerivativesWarning")
@pytest.mark.filterwarnings("ignore:The model's response")
def test_a_band_with_sheer_sides_is_never_a_false_success():
    def formulas(size, load):
        return size, [np.where(np.abs(load - 1.5) < 0.4 * (size < 4), -1.0, size - load)]

    design, random = {"size": Range(3.5, 1, 6)}, {"load": Random("Normal", 0, 1)}
    problem = build(Case(name="", formulas=formulas, design=design, random=random, beta=3), "fd")
    assert not problem.run_driver().success or design_of(problem).item() >= 4
