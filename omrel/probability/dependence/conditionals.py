"""These describe one variable given another, under each copula, all in standard normal values.

`child(parent, u)` is the Rosenblatt transform, and `innovation(parent, child)` gives u back.
They work with −ln Φ or with the nearer tail, so that both tails keep their digits.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import optimize, special

from omrel.arrays import SMALLEST, Array, ratio
from omrel.probability.marginals.marginal import score_of
from omrel.probability.marginals.student import from_student, to_student
from omrel.probability.normal import LARGEST_BETA

_STEP = 1e-5  # the maps are smooth, so central differences keep ten digits
_STENCIL = _STEP * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])


class Conditional(ABC):
    is_singular = False  # It says whether the parent alone decides the child.

    @abstractmethod
    def child(self, parent: Array, u: Array) -> Array: ...

    @abstractmethod
    def innovation(self, parent: Array, child: Array) -> Array: ...

    def slopes(self, parent: Array, u: Array) -> tuple[Array, Array]:
        """Return the derivatives of `child` by its two arguments."""
        near = self.child(parent[..., None] + _STENCIL[0], u[..., None] + _STENCIL[1])
        slopes = (near[..., ::2] - near[..., 1::2]) / (2 * _STEP)
        return slopes[..., 0], slopes[..., 1]


class Gaussian(Conditional):
    def __init__(self, rho: float) -> None:
        self._rho, self._rest = rho, np.sqrt(1 - rho**2)
        self.is_singular = bool(self._rest == 0)

    def child(self, parent: Array, u: Array) -> Array:
        return np.asarray(self._rho * parent + self._rest * u)

    def innovation(self, parent: Array, child: Array) -> Array:
        return ratio(child - self._rho * parent, np.asarray(self._rest))

    def slopes(self, parent: Array, u: Array) -> tuple[Array, Array]:
        return np.full_like(parent, self._rho), np.full_like(u, self._rest)


class Student(Conditional):
    def __init__(self, rho: float, dof: float) -> None:
        self._rho, self._dof = rho, dof

    def _given(self, parent: Array) -> tuple[Array, Array]:
        """Return the centre and the scale of the child, which is then a t of one more degree."""
        value, dof = to_student(parent, self._dof), self._dof
        return self._rho * value, np.hypot(dof**0.5, value) * (
            (1 - self._rho**2) / (dof + 1)
        ) ** 0.5

    def child(self, parent: Array, u: Array) -> Array:
        centre, scale = self._given(parent)
        return from_student(centre + scale * to_student(u, self._dof + 1), self._dof)

    def innovation(self, parent: Array, child: Array) -> Array:
        centre, scale = self._given(parent)
        return from_student((to_student(child, self._dof) - centre) / scale, self._dof + 1)


def _depth(z: Array) -> Array:
    """Return −ln Φ(z), which is never zero."""
    return np.asarray(-special.log_ndtr(np.minimum(z, LARGEST_BETA)))


def _from_depth(depth: Array) -> Array:
    return np.asarray(special.ndtri_exp(-np.maximum(depth, SMALLEST)))


def _log_expm1(x: Array) -> Array:
    x = np.maximum(x, SMALLEST)
    return np.asarray(x + np.log(-np.expm1(-x)))


class Clayton(Conditional):
    def __init__(self, tau: float) -> None:
        self._theta = 2 * tau / (1 - tau)

    def child(self, parent: Array, u: Array) -> Array:
        theta = self._theta
        power = theta * _depth(parent) + _log_expm1(theta / (1 + theta) * _depth(u))
        return _from_depth(np.logaddexp(0, power) / theta)

    def innovation(self, parent: Array, child: Array) -> Array:
        theta = self._theta
        power = _log_expm1(theta * _depth(child)) - theta * _depth(parent)
        return _from_depth(np.logaddexp(0, power) * (1 + theta) / theta)


class GumbelHougaard(Conditional):
    """With depths x and y, and xeᵈ = (x^θ + y^θ)^(1/θ), that of u is x(eᵈ − 1) + (θ − 1)d."""

    def __init__(self, tau: float) -> None:
        self._theta = 1 / (1 - tau)

    def child(self, parent: Array, u: Array) -> Array:
        x, wanted, excess = _depth(parent), _depth(u), self._theta - 1
        # Both lie beyond the root of a convex function, from where Newton's steps cannot miss.
        d = np.minimum(wanted / (x + excess), np.logaddexp(0, np.log(wanted) - np.log(x)))
        for _ in range(100):
            rise = np.exp(np.log(x) + _log_expm1(d))
            step = (rise + excess * d - wanted) / (rise + x + excess)
            d = d - step
            if not (np.abs(step) > 1e-9 * d).any():  # the next step would be below rounding
                break
        return _from_depth(np.exp(np.log(x) + _log_expm1(self._theta * d) / self._theta))

    def innovation(self, parent: Array, child: Array) -> Array:
        log_x, theta = np.log(_depth(parent)), self._theta
        d = np.logaddexp(0, theta * (np.log(_depth(child)) - log_x)) / theta
        return _from_depth(np.exp(log_x + _log_expm1(d)) + (theta - 1) * d)


class Frank(Conditional):
    """It is symmetric about its centre, and a negative τ mirrors the parent."""

    def __init__(self, tau: float) -> None:
        self._sign, self._theta = np.sign(tau), _frank_theta(abs(tau))

    def _log_below(self, parent: Array, u: Array) -> Array:
        theta, below, above = self._theta, -_depth(u), -_depth(-u)
        rest = np.logaddexp(below - theta, above - theta * special.ndtr(parent))
        growth = np.logaddexp(0, below + np.log(-np.expm1(-theta)) - rest)
        return np.asarray(np.log(np.maximum(growth / theta, SMALLEST)))

    def child(self, parent: Array, u: Array) -> Array:
        parent = self._sign * parent
        return score_of(self._log_below(parent, u), self._log_below(-parent, -u))

    def innovation(self, parent: Array, child: Array) -> Array:
        below, above = self._theta * special.ndtr(child), self._theta * special.ndtr(-child)
        odds = _log_expm1(below) - _log_expm1(above) + above
        odds = odds - self._theta * special.ndtr(self._sign * parent)
        return score_of(special.log_expit(odds), special.log_expit(-odds))


def _frank_theta(tau: float) -> float:
    if tau < 3e-3:  # where the formula below cancels, two terms of its series are enough
        return 9 * tau * (1 + 0.81 * tau**2)

    def excess(theta: float) -> float:
        rest = -np.expm1(-theta)
        debye = (np.pi**2 / 6 + theta * np.log(rest) - special.spence(rest)) / theta
        return float(1 - 4 * (1 - debye) / theta - tau)

    return float(optimize.brentq(excess, 1e-2, 4 / (1 - tau), xtol=1e-14))
