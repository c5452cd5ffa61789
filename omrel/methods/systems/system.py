"""A system of modes has a first-order reliability."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array, Indices, ratio
from omrel.errors import InputError, check_choice
from omrel.methods.first_order.curvature import turning_gradient
from omrel.methods.first_order.descent import DesignPoints
from omrel.methods.first_order.form_result import FormResult
from omrel.methods.protocol import LimitStates, failed_run
from omrel.methods.systems import cut_sets
from omrel.methods.systems.bounds import Probability, ditlevsen
from omrel.methods.systems.joint_gradient import joint_gradient
from omrel.methods.systems.linearization import Linearizer, LinearSystem, cuts_of_rows, expanded
from omrel.probability.events import Cut, EventTree
from omrel.probability.multinormal import Planes
from omrel.probability.normal import beta_of, density
from omrel.results import Columns, Result

CERTAIN_FAILURE = -8.0  # Below this β, pf rounds to one.
METHODS = tuple(cut_sets.METHODS)


class SystemIndex(NamedTuple):
    """It holds a system's β, and its derivatives by each mode's β and α.

    They are zero if it is infinite.
    """

    beta: float
    pf: float
    bounds: tuple[float, float]
    by_beta: Array
    by_alpha: Array

    @classmethod
    def of(cls, probability: Probability) -> "SystemIndex":
        pf, bounds, by_beta, by_alpha = probability
        beta = beta_of(pf)
        slope = -density(beta)  # Far in the tail, its reciprocal would overflow.
        return cls(float(beta), pf, bounds, ratio(by_beta, slope), ratio(by_alpha, slope))


class FirstOrderSystem:
    """It is a system over named modes, with the method that gives its probability."""

    def __init__(self, system: Any, modes: Sequence[str], method: str) -> None:
        check_choice("method", method, METHODS)
        tree = EventTree(system, modes)
        self._method, self._cuts, self._linearizer = method, tree.cut_sets(), Linearizer()
        self.members = tree.members  # The system holds these modes.
        self.is_series = cut_sets.is_series(self._cuts)
        self.is_ditlevsen_series = self.is_series and method == "ditlevsen"
        self._last: tuple[Any, SystemIndex] | None = None

    def over(self, modes: Indices) -> "FirstOrderSystem":
        """Return the same system over rows that belong to `modes`, those of one mode being in
        series."""
        rows = copy.copy(self)
        rows._cuts, rows.members, rows._last = (
            expanded(self._cuts, modes),
            self.members[modes],
            None,
        )
        rows._linearizer = Linearizer()  # its starts are named by the modes
        return rows

    def with_lone_mode(self) -> "FirstOrderSystem":
        """Add one more mode, whose failure fails the system by itself."""
        count = self.members.size
        wider = self.over(np.arange(count))
        wider._cuts, wider.members = [*wider._cuts, (count,)], np.append(self.members, True)
        return wider

    def weakest(self, beta: Array) -> int:
        return int(np.where(self.members, beta, np.inf).argmin())

    def index(self, beta: Array, alpha: Array) -> SystemIndex:
        """Linearize each mode at its own design point, which needs no run."""
        if not self.is_ditlevsen_series:
            return self._index(Planes(beta, alpha), self._cuts)
        cut_sets.check_known(beta[self.members])
        of_members = np.where(self.members, beta, np.inf)
        return SystemIndex.of(ditlevsen(of_members, alpha, needs_lower=False))

    def with_collapse(
        self, states: LimitStates, found: DesignPoints, edges: DesignPoints
    ) -> Probability:
        """Each of the `edges` is a cut set by itself, since a collapse fails every mode."""
        edges.raise_unless_converged(states)
        linear, _ = self._analyse(states, found)
        planes, first = linear.planes.joined(edges), len(linear.planes.modes)
        cuts = linear.cuts + [(row,) for row in range(first, len(planes.modes))]
        return cut_sets.probability(self._method, Planes(planes.beta, planes.alpha), cuts)

    def analyse(self, states: LimitStates, found: DesignPoints) -> SystemIndex:
        """Start from converged design points, of which a mode may have several.

        The derivatives by a plane at a joint design point go to the row of `found` that it is for.
        """
        linear, index = self._analyse(states, found)
        by_beta, by_alpha = np.zeros(len(found.modes)), np.zeros(found.points.shape)
        np.add.at(by_beta, linear.sources, index.by_beta)
        np.add.at(by_alpha, linear.sources, index.by_alpha)
        return index._replace(by_beta=by_beta, by_alpha=by_alpha)

    def design_gradient(
        self, states: LimitStates, found: DesignPoints, tolerance: float = 1e-5
    ) -> Array:
        """Return the gradient of `analyse`'s β by the design, with the change of correlation."""
        linear, index = self._analyse(states, found)
        weights = np.column_stack([index.by_beta, index.by_alpha])
        rows = np.flatnonzero(self.members[found.modes])
        own = found.take(rows)
        by_design = own.beta_gradient(states.design_gradients(own.points, own.modes))
        total = index.by_beta[rows] @ by_design
        total += turning_gradient(states, own, index.by_alpha[rows], tolerance)
        groups = [group for group in linear.groups if weights[group].any()]
        total += joint_gradient(states, linear.planes, groups, weights, tolerance)
        if not np.isfinite(total).all():
            row = np.isfinite(by_design).all(axis=1).argmin()
            raise failed_run(states, own.points[row], states.modes[own.modes[row]])
        return np.asarray(total)

    def _analyse(
        self, states: LimitStates, found: DesignPoints
    ) -> tuple[LinearSystem, SystemIndex]:
        found.take(self.members[found.modes]).raise_unless_converged(states)
        cuts = cuts_of_rows(self._cuts, found)
        if self._method == "independent":  # it takes each mode by itself
            linear = LinearSystem(found, cuts, [], np.arange(len(found.modes)))
        else:
            linear = self._linearizer.linearize(states, found, cuts)
        return linear, self._index(Planes(linear.planes.beta, linear.planes.alpha), linear.cuts)

    def _index(self, planes: Planes, cuts: list[Cut]) -> SystemIndex:
        """An optimizer asks for the value and then for the gradient, which come together."""
        key = (planes.beta.tobytes(), planes.alpha.tobytes(), cuts)
        if self._last is None or self._last[0] != key:
            self._last = key, SystemIndex.of(cut_sets.probability(self._method, planes, cuts))
        index = self._last[1]
        return index._replace(by_beta=index.by_beta.copy(), by_alpha=index.by_alpha.copy())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SystemResult(Result):
    """What `system_reliability` returns.

    Attributes
    ----------
    modes : tuple of str
        Those that the system is made of.
    runs : int
        The runs of the model, with those of the analysis that it was given.
    method : str
        How the modes were combined.
    pf, beta : float
        The system's probability of failure, and −Φ⁻¹(pf).
    bounds : tuple of float
        The least and the most that pf of the linearized modes can be.
    """

    method: str
    beta: float
    pf: float
    bounds: tuple[float, float]

    def _headline(self) -> str:
        return f"System of {len(self.modes)} modes: {self.runs} runs"

    def _tables(self) -> Sequence[Columns]:
        values = (self.method, self.beta, self.pf, *self.bounds)
        titles = ("method", "beta", "pf", "least pf", "most pf")
        return [{title: [value] for title, value in zip(titles, values, strict=True)}]


def system_reliability(
    form_result: FormResult, *, system: Any = None, method: str = "ditlevsen"
) -> SystemResult:
    """The first-order reliability of a system of modes.

    Parameters
    ----------
    form_result : FormResult
        From `form` or `response_surface`. If it was made with `on_error="fail"`, a run that fails
        fails the whole system.
    system : str or system, optional
        Made by `series`, `parallel` and `k_of_n`. By default, all modes in series.
    method : {"ditlevsen", "multinormal", "independent"}
        Ditlevsen's upper bound, the probability of the linearized modes, or that of independent
        ones. The first two run the model to find the joint design points of parallel parts.

    Returns
    -------
    SystemResult
        `beta`, `pf` and its `bounds`.

    Examples
    --------
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda u: {"g": 3 - u}, random={"u": omrel.Normal([0, 0], 1)}
    ... )
    >>> modes = omrel.form(model)
    >>> round(omrel.system_reliability(modes).beta, 2)
    2.78
    >>> round(omrel.system_reliability(modes, system=omrel.parallel("g")).beta, 2)
    4.63
    """
    if not isinstance(form_result, FormResult):
        raise InputError(f"system_reliability needs the result of form, not {form_result!r}.")
    states, found = form_result._states, form_result._found
    first_order = FirstOrderSystem(system, states.modes, method)
    before = states.runs
    if collapsed := form_result._collapsed:
        index = SystemIndex.of(first_order.with_collapse(states, collapsed.own, collapsed.edges))
    else:
        index = first_order.analyse(states, found)
    return SystemResult(
        modes=tuple(compress(form_result.modes, first_order.members[found.modes])),
        runs=form_result.runs + states.runs - before,
        _launch_notice=states.launch_notice(),
        method=method,
        beta=index.beta,
        pf=index.pf,
        bounds=index.bounds,
    )
