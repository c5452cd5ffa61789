"""Gradients that run over the design, then each variable's mean, and then each one's std."""

import numpy as np

from omrel.arrays import Array, Indices
from omrel.drivers.first_order.margins import Margins
from omrel.drivers.objectives.scatter import ScatterCost
from omrel.models.design_model import LimitStatesAt
from omrel.probability.marginals.marginal import Marginal


class WithMoments(LimitStatesAt):
    """The moments as further design variables, so that whatever follows a design follows them."""

    def design_gradients(self, points: Array, modes: Indices) -> Array:
        by_input, by_physical = self._gradients(points, modes, True)
        by_design = self.place.design_gradient(points, by_input, by_physical)
        return np.hstack([by_design, *self.joint.moment_gradients(points, by_physical)])

    def nominal_gradients(self, margins: Margins) -> Array:
        """Differentiate the objective, with any statistic, and the deterministic constraints."""
        place, count, nominal = self.place, self.dimension, margins.nominal
        points = np.tile(place.nominal, (len(nominal.channels), 1))
        by_input = self.model.channel_gradients(points, nominal.channels, place, True)
        by_input = nominal.by_output[:, None] * by_input
        by_value = place.physical_gradient(by_input)[:, :count]
        shifts = np.hstack([_nominal_by_moments(each) for each in self.joint.marginals])
        rows = np.hstack([place.nominal_design_gradient(by_input), *(by_value * shifts[:, None])])
        for term in margins.terms:
            if isinstance(term, ScatterCost):
                by_design = rows[0, : place.design.size] + term.gradients(self)[0]
                rows[0] = np.append(by_design, term.precise(place).by_moments())
        return rows


def _nominal_by_moments(marginal: Marginal) -> Array:
    """The mean of a cut distribution is not the one that was given, and moves with the std too."""
    if marginal.is_location_scale:
        return np.outer([1.0, 0.0], np.ones_like(marginal.std))
    return np.array(marginal.differenced(lambda moved: moved.nominal))
