"""What the constraint components share: the design as inputs, and errors that drivers know."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import openmdao.api as om

from omrel.arrays import Array, Indices
from omrel.errors import ConvergenceError, InputError, ModelError, check_positive
from omrel.models.design_model import DesignModel, LimitStatesAt
from omrel.models.uncertain_model import UncertainModel
from omrel.runs.evaluator import Port


class Selection:
    """It holds some modes of a model or a surrogate, as the driver hands them to a component.

    The component then has the one input `design`, the flat vector of all design variables.
    """

    def __init__(self, model: DesignModel, modes: Indices, starts: Array) -> None:
        self.model, self.modes, self.starts = model, modes, starts


class DesignComponent(om.ExplicitComponent):
    """Its inputs are the model's design variables. A dot in a name becomes a colon."""

    _default_tolerance = 1e-6
    _own_names: tuple[str, ...]

    def initialize(self) -> None:
        self.options.declare("model", recordable=False, desc="an UncertainModel with a design")
        self.options.declare(
            "tolerance",
            default=self._default_tolerance,
            desc="on the design points, in standard normal space",
        )

    def setup(self) -> None:
        given = self.options["model"]
        if not isinstance(given, UncertainModel | Selection):
            raise InputError(f"model must be an omrel.UncertainModel, not {given!r}.")
        check_positive("tolerance", self.options["tolerance"])
        selection = given if isinstance(given, Selection) else None
        self._model = given.model if isinstance(given, Selection) else given._true
        space = self._model.space
        if not space.design:
            raise InputError("The model has no design variables. Name them in design=.")
        space.require_continuous()
        design = space.design_vector()
        whole = [Port("design", design.shape, np.arange(design.size))]
        ports, self._design_names = whole if selection else space.design, []
        self._cuts = np.cumsum([port.slots.size for port in ports])
        for port, value in zip(ports, np.split(design, self._cuts), strict=False):
            if port.name in self._own_names:
                raise InputError(f"The design variable '{port.name}' clashes with an output here.")
            self._design_names.append(port.name.replace(".", ":"))
            shape = port.shape or (1,)
            self.add_input(self._design_names[-1], value.reshape(shape), units=port.units)
        self._mode_names = () if selection else self._model.at(design).modes
        self._modes = selection.modes if selection else np.arange(len(self._mode_names))
        self._solved_for: object = None
        self._add_outputs(selection.starts if selection else None)

    @abstractmethod
    def _add_outputs(self, starts: Array | None) -> None: ...

    @abstractmethod
    def _search(self, states: LimitStatesAt, inputs: Any) -> None: ...

    def _solve(self, inputs: Any) -> LimitStatesAt:
        """Search unless the last search was for these very inputs, of this very model."""
        key = (inputs.asarray().tobytes(), self._model.refresh())
        if key != self._solved_for:
            self._solved_for = None
            design = np.concatenate([inputs[name].ravel() for name in self._design_names])
            if np.iscomplexobj(design):
                raise InputError("A search cannot take a complex step. Use method='fd'.")
            with as_analysis_error():
                self._states = self._model.at(design)
                self._search(self._states, inputs)
            self._solved_for = key
        return self._states

    def _set_partials(self, partials: Any, output: str, by_design: Array) -> None:
        if not np.isfinite(by_design).all():
            raise om.AnalysisError(f"The model's derivatives failed, so '{output}' has none.")
        blocks = np.split(np.atleast_2d(by_design), self._cuts, axis=1)
        for name, block in zip(self._design_names, blocks, strict=False):
            partials[output, name] = block


class SearchFailure(om.AnalysisError):
    """This AnalysisError keeps its cause when OpenMDAO rebuilds it with a longer message."""

    def cause(self) -> ConvergenceError | ModelError | None:
        error: BaseException | None = self
        while error is not None and not isinstance(error, ConvergenceError | ModelError):
            error = error.__cause__ or error.__context__
        return error


@contextmanager
def as_analysis_error() -> Iterator[None]:
    try:
        yield
    except (ConvergenceError, ModelError) as error:
        raise SearchFailure(str(error)) from error
