"""The reliability index approach."""

from typing import Any

from omrel.arrays import Array
from omrel.constraints.component import DesignComponent
from omrel.constraints.searches import IndexSearch, finite_beta, finite_beta_gradient
from omrel.models.design_model import LimitStatesAt


class RIAConstraint(DesignComponent):
    """Outputs `beta`, each mode's reliability index by FORM, at most 37.5 in size.

    Its inputs are the model's design variables, with a colon for each dot in a name, and it has
    derivatives by them. A search that fails raises OpenMDAO's `AnalysisError`.

    Parameters
    ----------
    model : UncertainModel
        With the design variables named in its `design`.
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
    >>> _ = prob.model.add_subsystem("safety", omrel.RIAConstraint(model=model))
    >>> prob.setup().run_model()
    >>> print(prob["safety.beta"].round(3))
    [3.]
    """

    _own_names: tuple[str, ...] = ("beta",)

    def _add_outputs(self, starts: Array | None) -> None:
        self._index_search = IndexSearch(
            self._model, self._modes, self.options["tolerance"], starts
        )
        self.add_output("beta", shape=len(self._modes))
        self.declare_partials("beta", self._design_names)

    def _search(self, states: LimitStatesAt, inputs: Any) -> None:
        self._found = self._index_search.solve(states)

    def compute(self, inputs: Any, outputs: Any) -> None:
        self._solve(inputs)
        outputs["beta"] = finite_beta(self._found)

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        states = self._solve(inputs)
        self._set_partials(partials, "beta", finite_beta_gradient(states, self._found))
