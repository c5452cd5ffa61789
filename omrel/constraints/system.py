"""The system reliability index as a constraint."""

from typing import Any

import numpy as np

from omrel.arrays import Array
from omrel.constraints.component import as_analysis_error
from omrel.constraints.ria import RIAConstraint
from omrel.constraints.searches import finite_beta, finite_beta_gradient
from omrel.methods.systems.system import CERTAIN_FAILURE, FirstOrderSystem
from omrel.models.design_model import LimitStatesAt
from omrel.probability.normal import LARGEST_BETA


class SystemConstraint(RIAConstraint):
    """Outputs `beta_system`, from the upper bound on pf, and each mode's `beta`.

    Its inputs are the model's design variables, with a colon for each dot in a name, and it has
    derivatives by them. A search that fails raises OpenMDAO's `AnalysisError`.

    Parameters
    ----------
    model : UncertainModel
        With the design variables named in its `design`.
    system : series, parallel or k_of_n, optional
        How failed modes make a failed system. By default, any one does.
    method : {"ditlevsen", "multinormal", "independent"}
        How the modes are combined, as in `system_reliability`.
    tolerance : float
        How closely each point is found, in standard normal space. The default is 1e-8.

    Examples
    --------
    >>> import openmdao.api as om
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda area, load: {"high": area - load, "low": load - 1},
    ...     random={"load": omrel.Normal(4, 1)},
    ...     design={"area": 7.0},
    ... )
    >>> prob = om.Problem()
    >>> _ = prob.model.add_subsystem("safety", omrel.SystemConstraint(model=model))
    >>> prob.setup().run_model()
    >>> print(prob["safety.beta"].round(2), prob["safety.beta_system"].round(2))
    [3. 3.] [2.78]
    """

    _own_names = ("beta", "beta_system")
    _default_tolerance = 1e-8  # unlike β, the correlations carry a search's error to first order

    def initialize(self) -> None:
        super().initialize()
        self.options.declare(
            "system", default=None, recordable=False, desc="default: all in series"
        )
        self.options.declare("method", default="ditlevsen", types=str)

    def _add_outputs(self, starts: Array | None) -> None:
        super()._add_outputs(starts)
        system, method = self.options["system"], self.options["method"]
        self._system = FirstOrderSystem(system, self._mode_names, method)
        self.add_output("beta_system")
        self.declare_partials("beta_system", self._design_names)

    def _search(self, states: LimitStatesAt, inputs: Any) -> None:
        super()._search(states, inputs)
        self._beta_system = self._system.analyse(states, self._found).beta

    def compute(self, inputs: Any, outputs: Any) -> None:
        super().compute(inputs, outputs)
        if self._beta_system == -np.inf:  # the weakest mode still shows an optimizer the way
            weakest = self._system.weakest(self._found.beta)
            outputs["beta_system"] = CERTAIN_FAILURE + finite_beta(self._found)[weakest]
        else:
            outputs["beta_system"] = min(self._beta_system, LARGEST_BETA)

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        super().compute_partials(inputs, partials)
        states = self._solve(inputs)
        if self._beta_system == -np.inf:
            weakest = self._system.weakest(self._found.beta)
            gradient = finite_beta_gradient(states, self._found)[weakest]
        else:
            with as_analysis_error():
                gradient = self._system.design_gradient(states, self._found)
        self._set_partials(partials, "beta_system", gradient)
