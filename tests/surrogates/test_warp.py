"""The warp, against SciPy's Box–Cox transform and against differences."""

import numpy as np
import pytest
from scipy import special

from omrel.surrogates.warp import IDENTITY, LOGARITHM, Warp

SEEN, FAR = np.array([-0.4, 0.1, 0.9]), np.linspace(-60, 60, 41)
EVERY_SHAPE = pytest.mark.parametrize("shape", [LOGARITHM, -1.0, 0.5, 2.0])
EITHER_WAY = pytest.mark.parametrize("rate", [1.0, -0.7])


@EVERY_SHAPE
@EITHER_WAY
def test_over_its_runs_it_is_a_box_cox_power(rate, shape):
    warped, slopes = Warp.over(SEEN, rate, shape).forward(SEEN)
    assert warped == pytest.approx(special.boxcox1p(rate * SEEN, shape) / rate)
    assert slopes == pytest.approx((1 + rate * SEEN) ** (shape - 1))


@EVERY_SHAPE
@EITHER_WAY
def test_past_its_pole_it_still_rises_and_can_be_undone(rate, shape):
    warp = Warp.over(SEEN, rate, shape)
    warped, slopes = warp.forward(FAR)
    assert (np.diff(warped) > 0).all()
    assert slopes == pytest.approx((warp.forward(FAR + 1e-6)[0] - warped) / 1e-6, rel=1e-4)
    back, back_slopes = warp.inverse(warped)
    assert back == pytest.approx(FAR)
    assert back_slopes == pytest.approx(1 / slopes)


def test_an_odd_warp_is_a_logarithm_in_both_tails_and_can_be_undone():
    warp = IDENTITY._replace(rate=np.array(4.0), is_odd=True)
    warped, slopes = warp.forward(FAR)
    assert warped[[0, -1]] == pytest.approx(np.array([-1, 1]) * np.log(480) / 4)
    assert slopes == pytest.approx((warp.forward(FAR + 1e-6)[0] - warped) / 1e-6, rel=1e-4)
    assert np.array(warp.inverse(warped)) == pytest.approx(np.array([FAR, 1 / slopes]))


def test_zero_stays_zero_though_no_run_lies_near_it():
    assert Warp.over(np.array([500.0, 900.0]), 1.0, LOGARITHM).forward(np.zeros(1)) == (0, 1)


@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_the_identity_changes_nothing_in_any_units(scale):
    assert IDENTITY.forward(scale * FAR)[0] / scale == pytest.approx(FAR, rel=1e-14)
