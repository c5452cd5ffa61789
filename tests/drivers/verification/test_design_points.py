import numpy as np
import pytest

import omrel
from tests.support import problem_of, solved

RANDOM = {name: omrel.Normal(1, 0.1) for name in ("load", "wind", "snow", "ice", "heat")}


def with_wind_modes(count):
    """The load sizes it, at 1.3. The other modes have a β of 4 to 4.5, and fail much alike."""
    betas = np.linspace(4, 4.5, count)
    limits = 1 + 0.1 * betas
    formulas = ["f = size", "g = size - load"]
    formulas += [f"w{at} = size / 1.3 * {limit} - wind" for at, limit in enumerate(limits)]
    formulas += ["unused = snow + ice + heat"]
    modes = ["g", *(f"w{at}" for at in range(count))]
    options = {"random": RANDOM, "beta": 3, "derivatives": "fd"}
    return solved(problem_of(formulas, {"size": (0.5, 2, 9)}, modes, **options)), betas


def test_modes_that_fail_alike_share_their_differences():
    (few, _), (many, betas) = with_wind_modes(2), with_wind_modes(10)
    assert many.beta == pytest.approx([3, *betas], abs=5e-3)
    assert many.runs <= few.runs + 8
