"""The model as active learning sees it while the design moves, with the study's runs in hand."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from omrel.arrays import Array, Indices, norm, spaced
from omrel.drivers.calibration.constants import FEATURE_UNIT
from omrel.drivers.constants import ROUNDING
from omrel.methods.active.experiment import Experiment, scales_of
from omrel.models.design_model import LimitStatesAt
from omrel.models.memory import Memory
from omrel.runs.store import RunStore
from omrel.surrogates.frame import Frame, Scales
from omrel.surrogates.runs import Runs


@dataclass
class Meter:
    """Counts the runs and gradients that sampling takes."""

    store: RunStore
    runs: int = 0
    gradients: int = 0

    @contextmanager
    def counting(self) -> Iterator[None]:
        runs, gradients = self.store.runs, self.store.gradients
        try:
            yield
        finally:
            self.runs += self.store.runs - runs
            self.gradients += self.store.gradients - gradients


class DesignExperiment(Experiment):
    """Its features are the random variables, and then the design variables that are none of them.

    A design variable that scatters needs no feature: it moves the runs through its random one.
    """

    states: LimitStatesAt
    takes_differences = False  # It does only while this is set, since each is a run.

    def __init__(
        self, memory: Memory, design: Array, meter: Meter, units: Array, is_fixed: bool
    ) -> None:
        """`units` are steps of the design variables that the limit states clearly feel.

        One that `is_fixed` knows only the runs of this design, and has no features for it.
        """
        super().__init__(memory.at(design), np.arange(len(memory.modes.names)))
        self._memory, self._meter, self._units = memory, meter, units
        space = memory.space
        is_variable = space.scattering < self.dimension  # The others are points of a field.
        self._scattered = space.scattered[is_variable]
        self._held: Indices = np.setdiff1d(np.arange(design.size), self._scattered)
        self._held = self._held[:0] if is_fixed else self._held
        self.design, self.is_fixed = design, is_fixed

    def at(self, design: Array) -> "DesignExperiment":
        return DesignExperiment(self._memory, design, self._meter, self._units, self.is_fixed)

    def features(self, points: Array) -> Array:
        held = np.tile(self.design[self._held], (len(points), 1))
        return np.hstack([super().features(points), held])

    def scatter(self) -> Array:
        return np.append(super().scatter(), np.zeros(self._held.size))

    def frame(self) -> Frame:
        space, (spread, sign, _) = self._memory.space, scales_of(self.states.joint)
        is_variable = space.scattering < self.dimension
        own, steps = space.scattering[is_variable], self._units[self._scattered]
        steps = steps * np.abs(self._mean_by_design[is_variable])
        spread[own] = np.maximum(spread[own] * self.states.joint.varies[own], steps)
        signs = 1.0 * (space.lower >= 0) - (space.upper <= 0)
        scales = Scales(
            np.append(spread, self._units[self._held]), np.append(sign, signs[self._held])
        )
        return scales.about(self.features(np.zeros((1, self.dimension)))[0])

    @property
    def _mean_by_design(self) -> Array:
        space = self._memory.space
        return np.asarray(space.mean_by_design / space.design_wires.scale[space.scattered])

    def design_gradient(self, points: Array, by_feature: Array) -> Array:
        """Differentiate by the design at fixed u."""
        place = self.states.place
        by_element = np.zeros((len(points), place.space.random.element_count))
        by_element[:, : self.dimension] = by_feature[:, : self.dimension]
        result = place.design_gradient(
            points, np.zeros((len(points), place.nominal.size)), by_element
        )
        result[:, self._held] = by_feature[:, self.dimension :]
        return result

    def run(self, points: Array) -> Runs:
        inputs, memory = self.states.inputs(points), self._memory
        with self._meter.counting():
            if memory.has_costly_gradients and not self.takes_differences:
                memory.outputs(inputs)
            else:
                memory.learn(inputs, self.states.place)
        return self._recalled(inputs, points, self.features(points))

    def in_hand(self, reach: float) -> Runs:
        """Give the study's runs within `reach` units, spread out, with gradients first."""
        place, frame, inputs = self.states.place, self.frame(), self._memory.points[::-1]
        physical, wires = place.physical(inputs), place.space.design_wires
        features = np.hstack([physical, wires.read(inputs)[:, self._held]])
        places = (features - frame.anchor) / frame.unit
        # The modes of a random field cannot stand for every input, such as its mean.
        scatter = place.random_spreads
        misfit = np.abs(place.inputs(physical) - inputs)
        is_usable = (misfit <= ROUNDING**0.5 * scatter)[:, (scatter > 0) | self.is_fixed].all(
            axis=1
        )
        rows = np.flatnonzero(is_usable & (norm(places) < reach))
        points = self.states.joint.to_standard(physical[rows])
        runs = self._recalled(inputs[rows], points, features[rows])
        order = np.argsort(np.isnan(runs.gradients).all(axis=(1, 2)), kind="stable")
        return runs.take(order[spaced(places[rows][order], FEATURE_UNIT)])

    def _recalled(self, inputs: Array, points: Array, features: Array) -> Runs:
        states, count = self.states, self.modes.size
        outputs, by_input = self._memory.recalled(inputs, self.modes)
        bounds = states.joint.elements(features[:, : self.dimension])
        values = self._memory.modes.margins(outputs, bounds[:, self._memory.modes.variable])
        each = points.repeat(count, axis=0)
        by_input, by_element = states.of_margins(
            by_input.reshape(-1, inputs.shape[1]), np.tile(self.modes, len(inputs))
        )
        by_held = states.place.design_gradient(each, by_input, by_element)[:, self._held]
        gradients = np.hstack([states.joint.variable_gradient(each, by_element), by_held])
        gradients[np.isnan(by_input).any(axis=1)] = np.nan
        return Runs(features, values, gradients.reshape(len(inputs), count, features.shape[1]))
