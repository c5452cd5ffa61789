"""The density for importance sampling on the surrogate must cover all that may fail."""

from collections.abc import Callable

import numpy as np

from omrel.arrays import Array, dot, norm, ratio, spaced, tangent, unit
from omrel.methods.active.event import SurrogateEvent
from omrel.methods.first_order.descent import hlrf_step
from omrel.methods.sampling.clusters import mixture_of
from omrel.methods.sampling.levels import Chains, Level, last_level, next_level
from omrel.methods.sampling.mixture import Kernel, Mixture
from omrel.probability.normal import pf_of

_CONFIDENCE = 2.5  # A point may fail if its margin is within so many posterior deviations of zero.
_PARTICLES = 800  # Subset simulation has so many in each level.
_CHAIN_LENGTH = 8  # So many particles of a chain are worth about one independent point.
_SAME_SIDE = 0.93  # Particles share a kernel if their normals have this cosine.
_MOST_KERNELS = 40  # Each one adds to the time of every draw.
_EVEN_SHARE = 0.2  # Each kernel gets this much of the mean share, since few particles count badly.
_SPREADS = 0.8, 1.2  # A narrower kernel has wild weights, and a wider one wastes its points.
_WIDE_SHARE, _DESIGN_POINT_SHARE = 0.15, 0.35  # The particles' kernels get the other half.
_STEPS = 4  # So many HL-RF steps come near enough to a design point to centre a kernel.
_FARTHEST = 8.0  # No probability that counts lies beyond this β.
_ON_BOUNDARY = 0.3  # A search that ends with a larger margin has not reached the event.
_NEGLIGIBLE = 1e-4  # A design point with less of the likeliest one's probability gets no kernel.
_SAME_POINT = 0.5  # Design points nearer than this in u share a kernel.
_HEAVY = 100.0  # One point that weighs so many times pf moves a draw's sum by over 2%.
_CHAINS = 40  # So many start from such points.


def proposal_for(event: SurrogateEvent, generator: np.random.Generator, least: float) -> Mixture:
    """Mix kernels where subset simulation ends, others at the design points, and a wide one.

    Each finds regions that the others miss: corners, the lesser of many modes, and those that no
    slope leads to. If failure is rarer than `least`, it covers the lowest margins that are not.
    """

    def lower_bounds(points: Array) -> Array:
        mean, std = event.posterior(points)
        return mean - _CONFIDENCE * std

    def margins_at(points: Array) -> Array:
        return event.margin(lower_bounds(points))

    points = generator.standard_normal((_PARTICLES, event.dimension))
    budget = -np.log10(least) * _PARTICLES  # Each level is a tenth of the last.
    level = last_level(margins_at, generator, points, margins_at(points), budget)
    if (level.margins < 0).any():
        level = next_level(margins_at, generator, level, 0.0)
    normals = unit(event.gradient(level.points, event.governing(lower_bounds(level.points))))
    sampled = _kernels_about(level.points, normals)
    centres, chances = _design_points(event, sampled.centres)
    spread = np.sqrt(max((level.points**2).mean(), 1.0) + 2 / event.dimension)
    kernels = [*sampled.kernels, *map(Kernel.round, centres), Kernel.round(0 * points[0], spread)]
    own = (1 - _WIDE_SHARE - _DESIGN_POINT_SHARE) * sampled.shares
    density = Mixture(kernels, np.hstack([own, _DESIGN_POINT_SHARE * chances, _WIDE_SHARE]))
    return _covering(density, _standard_runs(event), level, margins_at, generator)


def _covering(
    density: Mixture,
    runs: Array,
    level: Level,
    margins_at: Callable[[Array], Array],
    generator: np.random.Generator,
) -> Mixture:
    """Add kernels for the `runs` and particles that lie in the `level`, yet would seldom be drawn.

    Subset simulation can lose a region for good, and a kernel can fall between two regions. Chains
    from those points find the likely parts of theirs.
    """
    below = level.margins.max()
    known = np.vstack([runs[margins_at(runs) < below], level.points])
    missed = known[density.weights(known) > _HEAVY * level.chance]
    if not len(missed):
        return density
    seeds = np.resize(missed[spaced(missed, _SAME_POINT, _CHAINS)], (_CHAINS, runs.shape[1]))
    chains = Chains(seeds, margins_at(seeds), level.step)
    settled = chains.grown(margins_at, generator, below, _PARTICLES).points[_PARTICLES // 2 :]
    return density.blend(mixture_of(settled), _DESIGN_POINT_SHARE)


def _standard_runs(event: SurrogateEvent) -> Array:
    """Give the surrogate's runs in u, with the likeliest first."""
    points = event.experiment.to_standard(event.surrogate.runs.points)
    # A variable lies so far out only if the run was made at another design.
    points = np.where(np.abs(points) < _FARTHEST, points, 0.0)
    return np.asarray(points[np.argsort(norm(points), kind="stable")])


def _kernels_about(points: Array, normals: Array) -> Mixture:
    """Give a kernel to each side that the boundary faces.

    The mean of a few points is noisy in many dimensions and their normal is not, so what lies
    across the normal is shrunk by as much as chance would explain, as James and Stein do.
    """
    normals = np.where(normals.any(axis=1, keepdims=True), normals, -unit(points))
    leaders, nearest = [0], normals @ normals[0]
    while nearest.min() < _SAME_SIDE and len(leaders) < _MOST_KERNELS:
        leaders.append(int(nearest.argmin()))
        nearest = np.maximum(nearest, normals @ normals[leaders[-1]])
    belongs = np.eye(len(leaders))[(normals @ normals[leaders].T).argmax(axis=1)].T
    belongs = belongs[belongs.any(axis=1)]
    counts, size = belongs.sum(axis=1), points.shape[1]
    means = belongs @ points / counts[:, None]
    across = tangent(means, unit(belongs @ normals))
    chance = max(size - 3, 0) / np.maximum(counts / _CHAIN_LENGTH, 1)
    centres = means - across * np.minimum(ratio(chance, dot(across, across)), 1)[:, None]
    spread = np.sqrt(((points - belongs.T @ centres) ** 2).mean() + 1 / size)
    return Mixture.round(centres, np.clip(spread, *_SPREADS), counts + _EVEN_SHARE * counts.mean())


def _design_points(event: SurrogateEvent, hints: Array) -> tuple[Array, Array]:
    """Take a few HL-RF steps from the origin for each mode, and from each of the `hints`.

    Return the points that end on the event's boundary, and their shares of the probability.
    """
    points = np.vstack([np.zeros((event.columns.size - 1, event.dimension)), hints])
    columns = np.append(event.columns[:-1], event.governing(event.mean(hints)))
    for _ in range(_STEPS):
        values = event.mean(points)[np.arange(columns.size), columns]
        beta, alpha = hlrf_step(points, values, event.gradient(points, columns))
        points = np.nan_to_num(beta).clip(0, _FARTHEST)[:, None] * alpha
    pf = pf_of(norm(points)) * (event.margin(event.mean(points)) < _ON_BOUNDARY)
    order = np.argsort(-pf, kind="stable")[: np.count_nonzero(pf > _NEGLIGIBLE * pf.max())]
    kept = order[spaced(points[order], _SAME_POINT)]
    return points[kept], pf[kept] / pf[kept].sum()
