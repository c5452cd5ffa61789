"""This is univariate dimension reduction with variable sampling (Yook, Min, Kim and Choi, 2009).

g is taken as its value at the means, plus one function of each variable through 3 or 5 runs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from omrel.arrays import Array, Indices, ratio
from omrel.errors import InputError, check_choice
from omrel.methods.protocol import LimitStates, Model, failed_run, limit_states
from omrel.probability import additive
from omrel.probability.joint import JointDistribution
from omrel.probability.normal import beta_of
from omrel.probability.pearson import pearson
from omrel.results import Columns, Result

_REACH = 3.0  # The outer runs lie so many standard deviations from the mean.
_NONLINEAR = 0.01  # Above this normalized distance, a variable gets two more runs.
_NEGLIGIBLE = 1e-6  # This share of a mode's largest change counts as rounding.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MomentResult(Result):
    """What `dimension_reduction` returns.

    Attributes
    ----------
    modes : tuple of str
        The failure modes. Arrays run over them along their first axis.
    runs : int
        The runs of the model that this analysis added.
    variables : tuple of str
        The random variables, element by element.
    mean, std, skewness, kurtosis : ndarray
        Of g. A normal g has a kurtosis of 3. A moment that a heavy tail denies is NaN.
    pf, beta : ndarray
        From the Pearson distribution with those moments.
    additive_pf : ndarray
        That of the sum of functions of one variable which stands for g.
    distance : ndarray
        Modes × variables: how far the middle run lies off the chord of the outer two, over the
        chord's rise.
    """

    variables: tuple[str, ...]
    mean: Array
    std: Array
    skewness: Array
    kurtosis: Array
    pf: Array
    beta: Array
    additive_pf: Array
    distance: Array

    def _headline(self) -> str:
        low, high = np.sort([self.pf, self.additive_pf], axis=0)
        count = np.count_nonzero((high > 2 * low) & (high > 1e-15))
        caveat = f"\nThe two pf differ twofold or more in {count} of the modes: trust neither."
        return f"Dimension reduction: {self.runs} runs" + (caveat if count else "")

    def _tables(self) -> Sequence[Columns]:
        names = ("mean", "std", "skewness", "kurtosis", "beta", "pf", "additive_pf")
        return [{"mode": self.modes} | {n.replace("_", " "): getattr(self, n) for n in names}]


class _Axes:
    """The coordinates are independent, and each is in standard deviations from its mean.

    A variable is its own coordinate, unless it is correlated: then its u is.
    """

    def __init__(self, joint: JointDistribution) -> None:
        self._joint, self.varying = joint, np.flatnonzero(joint.varies)
        self._is_tied = joint.transform.is_tied
        z = np.repeat(additive.GRID[:, None], joint.std.size, axis=1)
        own = ratio(joint.from_correlated(z) - joint.mean, joint.std)
        # It holds each coordinate at each z of the grid.
        self.on_grid = np.where(self._is_tied, z, own).T

    def outer_levels(self, axis: int) -> Array:
        """Return μ ± 3σ, or where that is out of range the quantile as rare as a normal one's."""
        ends = np.array([-_REACH, _REACH])
        rare, limits = np.interp([ends, 2.7 * ends], additive.GRID, self.on_grid[axis])
        return np.where(np.abs(limits) > _REACH, ends, rare)

    def physical(self, axes: Indices, levels: Array) -> Array:
        """Return points that each have one coordinate at a level, and the others at zero."""
        joint, steps = self._joint, np.zeros((len(axes), self._is_tied.size))
        steps[np.arange(len(axes)), axes] = levels
        tied = joint.to_physical(steps * self._is_tied)
        return np.where(self._is_tied, tied, joint.mean + joint.std * steps)


def dimension_reduction(
    model: Model, *, at: Mapping[str, Any] | None = None, sampling: str = "variable"
) -> MomentResult:
    """Each mode's first four moments and pf, from runs that move one variable at a time.

    It does not see variables interact, and no run lies beyond three standard deviations.

    Parameters
    ----------
    model : UncertainModel
        The model, with its random inputs and limit states.
    at : dict, optional
        Values of design variables. The others stay as the model has them.
    sampling : {"variable", "2n+1", "4n+1"}
        Two runs for each variable and two more if they show it to be nonlinear, or always two, or
        always four.

    Returns
    -------
    MomentResult
        `mean`, `std`, `skewness`, `kurtosis` and `pf`, by mode.

    Examples
    --------
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda r, s: {"g": r - s},
    ...     random={"r": omrel.Normal(25, 4), "s": omrel.Normal(10, 3)},
    ... )
    >>> result = omrel.dimension_reduction(model)
    >>> print(result.mean.round(2), result.std.round(2), result.runs)
    [15.] [5.] 5
    """
    check_choice("sampling", sampling, ("variable", "2n+1", "4n+1"))
    states = limit_states(model, at)
    before, axes = states.runs, _Axes(states.joint)
    _check_tails(states, axes)
    outer = {axis: axes.outer_levels(axis) for axis in axes.varying.tolist()}
    wide = {axis: np.concatenate([ends, ends / 2]) for axis, ends in outer.items()}
    levels = wide if sampling == "4n+1" else outer
    centre, changes = _run(states, axes, levels)
    distance = _distances(centre, levels, changes, len(states.variables))
    if sampling == "variable":
        levels = {a: wide[a] if distance[:, a].max() > _NONLINEAR else outer[a] for a in outer}
        changes = _run(states, axes, levels)[1]  # the model keeps the runs that it has made
    curves = [_Curves(axes.on_grid[axis], levels[axis], changes[axis]) for axis in levels]
    rows = [
        _analyse(value, [each.of(mode) for each in curves]) for mode, value in enumerate(centre)
    ]
    names = ("mean", "std", "skewness", "kurtosis", "pf", "beta", "additive_pf")
    return MomentResult(
        modes=states.modes,
        runs=states.runs - before,
        variables=states.variables,
        distance=distance,
        **dict(zip(names, np.array(rows).T, strict=True)),
    )


def _check_tails(states: LimitStates, axes: _Axes) -> None:
    marginals = states.joint.marginals
    known = [np.broadcast_to(each.has_variance, each.std.shape) for each in marginals]
    is_good = np.concatenate(known) & np.isfinite(axes.on_grid).all(axis=1)
    for axis in np.flatnonzero(~is_good):
        raise InputError(
            f"'{states.variables[axis]}' has no variance, or tails that SciPy cannot compute, and "
            "dimension_reduction works with moments. Use form or response_surface."
        )


def _run(
    states: LimitStates, axes: _Axes, levels: Mapping[int, Array]
) -> tuple[Array, dict[int, Array]]:
    """Return g at the centre, and its changes from there along each axis: levels × modes."""
    counts = [1, *map(len, levels.values())]
    points = axes.physical(np.repeat([0, *levels], counts), np.concatenate([[0], *levels.values()]))
    values = states.physical_values(points)
    failed = points[~np.isfinite(values).all(axis=1)]
    if len(failed):  # a curve through the other runs would hide that the model breaks down
        raise failed_run(states, states.joint.to_standard(failed[-1:])[0])
    changes = np.split(values - values[0], np.cumsum(counts)[:-1])[1:]
    return values[0], dict(zip(levels, changes, strict=True))


def _distances(
    centre: Array, levels: Mapping[int, Array], changes: Mapping[int, Array], size: int
) -> Array:
    """Measure how far the centre lies off the chord of the outer runs, against the chord's rise.

    That is zero for a variable with no effect, and infinite for one with a symmetric effect.
    """
    off, rise = np.zeros((2, centre.size, size))
    for axis, (low, high, *_) in changes.items():
        left, right = levels[axis][:2]
        off[:, axis], rise[:, axis] = (right * low - left * high) / (right - left), high - low
    off, rise = np.abs(off), np.abs(rise)
    rounding = _NEGLIGIBLE * (off + rise).max(axis=1) + 1e-14 * np.abs(centre)
    return np.where(off > rounding[:, None], ratio(off, rise, np.inf), 0.0)


class _Curves:
    """It gives every mode's change along one axis, as a polynomial through its runs.

    That is in the coordinate or in its normal score, whichever leans less on the rarest run. The
    reciprocal of a lognormal variable, say, is nothing like a polynomial in the variable itself.
    """

    def __init__(self, on_grid: Array, levels: Array, changes: Array) -> None:
        nodes = np.append(0.0, levels)
        scores = np.interp(nodes, on_grid, additive.GRID)
        usual = np.arange(nodes.size) != np.abs(scores).argmax()
        self._changes = np.concatenate([np.zeros((1, changes.shape[1])), changes])
        self._bases, leaning = [], []
        for own, grid in ((nodes, on_grid), (scores, additive.GRID)):
            basis = _lagrange(own, grid)
            # The polynomial differs from that without the rarest run by its miss there, times this.
            size = np.sqrt(additive.WEIGHTS @ basis[:, ~usual] ** 2)
            guess = _lagrange(own[usual], own[~usual]) @ self._changes[usual]
            self._bases.append(basis)
            leaning.append(size * np.abs(guess - self._changes[~usual])[0])
        self._choice = leaning[1] < 0.5 * leaning[0]

    def of(self, mode: int) -> Array:
        return np.asarray(self._bases[int(self._choice[mode])] @ self._changes[:, mode])


def _lagrange(nodes: Array, points: Array) -> Array:
    """Return the matrix that takes values at `nodes` to their polynomial's at `points`."""
    return np.asarray(np.vander(points, nodes.size) @ np.linalg.inv(np.vander(nodes)))


def _analyse(centre: float, curves: Sequence[Array]) -> tuple[float, ...]:
    terms = np.reshape(curves, (len(curves), additive.GRID.size))
    mean, std, skewness, kurtosis = additive.moments(centre, terms)
    if std == 0:
        pf, beta = (1.0, -np.inf) if mean < 0 else (0.0, np.inf)
    elif np.isnan(kurtosis + skewness):
        pf = beta = np.nan
    else:
        shape = pearson(skewness, kurtosis)
        pf = shape.cdf(-mean / std)
        beta = float(beta_of(pf) if pf < 0.5 else -beta_of(shape.sf(-mean / std)))
    return mean, std, skewness, kurtosis, pf, beta, additive.probability_below_zero(centre, terms)
