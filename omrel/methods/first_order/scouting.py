"""The explorer tests the belief that nothing within a search's radius is worse than its point.

A search follows one branch of g. Another, as of a maximum or past a switch, may be nearer. If that
one has the larger units, it shows only where it fails.
"""

import numpy as np

from omrel.arrays import Array, Indices, Mask, dot, norm
from omrel.methods.explorer import plans
from omrel.methods.explorer.falsify import falsify
from omrel.methods.explorer.rays import Margins, bisect
from omrel.methods.first_order.constants import NEAR
from omrel.methods.first_order.mean_value import descend_within
from omrel.methods.first_order.search import Searches
from omrel.methods.protocol import Surface

_STEEPER = 3.0  # Curvature does not explain so many times the fall of a tangent plane.
_GOVERNING = 1.5  # A mode governs if its β is within this of the least.
_ROUGH_STEPS = 5  # So many steps round the origin come near the worst point of a branch.


def governing_reach(radii: Array) -> float:
    """The explorer goes out as far as the modes that govern, and serves the others too."""
    return float(radii[radii < radii.min(initial=np.inf) + _GOVERNING].max(initial=0.0))


def rival_starts(
    surface: Surface, found: Searches, sides: Array, radii: Array, varies: Mask, reach: float
) -> tuple[Indices, Array]:
    """Return pairs of a row and a point within about its radius that is worse than its own.

    `sides` is 1 where lower is worse, and −1 where higher is. All rows share the runs, which go
    out as far as a radius of `reach` needs.
    """
    return other_branches(surface, found, sides, radii, plans.around(varies, reach), reach)


def other_branches(
    surface: Surface, found: Searches, sides: Array, radii: Array, plan: Array, reach: float
) -> tuple[Indices, Array]:
    """Follow the runs that fail where the tangent plane is safe, or far more deeply than it."""
    margins, fall = Margins(surface, found.modes, sides, found.values), reach * found.slope

    def belief(points: Array) -> tuple[Array, float]:
        planes = sides * (points @ found.gradients.T - dot(found.points, found.gradients))
        return np.where(planes >= NEAR * fall, 0.0, _STEEPER * planes.clip(max=0) - fall), np.inf

    pairs = [(found.modes[:0], plan[:0])]
    if reach and plan.size and found.modes.size:
        findings = falsify(margins, belief, plan)
        runs, rows = findings.surprises()
        while rows.size:
            own, worst = np.unique(rows, return_index=True)
            ends = bisect(margins.take(own).is_past, findings.points[runs[worst]])
            # A run far out may well fail a mode whose own point is farther than the others'.
            is_near = (radii[own] <= reach) | (norm(ends) < radii[own])
            is_new = is_near & ~_lies_beyond(ends, found.points[own])
            if is_new.any():
                ends[is_new] = _deepened(margins.take(own[is_new]), ends[is_new])
            is_new &= ~_lies_beyond(ends, found.points[own])
            is_rival = is_new & (norm(ends) < (1 + NEAR) * radii[own])
            pairs.append((own[is_rival], ends[is_rival]))
            # The branch that was found accounts for the runs beyond its plane.
            at = np.searchsorted(own, rows)
            is_open = is_near[at] & ~_lies_beyond(findings.points[runs], ends[at])
            is_open[worst] = False
            runs, rows = runs[is_open], rows[is_open]
    return np.concatenate([each[0] for each in pairs]), np.vstack([each[1] for each in pairs])


def _lies_beyond(points: Array, feet: Array) -> Mask:
    """Say whether each point is past the plane whose nearest point is its foot, or as good as."""
    return np.asarray(dot(points, feet) > (1 - NEAR / 3) * dot(feet, feet))


def _deepened(margins: Margins, starts: Array) -> Array:
    """Go from points just past the level to nearer ones on the same branch.

    A long step along the boundary can come out on its safe side, where another branch may take
    over. So this goes round the origin to where g is worst, and only then inwards.
    """
    surface, modes, sides = margins.surface, margins.modes, margins.sides
    worst = descend_within(
        surface, modes, sides * norm(starts), starts, tolerance=NEAR, max_iterations=_ROUGH_STEPS
    ).points
    is_deeper = margins.is_past(worst) & (norm(worst - starts) > NEAR)
    starts[is_deeper] = bisect(margins.take(is_deeper).is_past, worst[is_deeper])
    return starts
