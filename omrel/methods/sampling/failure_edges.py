"""Where a system begins to fail, from values alone: for kernels where no design point is found."""

import numpy as np

from omrel.arrays import Array, Mask, norm, unit
from omrel.methods.collapse.edge import Edge, nearest_edges
from omrel.methods.sampling.sampler import Sampler

_PRECISION = 4e-3  # a kernel is one standard deviation wide
_WIDE_SAMPLES = (16, 2.5), (32, 4.0), (128, 4.0)  # Each pair is a count and a standard deviation.


def system_fails(sampler: Sampler, points: Array) -> Mask:
    values = sampler.states.values(points)
    has_crashed = np.isnan(values).any(axis=1)
    return np.where(has_crashed, sampler.on_error == "fail", sampler.tree.margin(values) < 0)


def failure_edges(
    sampler: Sampler, hints: Array, known: list[tuple[Array, Array]], most: int
) -> list[Edge]:
    """Search from failures beyond the `hints` and in a wide sample, outside `known` regions.

    Each of those regions is the β and α of its planes.
    """
    varies, hints = sampler.states.joint.varies, hints[norm(hints) > 0]
    points = np.concatenate([hints + beyond * unit(hints) for beyond in (0.5, 2.0)])
    for count, spread in _WIDE_SAMPLES:
        points = np.concatenate([points, spread * sampler.normals(count) * varies])
        failed = points[system_fails(sampler, points)]
        for beta, alpha in known:
            failed = failed[(beta - failed @ alpha.T > 1).any(axis=1)]
        if len(failed):
            break
    return nearest_edges(lambda u: system_fails(sampler, u), failed, varies, most, _PRECISION)
