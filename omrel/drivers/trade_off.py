"""The optimum against the target: what safety costs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from omrel.arrays import Array, Mask
from omrel.drivers.loop.state import State
from omrel.drivers.observers import current_observer
from omrel.drivers.requirements import read_targets
from omrel.drivers.result import Reliability
from omrel.drivers.sequential import SequentialDriver
from omrel.drivers.verification.confirmation import WHOLE, Scope
from omrel.errors import InputError, ModelError, finite_array
from omrel.models.execution import Execution
from omrel.report.trade_off import plot_trade_off
from omrel.results import Columns, Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TradeOff(Result):
    """The optimum at each target, as `trade_off` gives it. Points keep the order of the targets.

    Attributes
    ----------
    targets : ndarray, by point
        As they were given.
    objective : ndarray, by point
        The best objective that meets each, or NaN where that was not reached.
    designs : tuple of dict
        Each point's design variables by name. Where `success` is false, the best that was found.
    success : ndarray of bool, by point
        Whether the true model confirmed that the design meets its targets.
    results : tuple of Reliability
        All that the driver says of each point. Its `message` tells why one was not reached.
    modes : tuple of str
        The names of the failure modes.
    runs : int
        Of the model, for all points together, with any sampling.
    """

    targets: Array
    objective: Array
    designs: Sequence[Mapping[str, Array]]
    success: Mask
    results: Sequence[Reliability]
    _target_name: str

    def _headline(self) -> str:
        missed = [
            f"At {target:g}: {result.message}"
            for target, result in zip(self.targets, self.results, strict=True)
            if not result.success
        ]
        count = (
            f"{self.success.sum()} of {self.success.size} targets reached, in {self.runs:,} runs"
        )
        return "\n".join([count, *missed])

    def _tables(self) -> Sequence[Columns]:
        return [
            {
                self._target_name: self.targets,
                self.results[0]._objective_name: self.objective,
                "reached": self.success,
                "runs": [result.runs + result.sampling_runs for result in self.results],
            }
        ]

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the objective against the target, with a cross for each that was not reached.

        It needs matplotlib, and runs no model.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure of pyplot's.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plot_trade_off(self, ax)


def trade_off(
    problem: Any,
    *,
    beta: Any = None,
    beta_system: Any = None,
    pf: Any = None,
    pf_system: Any = None,
) -> TradeOff:
    """Solve a problem at each of several targets, to see what safety costs.

    The points share one surrogate and every run, so five cost about two solves. Each is confirmed
    on the true model. The problem and its driver are left as they were.

    Parameters
    ----------
    problem : openmdao.api.Problem
        Set up, with a `SequentialDriver`. That gives the options, and any target not named here.
        Its `max_runs` is for all points together.
    beta, beta_system, pf, pf_system : list of float, or float
        As for `SequentialDriver`. Exactly one is a list, with a target for each point. A single
        number replaces the driver's own target of that kind at every point.

    Returns
    -------
    TradeOff
        With `targets`, `objective`, `designs`, `success`, `runs` and `plot()`. A target that cannot
        be reached keeps its place, with `success` false.

    Raises
    ------
    InputError
        If the driver is another, or if not exactly one target is a list.

    Examples
    --------
    >>> import openmdao.api as om
    >>> import omrel
    >>> prob = om.Problem(reports=False)
    >>> rod = om.ExecComp(["margin = area - load", "mass = 2 * area"], area=7.0)
    >>> _ = prob.model.add_subsystem("rod", rod, promotes=["*"])
    >>> prob.model.add_design_var("area", lower=1, upper=8.5)
    >>> prob.model.add_objective("mass")
    >>> prob.model.add_constraint("margin", lower=0)
    >>> prob.driver = omrel.SequentialDriver(random={"load": omrel.Normal(4, 1)}, beta=3)
    >>> curve = omrel.trade_off(prob.setup(), beta=[2, 3, 4, 5])
    >>> print(curve.objective.round(1), curve.success)
    [12. 14. 16. nan] [ True  True  True False]
    >>> curve.plot().figure.savefig("trade_off.png")
    """
    driver = getattr(problem, "driver", None)
    if not isinstance(driver, SequentialDriver):
        raise InputError(
            "trade_off needs a Problem whose driver is a SequentialDriver, not "
            f"{type(driver or problem).__name__}."
        )
    given = {"beta": beta, "beta_system": beta_system, "pf": pf, "pf_system": pf_system}
    name, targets = _listed(given)
    rising = np.unique(targets)[:: -1 if name.startswith("pf") else 1].tolist()
    solved = _solve_each(driver, problem, [given | {name: target} for target in rising])
    results = tuple(solved[rising.index(target)] for target in targets.tolist())
    curve = TradeOff(
        modes=results[0].modes,
        runs=sum(result.runs + result.sampling_runs for result in solved),
        targets=targets,
        objective=np.array([each.objective if each.success else np.nan for each in results]),
        designs=tuple(result.design for result in results),
        success=np.array([result.success for result in results]),
        results=results,
        _target_name=name,
    )
    if watching := current_observer():
        watching.curves.append(curve)
    return curve


def _solve_each(
    driver: SequentialDriver, problem: Any, points: list[dict[str, Any]]
) -> list[Reliability]:
    """Solve for rising targets. Each point starts from the optimum below it.

    The last comes second, so that the surrogate only interpolates for the points between.
    """
    aims = [driver._targets.replaced(read_targets(**targets)) for targets in points]
    setup = driver._prepared(problem, announce=driver._show, leaves_design=False)
    true, last = setup.statement.model, len(aims) - 1
    all_scatter = true.space.scattered.size == true.space.lower.size
    optima: dict[int, State] = {}
    results: dict[int, Reliability] = {}
    with Execution(true, **driver._execution):
        for at in dict.fromkeys([0, last, *range(last)]):
            study, below = driver._study(setup, aims[at]), [each for each in optima if each < at]
            scope = Scope.after_others(last in optima, all_scatter) if below else WHOLE
            try:
                study.run(optima[max(below)] if below else None, scope)
            except ModelError:
                if study.result is None or not study.result.history:  # No target is to blame.
                    raise
            assert study.result is not None
            results[at] = study.result
            if study.first_order:
                optima[at] = study.first_order
    return [results[at] for at in range(len(aims))]


def _listed(given: Mapping[str, Any]) -> tuple[str, Array]:
    """Give the target that varies, and its values."""
    names = [
        name
        for name, value in given.items()
        if not isinstance(value, Mapping | None) and finite_array(name, value).ndim
    ]
    if len(names) != 1:
        raise InputError(
            "Exactly one of beta, beta_system, pf and pf_system must be a list of targets, but "
            + (f"{' and '.join(names)} both are." if names else "none is.")
        )
    targets = finite_array(names[0], given[names[0]])
    if targets.ndim > 1 or not targets.size:
        raise InputError(
            f"{names[0]} must list one number for each point, not {given[names[0]]!r}."
        )
    return names[0], targets
