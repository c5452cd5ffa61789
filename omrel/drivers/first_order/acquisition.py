"""Runs the true model where the surrogate's error could change the next step.

The candidates are each branch's worst point, and the means. What is at stake at each is the square
of its posterior standard deviation over the error that it can bear.
"""

import numpy as np

from omrel.arrays import (
    Array,
    Indices,
    Mask,
    combined,
    generic_directions,
    longest,
    norm,
    spaced,
    tangent,
    unit,
)
from omrel.drivers.constants import CONFIDENCE, NEAR, NEGLIGIBLE, NOTABLE
from omrel.drivers.first_order import constants as const
from omrel.drivers.first_order.estimate import Estimate
from omrel.models.surrogate import CARRIES, Surrogate, TrueBranches
from omrel.surrogates.acquisition import Stakes, most_variance_reducing
from omrel.surrogates.covariance import squared_distances


def stakes(estimate: Estimate, step: Array) -> Array:
    """Weigh the variance of each output of `estimate.posterior`, after this step of the design."""
    margins, count, given = estimate.margins, estimate.count, estimate.tolerances
    rows, room = margins.deterministic, estimate.room(NEGLIGIBLE)
    change = combined(margins.jacobian(estimate.design) * step / margins.size)
    # While one branch still changes much, so may the others.
    of_branches = const.BEARABLE_ERROR * change[:count][room < NEAR].max(initial=0.0)
    of_objective = combined(margins.start.gradients[0] * step) / estimate.objective_scale
    # The objective and the equalities have no margin that would forgive an error.
    smooth = const.BEARABLE_ERROR**2 * np.append(of_objective, change[rows])
    smooth += np.append(given.gain / CONFIDENCE, margins.allowed[rows])
    slack = np.concatenate([room, [0.0], estimate.surplus[rows] * ~margins.is_equality[rows]])
    bearable = np.append(np.full(count, of_branches + given.margin / 2 + given.noise), smooth)
    bearable += np.where(slack > 0, slack / CONFIDENCE, -slack * const.BEARABLE_ERROR)
    return np.asarray((estimate.posterior.std / bearable) ** 2)


def choose(estimate: Estimate, stake: Array, most: int, bearable: float = 1.0) -> Indices:
    """Pick the outputs whose points are to be run. A run serves the points that lie near it."""
    rows = np.sort(np.argsort(-stake, kind="stable")[: const.MOST_CANDIDATES])
    rows, count = rows[stake[rows] > bearable], estimate.count
    shared = const.SHARED_RUN * estimate.surrogate.memory.shares_runs
    branches = rows[rows < count]
    points, is_served = estimate.posterior.points[branches], np.ones((rows.size, rows.size))
    is_served[: branches.size] = is_served[:, : branches.size] = 0.0
    for at, point in enumerate(points):
        is_served[at, : branches.size] = norm(points - point) < shared
        is_served[at, at] = 1.0
    processes = [Stakes(stake[rows], is_served)]
    return np.asarray(rows[most_variance_reducing(processes, stake[rows], most, bearable)])


def stride(estimate: Estimate, step: Array) -> float:
    """Measure a step in standard deviations of the inputs."""
    wires = estimate.surrogate.space.design_wires
    return longest(step / wires.scale / estimate.surrogate.scales.spread[wires.slots])


def run_at(estimate: Estimate, outputs: Indices, is_aside: bool = False) -> bool:
    """Run the points of these outputs of `estimate.posterior`, and say whether any was new."""
    memory, nominal = estimate.surrogate.memory, estimate.margins.nominal
    true, before = TrueBranches(estimate.surrogate, CARRIES).at(estimate.design), memory.answers
    branches = outputs[outputs < estimate.count]
    points, varies = estimate.posterior.points[branches], true.joint.varies
    if branches.size:  # Points that all but coincide take one run, with a gradient for each.
        spacing = const.ASIDE if is_aside else estimate.tolerances.design_point
        hosts = points[spaced(points, spacing)]
        points = hosts[squared_distances(points, hosts).argmin(axis=1)]
    if is_aside and varies.sum() > 1:
        aside = unit(tangent(generic_directions(1, varies.size)[0] * varies, unit(points)))
        points = points + const.ASIDE * aside * (norm(points) > 0)[:, None]
    for share in const.RETREAT ** np.arange(3):
        if branches.size:
            values = true.mode_values(share * points, branches)
            slopes = true.design_gradients(share * points, branches)
            has_failed: Mask = ~np.isfinite(values + slopes.sum(axis=1))
            branches, points = branches[has_failed], points[has_failed]
        if branches.size:
            nominal.values(true)  # This raises if the design itself cannot be run.
    if (outputs >= estimate.count).any():
        nominal.run(true)
    return memory.answers > before


def prediction_error(proposed: Estimate, found: Estimate) -> float:
    """Give the largest miss of a proposal's fits, by those that know the runs at its design.

    It is a share of the change that they foresaw from their nearest run, and of the room to spare.
    """
    old, new, count, margins = proposed.surrogate, found.surrogate, proposed.count, proposed.margins
    inputs, scale = proposed.posterior.inputs, proposed.output_units
    outputs, rows = np.arange(len(inputs)), margins.deterministic

    def predicted(fits: Surrogate) -> Array:
        """The fits may differ in their branches, so each gives the one that governs."""
        governing = fits.governing(inputs[:count], old.mode_of)
        return fits.predict(inputs, np.append(governing, outputs[count:] - outputs.size))[0]

    runs, before = old.nearest_runs(inputs, outputs), predicted(old)
    change = combined(old.predict(inputs, outputs)[1] * (inputs - runs))
    # At a free minimum the slope at the step's end is zero.
    change[count] = max(change[count], abs(old.predict(runs, outputs)[0] - before)[count])
    room = np.where(margins.is_held, proposed.room(NOTABLE).clip(0), np.inf) + const.USUAL_MISS
    slack = proposed.surplus[rows].clip(0) * ~margins.is_equality[rows] + NEGLIGIBLE
    # Far from the targets, the objective has not led the step.
    gain = np.inf if proposed.violation > 1 else 2 * proposed.tolerances.gain
    spare = np.hstack([room, gain, slack])
    return float((np.abs(predicted(new) - before) / (change + spare * scale)).max())
