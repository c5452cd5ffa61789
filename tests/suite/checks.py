"""How reliable a design truly is, by NumPy and SciPy alone."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from tests.suite.space import Space

_RAYS, _RADII, _STARTS = 200, 40, 12


class DesignPoint(NamedTuple):
    mode: int
    beta: float  # negative where the origin fails
    alpha: np.ndarray  # the unit vector towards failure

    @property
    def u(self):
        return self.beta * self.alpha


class Indices(NamedTuple):
    beta: np.ndarray  # each mode's nearest; infinite beyond the horizon
    beta_system: float  # Ditlevsen's upper bound over all the points
    points: list[DesignPoint]


def true_indices(case, design, horizon=8.0):
    """Every design point within `horizon`: rays find the boundary, and SLSQP slides along it."""
    space, design = Space(case), np.asarray(design, dtype=float)
    at_origin, slopes = space.linearized(design, np.zeros(space.size))
    signs = np.where(at_origin >= 0, 1.0, -1.0)
    rays = _directions(space.size, -signs[:, None] * slopes)
    radii = np.linspace(0, 2 * horizon, _RADII + 1)[1:]
    has_crossed = signs * space.margins(design, radii[:, None, None] * rays) < 0
    reach = np.where(has_crossed.any(axis=0), radii[has_crossed.argmax(axis=0)], np.inf)
    starts = [_starts(rays, each) for each in reach.T]
    modes, chosen = np.repeat(range(len(signs)), list(map(len, starts))), np.concatenate(starts)
    moved = _approach(space, design, modes, reach[chosen, modes, None] * rays[chosen])
    is_near = np.minimum(np.linalg.norm(moved, axis=1), reach[chosen, modes]) < horizon + 1
    is_near |= signs[modes] < 0
    points = []
    for mode in np.unique(modes[is_near]).tolist():
        first = reach[:, mode].min() * rays[reach[:, mode].argmin()]
        candidates = [first, *_distinct(moved[is_near & (modes == mode)])]
        found = _design_points(space, design, mode, signs[mode], candidates)
        points += [point for point in found if point.beta <= horizon]
    beta = signs * np.inf
    for point in sorted(points, key=lambda point: -abs(point.beta)):
        beta[point.mode] = point.beta
    return Indices(beta, min(system_index(points), beta.min()), points)


def _directions(size, hints):
    """Unit vectors: the hints and their opposites, both ways along each axis, and random ones."""
    drawn = np.random.default_rng(0).normal(size=(_RAYS, size))
    rays = np.vstack([hints, -hints, np.eye(size), -np.eye(size), drawn])
    lengths = np.linalg.norm(rays, axis=1)
    is_usable = np.isfinite(lengths) & (lengths > 0)
    return rays[is_usable] / lengths[is_usable, None]


def _spread_out(rays, merit, cosine, count):
    """The indices of the rays of least finite merit, no two of them closer than `cosine`."""
    merit, chosen = merit.copy(), []
    while len(chosen) < count and merit.min() < np.inf:
        chosen.append(merit.argmin())
        merit[rays @ rays[chosen[-1]] > cosine] = np.inf
    return chosen


def _starts(rays, reach):
    # The axes get starts of their own, since an aggregate may have a branch along each.
    along_axes = np.where(np.abs(rays).max(axis=1) == 1, reach, np.inf)
    chosen = [_spread_out(rays, each, 0.82, _STARTS) for each in (reach, along_axes)]
    return np.union1d(*chosen).astype(int)


def _approach(space, design, modes, u):
    """Damped Hasofer–Lind steps from all starts at once, after which few are left to polish."""
    steps = 1e-6 * np.eye(space.size + 1, space.size, -1)
    for _ in range(12):
        values = space.margins(design, u[:, None] + steps)[np.arange(len(u)), :, modes]
        with np.errstate(all="ignore"):
            value, slope = values[:, :1], (values[:, 1:] - values[:, :1]) / 1e-6
            along = (slope * u).sum(axis=1, keepdims=True) - value
            step = 0.5 * (slope * along / (slope**2).sum(axis=1, keepdims=True) - u)
            longest = 0.3 * np.linalg.norm(u, axis=1) / np.linalg.norm(step, axis=1)
            u = u + np.nan_to_num(step * np.minimum(longest, 1)[:, None], posinf=0, neginf=0)
    return u


def _distinct(u):
    distances = np.linalg.norm(u, axis=1)
    return u[_spread_out(u / distances[:, None], distances, 0.98, len(u))]


def _design_points(space, design, mode, sign, starts):
    """The first start is known to lie beyond the boundary."""
    found, points = [nearest_point(space, design, mode, sign, start) for start in starts], []
    for point in sorted(filter(None, found), key=lambda point: abs(point.beta)):
        is_new = all(point.alpha @ other.alpha < 0.999 for other in points)
        if is_new and not (points and _is_saddle(space, design, point)):
            points.append(point)
    radius = np.linalg.norm(starts[0])
    if not points or abs(points[0].beta) > radius + 1e-6:
        points.insert(0, _along_ray(space, design, mode, sign, starts[0] / radius, radius))
    return points if sign > 0 else points[:1]


def _is_saddle(space, design, point):
    """Whether the boundary curves towards the origin more than the sphere, by the whole Hessian."""
    slopes = [
        space.linearized(design, point.u + step)[1][point.mode]
        for step in 1e-3 * np.concatenate([np.eye(space.size), -np.eye(space.size)])
    ]
    ahead, behind = np.split(np.array(slopes), 2)
    hessian = (ahead - behind) / 2e-3 / np.linalg.norm(ahead[0])
    across = np.eye(space.size) - np.outer(point.alpha, point.alpha)
    bend = across @ (hessian + hessian.T) @ across / 2
    return point.beta * np.linalg.eigvalsh(bend)[0] < -1.02


def _along_ray(space, design, mode, sign, ray, radius):
    """A point of the boundary, for when no search finds one as near."""
    inner, outer = 0.0, radius
    for _ in range(40):
        middle = (inner + outer) / 2
        has_crossed = sign * space.margins(design, middle * ray)[mode] < 0
        inner, outer = (inner, middle) if has_crossed else (middle, outer)
    return DesignPoint(mode, sign * outer, sign * ray)


def nearest_point(space, design, mode, sign, start):
    """The local design point that a search from `start` reaches, or None."""
    last = {}

    def linearized(u):
        if u.tobytes() not in last:
            last.clear()
            last[u.tobytes()] = [each[mode] for each in space.linearized(design, u)]
        return last[u.tobytes()]

    scale = np.linalg.norm(linearized(start)[1])
    if not 0 < scale < np.inf:
        return None
    beyond = {
        "type": "ineq",
        "fun": lambda u: -sign * linearized(u)[0] / scale,
        "jac": lambda u: -sign * linearized(u)[1] / scale,
    }
    settings = {"method": "SLSQP", "constraints": beyond, "options": {"ftol": 1e-9, "maxiter": 50}}
    u = optimize.minimize(lambda u: (u @ u / 2, u), start, jac=True, **settings).x
    value, slope = linearized(u)
    steepness = np.linalg.norm(slope)
    if not (0 < steepness < np.inf and abs(value) <= 1e-6 * steepness):
        return None
    distance = np.linalg.norm(u)
    alpha = sign * u / distance if distance > 1e-6 else -slope / steepness
    is_stationary = -slope @ alpha > 0.9999 * steepness
    return DesignPoint(mode, sign * distance, alpha) if is_stationary else None


def system_index(points):
    """From Ditlevsen's upper bound, with the joint probabilities by Plackett's integral."""
    if not points:
        return np.inf
    points = sorted(points, key=lambda point: point.beta)
    beta, alpha = np.array([p.beta for p in points]), np.array([p.alpha for p in points])
    nodes, weights = special.roots_sh_legendre(48)
    end = np.arcsin(np.clip(alpha @ alpha.T, -1, 1))
    angle, first, second = end[..., None] * nodes, beta[:, None, None], beta[None, :, None]
    exponent = (first**2 - 2 * first * second * np.sin(angle) + second**2) / np.cos(angle) ** 2
    single = special.ndtr(-beta)
    joint = np.outer(single, single) + end * (np.exp(-exponent / 2) @ weights) / (2 * np.pi)
    return float(-special.ndtri(min(single.sum() - np.tril(joint, -1).max(axis=1).sum(), 1.0)))


def shortfall(case, design):
    """How far the worst index, of a mode or of the system, lies below its target."""
    horizon = max(case.beta or 0, case.beta_system or 0) + (2.5 if case.beta_system else 0.5)
    found = true_indices(case, design, horizon)
    pairs = (case.beta, found.beta.min()), (case.beta_system, found.beta_system)
    return max(target - min(index, horizon) for target, index in pairs if target is not None)


class Sampled(NamedTuple):
    pf: np.ndarray
    pf_system: float
    cov: np.ndarray
    cov_system: float


def sampled_pf(case, design, samples=200_000, seed=0):
    """The real probabilities, by importance sampling about the origin and each design point.

    A point where the formulas give no number counts as a failure.
    """
    space, design = Space(case), np.asarray(design, dtype=float)
    points = [point for point in true_indices(case, design, horizon=6.0).points if point.beta > 0]
    centres = np.array([np.zeros(space.size), *(point.u for point in points)])
    shares = np.sqrt(special.ndtr(-np.array([point.beta for point in points])))
    shares = np.r_[0.2, 0.8 * shares / shares.sum()] if points else np.ones(1)
    rng, batch, sums = np.random.default_rng(seed), min(samples, 20_000), 0.0
    batches = -(-samples // batch)
    for _ in range(batches):
        u = rng.choice(centres, batch, p=shares) + rng.normal(size=(batch, space.size))
        weight = 1 / (np.exp(u @ centres.T - (centres**2).sum(axis=1) / 2) @ shares)
        fails = ~(space.margins(design, u) >= 0)
        sums += np.array([weight, weight**2]) @ np.column_stack([fails, fails.any(axis=1)])
    pf, square = sums / (batches * batch)
    with np.errstate(invalid="ignore"):
        cov = np.sqrt((square - pf**2) / (batches * batch)) / pf
    return Sampled(pf[:-1], pf[-1], cov[:-1], cov[-1])
