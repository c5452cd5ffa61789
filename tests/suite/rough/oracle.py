"""A rough mode's true index and probability, from its cut sets, by NumPy and SciPy alone."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import optimize, special

from tests.suite.case import Random
from tests.suite.rough.kinds import Mode
from tests.suite.space import physical, spread

CUT = 2.5  # a truncated normal ends this many standard deviations from its mean
HORIZON = 8.0

_STEP, _SLACK = 1e-5, 1e-6
_BATCH, _MOST_BATCHES = 2**14, 64


def quantile(variable, z, mean=None):
    """The value that has the probability Φ(z) below it. `mean` is a design variable's value."""
    mean = variable.mean if mean is None else mean
    std = spread(variable, mean)
    if variable.family == "Uniform":
        return mean + std * 3**0.5 * special.erf(z / 2**0.5)
    if variable.family == "Truncated":
        tail = special.ndtr(-CUT)
        inside = special.ndtri(tail + (1 - 2 * tail) * special.ndtr(-np.abs(z)))
        return mean - std * np.sign(z) * inside
    return physical(variable.family, mean, std, z)


def _linearized(function):
    """The function's values and their slopes at one point. SLSQP asks for them apart."""
    last = {}

    def both(point):
        if point.tobytes() not in last:
            steps = _STEP * np.eye(len(point))
            values = function(np.vstack([point, point + steps, point - steps]))
            ahead, behind = values[:, 1 : 1 + len(point)], values[:, 1 + len(point) :]
            last.clear()
            last[point.tobytes()] = values[:, 0].copy(), (ahead - behind) / (2 * _STEP)
        return last[point.tobytes()]

    return both


def _least(objective, start, conditions):
    """SLSQP's point, with each condition in units of its slope at the start."""
    both = _linearized(conditions)
    unit = np.maximum(np.linalg.norm(both(start)[1], axis=1), 1e-12)
    constraints = {
        "type": "ineq",
        "fun": lambda point: both(point)[0] / unit,
        "jac": lambda point: both(point)[1] / unit[:, None],
    }
    settings = {"method": "SLSQP", "jac": True, "options": {"ftol": 1e-10, "maxiter": 60}}
    with np.errstate(all="ignore"):
        return optimize.minimize(objective, start, constraints=constraints, **settings).x


@dataclass(frozen=True)
class Oracle:
    """One mode at one design, in natural units. Points u have the mode's own variables only."""

    mode: Mode
    random: dict[str, Random]
    sizes: dict[str, float]

    def values(self, u):
        v = dict(self.sizes)
        for name, z in zip(self.mode.names, u.T, strict=True):
            v[name], v["z", name] = quantile(self.random[name], z, self.sizes.get(name)), z
        return v

    def fails(self, u):
        return np.greater(*self.mode(self.values(u)))

    def limit(self, u):
        """The stress at which each point fails."""
        v, lowest = self.values(u), np.inf
        for piece in self.mode.limit_pieces:
            limits, gates = self.mode.limits(piece, v)
            is_open = reduce(np.minimum, gates, 0.0) >= -_SLACK
            lowest = np.minimum(lowest, np.where(is_open, reduce(np.maximum, limits), np.inf))
        return lowest

    def _conditions(self, cut, u, overload=1.0):
        v = self.values(u)
        limits, gates = self.mode.limits(cut[1], v)
        stresses = self.mode.stresses(cut[0], v)
        rows = [stress - overload * limit for stress in stresses for limit in limits] + gates
        return np.array([row + 0 * u[:, 0] for row in rows])

    def _overload(self, cut, u):
        """The stress over its limit, or zero where a gate is shut."""
        v = self.values(u)
        limits, gates = self.mode.limits(cut[1], v)
        is_open = min(gates, default=0) >= -_SLACK
        return min(self.mode.stresses(cut[0], v)) / max(limits) if is_open else 0.0

    def worst(self, cut, radius, start=None):
        """A cut set's greatest overload within a radius, and its point. It fails from 1 up."""
        size = len(self.mode.names)
        if start is None:
            slope = _linearized(lambda u: self._conditions(cut, u))(np.zeros(size))[1]
            slope = (slope / (np.linalg.norm(slope, axis=1, keepdims=True) + 1e-12)).sum(axis=0)
            start = 0.9 * radius * slope / (np.linalg.norm(slope) + 1e-12)
        unit = abs(self._overload(cut, start)) or 1.0

        def conditions(points):
            u, overload = points[:, :-1], unit * points[:, -1] / 10
            return np.vstack([self._conditions(cut, u, overload), 1 - (u**2).sum(1) / radius**2])

        upwards = -np.eye(size + 1)[-1]
        u = _least(lambda point: (-point[-1], upwards.copy()), np.r_[start, 10], conditions)[:-1]
        u = np.nan_to_num(u)
        u *= radius / max(np.linalg.norm(u), radius)
        return self._overload(cut, u), u

    def _nearest(self, cut, horizon):
        """A cut set's nearest point, or None. The search starts from a point that fails."""
        inner = 0.0
        for outer in (*(radius for radius in (3.0, 5.0) if radius < horizon - 1), horizon):
            overload, far = self.worst(cut, outer)
            if overload >= 1:
                break
            inner = outer
        else:
            return None
        ray = np.linspace(0, 1, 65)[:, None] * far
        has_failed = self._conditions(cut, ray).min(axis=0) >= -_SLACK
        start = ray[has_failed.argmax()] if has_failed.any() else far
        u = _least(lambda u: (u @ u / 2, u.copy()), start, lambda u: self._conditions(cut, u))
        if self._overload(cut, u) >= 1 - 1e-8 and u @ u <= start @ start + _SLACK:
            return u
        # Bounded variables flatten out, which can mislead that search.
        while outer - inner > 1e-4:
            middle = (inner + outer) / 2
            overload, u = self.worst(cut, middle)
            inner, outer, far = (inner, middle, u) if overload >= 1 else (middle, outer, far)
        return far

    def design_points(self):
        """The nearest point of each cut set that adds to the probability."""
        points, horizon = [], HORIZON
        for cut in self.mode.cut_sets:
            if (u := self._nearest(cut, horizon)) is not None:
                points.append(u)
                horizon = min(horizon, np.sqrt(u @ u + 18))
        return np.array([u for u in points if u @ u <= horizon**2 + _SLACK])

    def beta(self):
        """The distance to the nearest failing point: 0 if the medians fail, and at most HORIZON."""
        return float(min(map(np.linalg.norm, self.design_points()), default=HORIZON))

    def samples(self):
        """Endless batches of points about the design points, with their weights, or none at all.

        Two pilot batches move and widen each normal to fit the failures that it is nearest to.
        """
        means, rng = self.design_points(), np.random.default_rng(0)
        if not len(means):
            return
        stds, shares = np.ones_like(means), special.ndtr(-np.linalg.norm(means, axis=1)) ** 0.5
        shares /= shares.sum()
        for _ in range(2):
            u, weights, parts = _mixture(rng, means, 1.1 * stds, shares, _BATCH // 2)
            mass = parts * (weights * self.fails(u))[:, None]
            total = mass.sum(axis=0) + 1e-100
            count = (total**2 / ((mass**2).sum(axis=0) + 1e-200))[:, None]
            trust, centres = count / (count + 20), mass.T @ u / total[:, None]
            variances = np.maximum(mass.T @ u**2 / total[:, None] - centres**2, 0.8)
            means, stds = means + trust * (centres - means), stds + trust * (variances**0.5 - stds)
            shares = 0.3 * shares + 0.7 * total / total.sum()
        while True:
            yield _mixture(rng, means, stds, shares, _BATCH)[:2]

    def pf(self, cov=0.007):
        """The probability of failure, by importance sampling to this coefficient of variation."""
        total = square = count = 0
        for u, weights in self.samples():
            terms = weights * self.fails(u)
            total, square, count = total + terms.sum(), square + terms @ terms, count + len(u)
            if square - total**2 / count < (cov * total) ** 2 or count >= _MOST_BATCHES * _BATCH:
                return min(float(total / count), 1.0)
        return 0.0


def _mixture(rng, means, stds, shares, count):
    """Points, their weights, and each normal's share of the density at each point."""
    chosen = rng.choice(len(means), count, p=shares)
    u = means[chosen] + stds[chosen] * rng.normal(size=(count, means.shape[1]))
    offsets = np.log(shares) - (np.log(stds) + (means / stds) ** 2 / 2).sum(axis=1)
    ratios = np.exp(u**2 @ (1 - stds**-2).T / 2 + u @ (means / stds**2).T + offsets)
    total = ratios.sum(axis=1)
    return u, 1 / total, ratios / total[:, None]
