"""OpenTURNS' FORM inside SciPy's SLSQP, as its users do reliability-based design.

Each search starts from that mode's last design point, and the gradients of β by the design come
from the design points at no further run. OpenTURNS gives no gradient of a system's bound, so that
arithmetic is omrel's.
"""

import time

import numpy as np
import openmdao.api as om
import openturns as ot
from scipy import optimize

from omrel.methods.systems.bounds import ditlevsen
from omrel.methods.systems.system import SystemIndex
from tests.benchmarks.peer_cases import PeerModel

# Tighter tolerances than these only cost more runs.
SETTINGS = [("AbdoRackwitz", 1e-2), ("AbdoRackwitz", 1e-3), ("SQP", 1e-3)]


def distribution_of(case):
    marginals = [ot.Normal()] * case.scattering + [
        ot.LogNormalMuSigma(p.mean, p.std).getDistribution()
        if p.is_lognormal
        else ot.Normal(p.mean, p.std)
        for p in case.parameters
    ]
    if not case.correlation:
        return ot.JointDistribution(marginals)
    # Exact here, since only normal variables are correlated.
    copula = ot.NormalCopula(ot.CorrelationMatrix(case.correlation_matrix()))
    return ot.JointDistribution(marginals, copula)


class Reliability:
    def __init__(self, model, search, tolerance):
        self._model, self._search, self._tolerance = model, search, tolerance
        self._distribution = distribution_of(model.case)
        self._to_physical = self._distribution.getInverseIsoProbabilisticTransformation()
        self._starts, self._known = [model.means] * model.modes, {}

    def constraints(self, design):
        """How far each β is above its target, and the gradients of that."""
        key, case = design.tobytes(), self._model.case
        if key not in self._known:
            found = [self._form(design, mode) for mode in range(self._model.modes)]
            beta, alpha, slopes = map(np.array, zip(*found, strict=True))
            excess = beta - case.beta
            if case.beta_system is not None:
                system = SystemIndex.of(ditlevsen(beta, alpha))
                if system.beta == -np.inf:  # the bound has reached one, and shows no way out
                    system = system._replace(
                        beta=beta.min(), by_beta=np.eye(beta.size)[beta.argmin()]
                    )
                excess = np.append(excess, system.beta - case.beta_system)
                slopes = np.vstack([slopes, system.by_beta @ slopes])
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


def solve(case, search, tolerance):
    ot.Log.Show(ot.Log.NONE)
    model, start = PeerModel(case), np.array(case.start, dtype=float)
    started, reliability = time.perf_counter(), Reliability(model, search, tolerance)
    scale = 10 / model.values(start, model.means)[0]
    try:
        result = optimize.minimize(
            lambda design: scale * model.values(design, model.means)[0],
            start,
            jac=lambda design: scale * model.gradients(design, model.means)[0][0],
            method="SLSQP",
            bounds=optimize.Bounds(model.lower, model.upper),
            constraints={
                "type": "ineq",
                "fun": lambda design: reliability.constraints(design)[0],
                "jac": lambda design: reliability.constraints(design)[1],
            },
            options={"ftol": 1e-4, "maxiter": 100},
        )
        design = result.x
    except (RuntimeError, TypeError, ValueError, om.AnalysisError):  # how OpenTURNS gives up
        design = None
    return model.outcome(f"{search}, {tolerance:g}", design, time.perf_counter() - started)
