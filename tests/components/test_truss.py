import numpy as np
import openmdao.api as om
import pytest
from openmdao.utils.assert_utils import assert_check_partials

from components.truss import Geometry, Truss, cantilever_truss


def two_bars(fixed=((True, True), (True, True), (False, False))):
    geometry = Geometry(
        np.array([[0.0, 30], [0, 0], [40, 0]]), np.array([[0, 2], [1, 2]]), np.array(fixed)
    )
    return om.Problem(
        Truss(geometry=geometry, load=np.array([[0, 0], [0, 0], [0, -600.0]])), reports=False
    )


def test_a_determinate_truss_matches_statics():
    problem = two_bars().setup()
    problem.set_val("area", [2 * 6.4516, 4 * 6.4516], units="cm**2")
    problem.run_model()
    assert problem["stress"] == pytest.approx([1000 / 2, -800 / 4])
    assert problem["weight"] == pytest.approx(0.1 * (2 * 50 + 4 * 40))
    work = (1000**2 * 50 / 2 + 800**2 * 40 / 4) / 1e7
    assert problem["displacement"][2, 1] == pytest.approx(-work / 600)


def test_a_mechanism_is_refused():
    with pytest.raises(ValueError, match="mechanism"):
        two_bars(((True, True), (False, False), (False, False))).setup()


def test_partials():
    problem = om.Problem(cantilever_truss(3), reports=False).setup(force_alloc_complex=True)
    problem.set_val("area", np.linspace(1, 9, 15))
    problem.run_model()
    assert_check_partials(
        problem.check_partials(method="cs", out_stream=None), atol=1e-7, rtol=1e-8
    )
