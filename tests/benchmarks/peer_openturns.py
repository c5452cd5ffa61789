"""OpenTURNS' FORM inside SciPy's SLSQP, as its users do reliability-based design.

Each search starts from that mode's last design point, and the gradients of β by the design come
from the design points at no further run. OpenTURNS gives no gradient of a system's bound, so that
arithmetic is the suite's.
"""

import numpy as np
import openturns as ot
from scipy import optimize

from tests.benchmarks.peer_model import Outcome
from tests.suite.checks import DesignPoint, system_index
from tests.suite.space import spread

# Tighter tolerances than these only cost more runs.
SETTINGS = [("AbdoRackwitz", 1e-2), ("AbdoRackwitz", 1e-3), ("SQP", 1e-3)]
TAKES_SYSTEMS = True
_BY_MOMENTS = {
    "Normal": ot.Normal,
    "Lognormal": lambda *moments: ot.LogNormalMuSigma(*moments).getDistribution(),
    "Gumbel": lambda *moments: ot.GumbelMuSigma(*moments).getDistribution(),
    "Weibull": lambda *moments: ot.WeibullMinMuSigma(*moments).getDistribution(),
}


def distribution_of(model):
    marginals = [ot.Normal()] * len(model.scattering)
    marginals += [
        _BY_MOMENTS[p.family](p.mean, spread(p, p.mean)) for p in model.parameters.values()
    ]
    if not model.case.correlation:
        return ot.JointDistribution(marginals)
    # Exact here, since only normal variables are correlated.
    copula = ot.NormalCopula(ot.CorrelationMatrix(model.correlation_matrix()))
    return ot.JointDistribution(marginals, copula)


def system_of(beta, alpha):
    """The system's index, and its gradient by the modes' indices."""

    def index(values):
        found = system_index(list(map(DesignPoint, range(len(values)), values, alpha)))
        return found if np.isfinite(found) else values.min()  # a bound of one shows no way out

    return index(beta), optimize.approx_fprime(beta, index, 1e-6)


class Reliability:
    def __init__(self, model, search, tolerance):
        self._model, self._search, self._tolerance = model, search, tolerance
        self._distribution = distribution_of(model)
        self._to_physical = self._distribution.getInverseIsoProbabilisticTransformation()
        self._starts, self._known = [model.means] * model.modes, {}

    def constraints(self, design):
        """How far each β is above its target, and the gradients of that."""
        key, case = design.tobytes(), self._model.case
        if key not in self._known:
            found = [self._form(design, mode) for mode in range(self._model.modes)]
            beta, alpha, slopes = map(np.array, zip(*found, strict=True))
            excess = beta - (case.beta or 0.0)
            if case.beta_system is not None:
                system, by_beta = system_of(beta, alpha)
                excess = np.append(excess, system - case.beta_system)
                slopes = np.vstack([slopes, by_beta @ slopes])
            self._known[key] = excess, slopes
        return self._known[key]

    def _form(self, design, mode):
        model, row = self._model, mode + 1
        function = ot.PythonFunction(
            model.means.size,
            1,
            lambda x: [model.values(design, np.array(x))[row]],
            gradient=lambda x: model.gradients(design, np.array(x))[1][row][:, None].tolist(),
        )
        margin = ot.CompositeRandomVector(function, ot.RandomVector(self._distribution))
        result = self._solve(ot.ThresholdEvent(margin, ot.Less(), 0.0), self._starts[mode])
        point = self._starts[mode] = np.array(result.getPhysicalSpaceDesignPoint())
        u = result.getStandardSpaceDesignPoint()
        by_design, by_random = model.gradients(design, point)
        by_u = np.array(self._to_physical.gradient(u)) @ by_random[row]
        size = np.linalg.norm(by_u)
        return -(by_u @ np.array(u)) / size, -by_u / size, by_design[row] / size

    def _solve(self, event, start):
        solver = getattr(ot, self._search)()
        solver.setStartingPoint(start)
        for kind in ("Absolute", "Relative", "Residual", "Constraint"):
            getattr(solver, f"setMaximum{kind}Error")(self._tolerance)
        form = ot.FORM(solver, event)
        form.run()
        return form.getResult()


def solve(model, search, tolerance):
    ot.Log.Show(ot.Log.NONE)
    case, reliability = model.case, Reliability(model, search, tolerance)
    size, scale = model.sizes, 10 / abs(case.objective(case.start))
    try:
        result = optimize.minimize(
            lambda x: scale * model.values(x * size, model.means)[0],
            case.start / size,
            jac=lambda x: scale * size * model.gradients(x * size, model.means)[0][0],
            method="SLSQP",
            bounds=optimize.Bounds(*case.bounds / size),
            constraints={
                "type": "ineq",
                "fun": lambda x: reliability.constraints(x * size)[0],
                "jac": lambda x: size * reliability.constraints(x * size)[1],
            },
            options={"ftol": 1e-4, "maxiter": 100},
        )
        design = result.x * size
    except (RuntimeError, TypeError, ValueError):  # how OpenTURNS gives up
        design = None
    return Outcome(design, model.runs)
