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
    """Outputs `beta_system`, from the upper bound on pf, and each mode's `beta`."""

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
