"""The reliability index approach."""

from typing import Any

from omrel.arrays import Array
from omrel.constraints.component import DesignComponent
from omrel.constraints.searches import IndexSearch, finite_beta, finite_beta_gradient
from omrel.models.design_model import LimitStatesAt


class RIAConstraint(DesignComponent):
    """Outputs `beta`, each mode's reliability index by FORM, at most 37.5 in size."""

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
