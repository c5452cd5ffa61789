"""The performance measure approach."""

from typing import Any

import numpy as np

from omrel.arrays import Array
from omrel.constraints.component import DesignComponent
from omrel.constraints.searches import PerformanceSearch
from omrel.errors import InputError
from omrel.methods.first_order.mean_value import SEARCHES
from omrel.methods.targets import complete_targets
from omrel.models.design_model import LimitStatesAt


class PMAConstraint(DesignComponent):
    """Outputs `performance`, each mode's least g at its target index. It is safe at ≥ 0.

    Its inputs are the model's design variables, with a colon for each dot in a name, and it has
    derivatives by them. A search that fails raises OpenMDAO's `AnalysisError`.

    Parameters
    ----------
    model : UncertainModel
        With the design variables named in its `design`.
    beta_target : float, array_like or dict
        The target of all modes, of each, or by limit state. It is also an input of that name.
    search : {"hmv", "amv", "cmv"}
        As in `inverse_form`.
    tolerance : float
        How closely each point is found, in standard normal space. The default is 1e-6.

    Examples
    --------
    >>> import openmdao.api as om
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda area, load: {"margin": area - load},
    ...     random={"load": omrel.Normal(4, 1)},
    ...     design={"area": 7.0},
    ... )
    >>> prob = om.Problem()
    >>> _ = prob.model.add_subsystem("safety", omrel.PMAConstraint(model=model, beta_target=2))
    >>> prob.setup().run_model()
    >>> print(prob["safety.performance"].round(3))
    [1.]
    """

    _own_names = ("performance", "beta_target")

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("beta_target", default=None, desc="the input's first value")
        self.options.declare("search", default="hmv", values=SEARCHES)

    def _add_outputs(self, starts: Array | None) -> None:
        targets = self.options["beta_target"]
        if targets is None:
            raise InputError("PMAConstraint needs a target. Give beta_target.")
        if self._mode_names:  # the driver's own targets need no check
            targets = complete_targets("beta_target", targets, self._mode_names)
        self._performance_search = PerformanceSearch(
            self._model, self._modes, self.options["tolerance"], starts
        )
        diagonal = np.arange(len(self._modes))
        self.add_input("beta_target", targets)
        self.add_output("performance", shape=len(self._modes))
        self.declare_partials("performance", self._design_names)
        self.declare_partials("performance", "beta_target", rows=diagonal, cols=diagonal)

    def _search(self, states: LimitStatesAt, inputs: Any) -> None:
        self._found = self._performance_search.solve(
            states, inputs["beta_target"].copy(), self.options["search"]
        )

    def compute(self, inputs: Any, outputs: Any) -> None:
        self._solve(inputs)
        outputs["performance"] = self._found.values

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        by_design = self._solve(inputs).design_gradients(self._found.points, self._modes)
        self._set_partials(partials, "performance", by_design)
        partials["performance", "beta_target"] = -self._found.slope
