"""A few runs that all modes share, to see whether any dips on the way to its worst point."""

import numpy as np

from omrel.arrays import Array, Indices, Mask, norm, ratio, unit
from omrel.drivers.first_order.estimate import Estimate
from omrel.drivers.verification import constants as const
from omrel.drivers.verification.counterexamples import runs_at
from omrel.methods.first_order.search import Searches


def lines(points: Array, binds: Mask) -> list[Array]:
    """Lay points on a line that takes each variable as far as any of `points` does.

    A second line is for the other side of a variable, where a point that `binds` lies that way.
    """
    if not len(points):
        return []
    radius = float(norm(points[binds] if binds.any() else points).max())
    ways = unit(points)
    ranked = np.abs(ways) + (binds[:, None] & (np.abs(ways) > const.LEADING))
    ahead = np.take_along_axis(ways, ranked.argmax(axis=0)[None], axis=0)[0]
    others = ways * (ways * ahead < 0)
    behind = np.take_along_axis(others, np.abs(others).argmax(axis=0)[None], axis=0)[0]
    ends = [ahead, behind] if (np.abs(others[binds]) > const.LEADING).any() else [ahead]
    count = min(int(np.ceil(radius / const.LINE_SPACING)) - 1, const.MOST_ON_A_LINE)
    return [np.outer(np.arange(1, count + 1) / (count + 1), radius * end) for end in ends if count]


def dips_along(estimate: Estimate, worst: Searches, lines: list[Array]) -> Mask:
    """Mark the branches of `worst` where a run lies below both the surrogate and its neighbours."""
    states, has_dip = estimate.states, np.zeros(len(worst.modes), dtype=bool)
    scans = [_along(estimate, worst.modes, states.joint.to_physical(line)) for line in lines]
    for line, (seen, expected, _) in zip(lines, scans, strict=True):
        if (is_low := (expected - seen > const.DIP * worst.slope).any(axis=1)).any():
            # Their slopes may show a piece, as of a table, that no other run has fallen on.
            estimate.surrogate.memory.learn(states.inputs(line[is_low]), states.place)
    for seen, expected, std in scans:
        misses = np.vstack([_miss_at_means(estimate, worst.modes), seen - expected])
        # Branches that tie in a rounded ridge lie above the mode all along the line.
        misses = np.pad(misses - misses.max(axis=0).clip(max=0), ((0, 1), (0, 0)))
        dips = np.minimum((misses[:-2] + misses[2:]) / 2, 0.0) - misses[1:-1]
        allowed = std * np.where(std > worst.slope, 3.0, 1.0)  # So poor a fit misjudges its error.
        # A peak that fails a safer mode is as much higher, and so are its flanks.
        allowed += const.DIP * np.maximum(worst.slope, seen / 3)
        has_dip |= (dips > allowed).any(axis=0)
    return has_dip


def _miss_at_means(estimate: Estimate, branches: Indices) -> Array:
    """The verdict needs that run in any case. A fit about the design point may be far off there."""
    surrogate, states = estimate.surrogate, estimate.states
    modes, means = surrogate.mode_of[branches], np.tile(states.place.nominal, (branches.size, 1))
    estimate.margins.nominal.values(surrogate.memory.at(estimate.design))  # It linearizes too.
    seen = surrogate.memory.true.at(estimate.design).nominal_values()[modes]
    expected = states.nominal_values()[surrogate.governing(means, modes)]
    return np.asarray(np.nan_to_num(seen - expected))


def turns_at_means(estimate: Estimate, worst: Searches) -> Mask:
    """Say whether a leading variable has lost its slope at the means, as before a band.

    The verdict makes that run in any case, so this is free unless it would take differences.
    """
    memory, place = estimate.surrogate.memory, estimate.states.place
    modes = estimate.surrogate.mode_of[worst.modes]
    if memory.has_costly_gradients or not memory.shares_runs:
        return np.zeros(modes.size, dtype=bool)
    there = estimate.surrogate.predict(estimate.states.inputs(worst.points), worst.modes)[1]
    here = memory.channel_gradients(np.tile(place.nominal, (modes.size, 1)), modes, place, True)
    there, here = there * place.random_spreads, here * place.random_spreads
    is_leading = np.abs(there) > const.LEADING * norm(there)[:, None]
    is_alone = np.bincount(modes)[modes] == 1  # The means may lie on another branch.
    return np.asarray(
        (is_leading & (here * there < const.MARKED * there**2)).any(axis=1) & is_alone
    )


def sunken_runs(estimate: Estimate, modes: Indices, radius: float) -> tuple[Indices, Array]:
    """Find the modes that are clearly lower at some run within `radius` than at all further out.

    Give the way to each such run too. For the run at the means, that is the way downhill.
    """
    true = estimate.surrogate.memory.true
    states = true.at(estimate.design)
    states.nominal_values()  # The verdict needs this run in any case.
    inputs, physical, margins = runs_at(true, states)
    radii = norm(ratio(inputs - states.place.nominal, states.place.random_spreads))
    margins = np.nan_to_num(margins[:, modes], nan=np.inf)
    lowest = margins.argmin(axis=0)
    is_outer = (radii[:, None] > radii[lowest] + 1) & np.isfinite(margins)
    rim, floor = margins.min(axis=0, where=is_outer, initial=np.inf), margins.min(axis=0)
    is_sunken = (floor >= 0) & (floor < (1 - const.MARKED) * rim) & (is_outer.sum(axis=0) > 1)
    is_sunken &= radii[lowest] < radius / 2
    modes, lowest = modes[is_sunken], lowest[is_sunken]
    if not modes.size:
        return modes, physical[:0]
    ways, at_means = states.joint.to_standard(physical[lowest]), radii[lowest] == 0
    if at_means.any():
        ways[at_means] = -unit(np.nan_to_num(states.gradients(ways[at_means], modes[at_means])))
    return modes[ways.any(axis=1)], ways[ways.any(axis=1)]


def _along(estimate: Estimate, branches: Indices, physical: Array) -> tuple[Array, Array, Array]:
    """Give the true g, the surrogate's and its standard deviation, by point and branch."""
    states, surrogate = estimate.states, estimate.surrogate
    true, modes = surrogate.memory.true.at(estimate.design), surrogate.mode_of[branches]
    inputs = np.repeat(states.place.inputs(physical), modes.size, axis=0)
    which = surrogate.governing(inputs, np.tile(modes, len(physical)))
    std = surrogate.std(inputs, which) * np.abs(surrogate.modes.by_output[which])
    which, std = (each.reshape(len(physical), -1) for each in (which, std))
    expected = np.take_along_axis(states.physical_values(physical), which, axis=1)
    return true.physical_values(physical)[:, modes], expected, std + 3 * true.noise(modes)
