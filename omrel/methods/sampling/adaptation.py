"""The failures that a poor sampling density has found give a better one.

New kernels differ from the standard density only along normals of the limit states. In the other
directions a sample is mere noise, and in many dimensions following it would ruin the weights.
"""

import numpy as np
from scipy import linalg, special

from omrel.arrays import TINY, Array, norm, unit
from omrel.methods.protocol import LimitStates
from omrel.methods.sampling.kernels import defended
from omrel.methods.sampling.mixture import Kernel, Mixture
from omrel.methods.sampling.regions import COMMON, Region
from omrel.probability.events import EventTree
from omrel.probability.polyhedra import fill

_NEW_SHARE = 0.75
_CORNER_SHARE = 0.6
_LEAST_SHARE = 0.5
_HEAVIEST = 12
_MOST_FITS = 30
_NARROWEST = 0.3
_WIDENING = 1.25
_ROUNDS = 10


def fitted_to_corners(density: Mixture, regions: list[Region]) -> Mixture:
    """A round kernel wastes most samples outside a corner. Its planes give a better one, free."""
    kernels, chances = [], []
    for _, beta, alpha, chance in regions[:_MOST_FITS]:
        if beta.size > 1 and regions[0].chance < COMMON and (cloud := fill(beta, alpha, alpha[:0])):
            kernels.append(_fitted(cloud.coordinates.T @ cloud.basis, cloud.weights, alpha))
            chances.append(chance)
    if not kernels:
        return density
    share = _CORNER_SHARE * sum(chances) / sum(region.chance for region in regions)
    return density.blend(defended(Mixture(kernels, np.array(chances)), regions), share)


def adapted(
    states: LimitStates, tree: EventTree, density: Mixture, regions: list[Region], failures: Array
) -> Mixture:
    """Blend `density` with kernels fitted to each region, and kernels at the heaviest failures.

    `failures` are rows of a point and then its modes' g.
    """
    points, values = np.split(failures, [states.dimension], axis=1)
    weights = density.weights(points)
    weights /= weights.max()
    heaviest = np.argsort(-weights)[:_HEAVIEST]
    # The cap keeps a fit from resting on one point.
    weights = np.minimum(weights, weights[heaviest[len(heaviest) // 3]])
    centres, normals = zip(
        *(_essence(states, tree, points[i], values[i]) for i in heaviest), strict=True
    )
    candidates = [Kernel.round(centre) for centre in centres]
    candidates.append(_fitted(points, weights, np.vstack([*normals, *(r.alpha for r in regions)])))
    if likeliest := regions[:_MOST_FITS]:
        rounds = Mixture([Kernel.round(each.centre) for each in likeliest], np.ones(len(likeliest)))
        owners = special.softmax(rounds.log_ratios(points), axis=1).T
        pairs = zip(owners, likeliest, strict=True)
        candidates += [_fitted(points, weights * owner, region.alpha) for owner, region in pairs]
    new = Mixture([*candidates, *density.kernels], np.ones(len(candidates) + len(density.kernels)))
    logs = new.log_ratios(points)
    logs[heaviest, np.arange(heaviest.size)] = -np.inf  # a point may not vouch for its own kernel
    shares = _likely_shares(logs, weights)
    shares[: heaviest.size] += _LEAST_SHARE * weights[heaviest] / weights.sum()
    return defended(density.blend(Mixture(new.kernels, shares), _NEW_SHARE), regions)


def _essence(
    states: LimitStates, tree: EventTree, point: Array, values: Array
) -> tuple[Array, Array]:
    """Return the part of a failed point that its limit states depend on, and their normals."""
    modes = np.array(tree.governing_cut(values))
    normals = np.zeros((0, point.size))
    if np.isfinite(values).all() and not states.joint.has_discrete:
        normals = unit(np.nan_to_num(states.gradients(np.tile(point, (modes.size, 1)), modes)))
    axes = _span(normals)
    return (point @ axes.T @ axes if len(axes) else point), normals


def _span(normals: Array) -> Array:
    return np.asarray(linalg.orth(normals.T, rcond=0.05).T) if normals.any() else normals[:0]


def _fitted(points: Array, weights: Array, normals: Array) -> Kernel:
    """Fit the failures' mean and covariance along the normals, as far as their number allows."""
    axes = _span(normals)
    if not len(axes) or not weights.any():
        return Kernel.round(np.zeros(points.shape[1]))
    shares, along = weights / weights.sum(), points @ axes.T
    mean, worth = shares @ along, 1 / norm(shares).item() ** 2
    variances, turn = np.linalg.eigh((along - mean).T * shares @ (along - mean))
    trust = worth / (worth + len(axes))
    widths = np.sqrt(trust * _WIDENING**2 * variances.clip(min=0) + 1 - trust)
    return Kernel(mean @ axes, 1.0, turn.T @ axes, widths.clip(min=_NARROWEST))


def _likely_shares(logs: Array, weights: Array) -> Array:
    """Find the kernels' shares that make the weighted failures likely, by a few rounds of EM."""
    shares = np.ones(logs.shape[1])
    heights = np.exp(logs - logs.max(axis=1, keepdims=True))
    for _ in range(_ROUNDS):
        shares = shares * (weights / (heights @ shares + TINY) @ heights) / weights.sum()
    return np.where(shares > 1e-3 * shares.max(), shares, 0.0)
