"""What SequentialDriver leaves in `reliability`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from omrel.arrays import FEW, Array, Mask, flattened
from omrel.drivers.neighbourhood import Neighbourhood
from omrel.drivers.sensitivities.optimum import OptimumSensitivities
from omrel.drivers.status import Status
from omrel.drivers.verification.constants import BETA_ROUNDING
from omrel.methods.sampling.sampler import SamplingResult
from omrel.names import MOST_LISTED, table_rows
from omrel.probability.normal import beta_of, pf_of
from omrel.report.page import write_report
from omrel.report.plots import plot
from omrel.report.protocol import Description
from omrel.report.trade_off import Curve
from omrel.results import Columns, Result, cell, span


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reliability(Result):
    """The design that the driver left in the problem, as the true model judges it.

    It is `SequentialDriver.reliability` after `run_driver`. It is frozen, prints as a table, and
    turns into plain data by `to_dict`. Indices are first-order unless they are named `sampled_`.

    Attributes
    ----------
    success : bool
        Whether the study converged, and the true model confirmed every target at this design.
    status : enum.StrEnum
        How it ended. "confirmed" is `success`. "infeasible" means that the search came to rest at
        the least violation, which may be only a local one. "out_of_runs" is for `max_runs`,
        "model_failed" for a `ModelError`, and "not_settled" for any other end.
    message : str
        The verdict in words, with its evidence or its cause, and any remarks.
    objective : float
        In the units that it was declared in. NaN if the study ended before it was confirmed. With
        the driver's `objective=`, it is that mean, quantile or expected cost.
    nominal_objective : float
        The model's objective with the random variables at their means.
    design : dict of str to ndarray
        By name, in the declared units. Variables of `solve_for` hold their values at the means.
    solve_for : list of str, or dict
        What was solved in each outcome, in a form that the driver takes. With True, its choice.
    modes : tuple of str
        One name for each element and side of each limit state.
    variables : tuple of str
        One name for each element of `random`.
    beta : ndarray, by mode
        The distance to the nearest design point. It is negative where the medians fail, and
        infinite for a mode that cannot fail.
    converged : ndarray of bool, by mode
        Where it is false, `beta` is only a lower bound, or NaN if nothing is known.
    beta_target : ndarray, by mode
        What was asked for, or −∞ for a mode with no target of its own.
    beta_system : float
        The index of `system`, by `system_method`.
    beta_system_target : float or None
        What was asked for, if anything.
    alpha : ndarray, by mode and variable
        Unit vectors towards failure. In standard normal space a design point is `beta * alpha`.
    importance : ndarray, by mode and variable
        Each variable's share of a mode's uncertainty. A row sums to one.
    system_importance : ndarray, by variable
        The same for the system, with the modes weighed by their effect on it.
    design_point : ndarray, by mode and variable
        In physical values. This and the next are NaN for a mode that has not `converged`.
    dbeta_dmean, dbeta_dstd : ndarray, by mode and variable
        The derivatives of `beta` at this design, each with the other moment held.
    dobjective_dmean, dobjective_dstd : ndarray, by variable
        The same of the optimal objective, with the design optimized anew. NaN without `success`.
        With a `catalogue`, they are those of `continuous_objective`. After calibration they are
        sampled, for the real targets, or NaN if the model was too rough to learn. With more than
        100 design variables that do not scatter they are first-order, at the shifted targets.
    runs, gradients : int
        Solves and linearizations of the model, with checks included and sampling left out.
    history : tuple of dict
        For each cycle: `cycle`, `objective`, `design`, the modes' `targets`, the `runs` so far, and
        estimates of `beta`, `beta_system` and the worst `violation`, which for a mode is in β.
        An array of more than 2,000 design variables is only in the last `design`.
    real_pf : ndarray or None, by mode
        The real probability of failure, or NaN for a mode that is far from its target. With `pf`,
        `pf_system` or `calibrate` true runs have checked it. Otherwise it is a rough estimate from
        the runs in hand, or NaN if they show a crease or a jump. None if the study ended before.
    real_pf_system : float or None
        The same for the system, if that has a target.
    first_order_misleads : bool
        Whether such a rough estimate is off the first-order probability by more than a factor of
        1.25, either way. `message` then names the modes.
    sampled_beta : ndarray or None, by mode
        −Φ⁻¹ of the real probability of failure, from calibration. NaN for a mode that was not
        sampled, being far from its target.
    sampled_beta_system : float or None
        The same for the system.
    sampled_beta_system_interval : tuple of float or None
        Its 95% confidence interval.
    sampling_runs : int
        The runs that calibration and `verify` spent on sampling.
    continuous_objective : float or None
        With a `catalogue`, the optimum without it, which no choice from it can beat.
    continuous_design : dict of str to ndarray, or None
        The design of that optimum.
    verification : SamplingResult or None
        With `verify`, the last sample of the true model at this design: the system's real `pf`,
        with its `interval`. None if this design was not sampled.

    Examples
    --------
    >>> import openmdao.api as om
    >>> import omrel
    >>> prob = om.Problem(reports=False)
    >>> rod = om.ExecComp(["margin = area - load", "mass = 2 * area"], area=9.0)
    >>> _ = prob.model.add_subsystem("rod", rod, promotes=["*"])
    >>> prob.model.add_design_var("area", lower=1, upper=20)
    >>> prob.model.add_objective("mass")
    >>> prob.model.add_constraint("margin", lower=0)
    >>> prob.driver = omrel.SequentialDriver(random={"load": omrel.Normal(4, 1)}, beta=3)
    >>> _ = prob.setup().run_driver()
    >>> result = prob.driver.reliability
    >>> result.success, result.modes, result.beta.round(2), result.design["area"].round(2)
    (True, ('margin',), array([3.]), array([7.]))
    >>> result.dobjective_dmean.round(2), result.dobjective_dstd.round(2)
    (array([2.]), array([6.]))
    >>> result.partial_factors().round(2)
    array([[1.75]])
    >>> result.add_plot("Load and area", lambda ax: ax.bar(["mean load", "area"], [4, 7]))
    >>> result.report("rod.html")
    """

    success: bool
    status: Status
    message: str
    objective: float
    nominal_objective: float
    design: Mapping[str, Array]
    beta: Array
    converged: Mask
    beta_target: Array
    beta_system: float
    beta_system_target: float | None
    variables: tuple[str, ...]
    alpha: Array
    importance: Array
    system_importance: Array
    gradients: int
    history: Sequence[Mapping[str, Any]]
    real_pf: Array | None = None
    real_pf_system: float | None = None
    first_order_misleads: bool = False
    sampled_beta: Array | None = None
    sampled_beta_system: float | None = None
    sampled_beta_system_interval: tuple[float, float] | None = None
    sampling_runs: int = 0
    continuous_objective: float | None = None
    continuous_design: Mapping[str, Array] | None = None
    verification: SamplingResult | None = None
    solve_for: Sequence[str] | Mapping[str, Sequence[str]] = ()
    _sensitivities: OptimumSensitivities
    _objective_name: str
    _description: Description
    _is_first_rank: bool = True
    _neighbourhood: Neighbourhood | None = None
    _plots: dict[str, Callable[[Any], object]] = field(default_factory=dict)
    _was_shown: list[bool] = field(default_factory=list)  # The command need not repeat it.

    @property
    def design_point(self) -> Array:
        """Modes × variables: the likeliest values at which each mode fails."""
        return self._sensitivities.of_modes.design_points

    @property
    def dbeta_dmean(self) -> Array:
        """Modes × variables, with the std held. To hold a cov instead, add `cov * dbeta_dstd`."""
        return self._sensitivities.of_modes.by_moments[0]

    @property
    def dbeta_dstd(self) -> Array:
        """Modes × variables, with the mean held."""
        return self._sensitivities.of_modes.by_moments[1]

    @property
    def dobjective_dmean(self) -> Array:
        """By variable, with the std held. Zero for a design variable, and NaN for a constant."""
        return np.asarray(self._sensitivities.of_objective[0])

    @property
    def dobjective_dstd(self) -> Array:
        """By variable, with the mean held. Times the std, it ranks what to tighten first."""
        return np.asarray(self._sensitivities.of_objective[1])

    def partial_factors(self, fractiles: Mapping[str, float] | None = None) -> Array:
        """The factors that take each variable from its characteristic value to the design point.

        Parameters
        ----------
        fractiles : dict, optional
            For a variable or an element, the probability of lying below its characteristic
            value, such as 0.05 for a strength. The default characteristic value is the mean.

        Returns
        -------
        ndarray
            Modes × variables: the design value over the characteristic one for a load, and the
            inverse for a resistance. It is NaN where the characteristic value is zero, or the
            mode has no design point. The class's docstring has an example.
        """
        return self._sensitivities.of_modes.partial_factors(fractiles)

    def _characteristic(self, fractiles: Mapping[str, float] | None) -> Array:
        return self._sensitivities.of_modes.characteristic(fractiles)

    def to_dict(self) -> dict[str, Any]:
        """The result in a form that JSON or YAML can take.

        Returns
        -------
        dict
            The fields and the sensitivities by name, as plain lists, numbers and strings.
        """
        names = ("design_point", "dbeta_dmean", "dbeta_dstd", "dobjective_dmean", "dobjective_dstd")
        arrays = {name: getattr(self, name).tolist() for name in names}
        return super().to_dict() | arrays | {"status": self.status.value}

    @property
    def _misses_target(self) -> Mask:
        """A calibrated design is held to its sampled indices, and only its message can say."""
        return np.asarray((self.beta < self.beta_target - BETA_ROUNDING) & (not self.success))

    def _system_line(self) -> str:
        target = self.beta_system_target
        line = f"System β = {self.beta_system:.4f}"
        if self.sampled_beta_system_interval is not None:
            low, high = self.sampled_beta_system_interval
            line += (
                f" by FORM, {self.sampled_beta_system:.4f} sampled (95%: {low:.4f} to {high:.4f})"
            )
        elif self.first_order_misleads and self.real_pf_system is not None:
            line += f" by FORM, and roughly {beta_of(self.real_pf_system):.2f} really"
        return line if target is None else f"{line}, against a target of {target:g}"

    def _cost_line(self) -> str:
        cost = f"{self.runs:,} runs and {self.gradients:,} gradients in {len(self.history)} cycles"
        return (
            f"{cost}, and {self.sampling_runs:,} runs for sampling" if self.sampling_runs else cost
        )

    def _headline(self) -> str:
        self._was_shown[:] = [True]
        objective = f"{self._objective_name} = {cell(self.objective)}"
        if self.continuous_objective is not None:
            objective += f", against {cell(self.continuous_objective)} without the catalogue"
        return "\n".join([self.message, objective, self._system_line(), self._cost_line()])

    def _tables(self) -> Sequence[Columns]:
        beta = [
            cell(value) if is_exact or np.isnan(value) else f"≥ {cell(value)}"
            for value, is_exact in zip(self.beta, self.converged, strict=True)
        ]
        targets = np.where(np.isinf(self.beta_target), np.nan, self.beta_target)
        modes: dict[str, Any] = {"mode": self.modes, "beta": beta, "target": targets}
        if self.sampled_beta is not None:
            modes |= {"sampled beta": self.sampled_beta, "real pf": self.real_pf}
        elif self.first_order_misleads:
            modes |= {"first-order pf": pf_of(self.beta), "real pf, roughly": self.real_pf}
        rows = table_rows(self.design)
        design: dict[str, Any] = {"design variable": list(rows)}
        for title, values in {"value": self.design, "continuous": self.continuous_design}.items():
            if values is not None:
                flat = flattened(values)
                design[title] = [span(flat[row]) for row in rows.values()]
        return [design, self._weakest(modes)]

    def _weakest(self, modes: Mapping[str, Any]) -> Columns:
        """Of very many modes, keep those with the least room."""
        if len(self.modes) <= MOST_LISTED:
            return modes
        targets = np.where(
            np.isinf(self.beta_target), self.beta_system_target or 0, self.beta_target
        )
        kept = np.sort(np.argsort(self.beta - targets, kind="stable")[:FEW])
        last = {"mode": f"{len(self.modes) - FEW:,} with more room"}
        return {
            title: [*(column[at] for at in kept), last.get(title, "")]
            for title, column in modes.items()
        }

    def add_plot(self, title: str, draw: Callable[[Any], object]) -> None:
        """Put a plot of your own in the report, beside the design.

        Parameters
        ----------
        title : str
            Its caption. A plot of the same title is replaced.
        draw : callable
            Is called with the matplotlib axes, each time that a report is written.
        """
        self._plots[title] = draw

    def report(
        self,
        path: str | PathLike[str],
        *,
        trade_off: Curve | None = None,
        fractiles: Mapping[str, float] | None = None,
    ) -> None:
        """Write one self-contained HTML page for a reviewer. It runs no model.

        It gives the verdict, the design, each mode's first-order and real probability of failure,
        what to tighten first, the partial factors, and the inputs with their distributions. It fits
        a phone, and prints.

        Parameters
        ----------
        path : str or path-like
            The file to write or replace. Of the MPI ranks that share a problem, the first does.
        trade_off : TradeOff, optional
            What `omrel.trade_off` gave for this problem, to be shown as well.
        fractiles : dict, optional
            The characteristic values of the partial factors, as for `partial_factors`.

        Raises
        ------
        InputError
            If matplotlib cannot be imported, or `trade_off` is of another problem.
        """
        if self._is_first_rank:
            write_report(self, path, trade_off, fractiles)

    def plot(self, kind: str, *, ax: Any = None) -> Any:
        """Draw one of the report's plots. It needs matplotlib, and runs no model.

        Parameters
        ----------
        kind : {"history", "beta", "importance", "correlation", "limit_states"}
            The objective and the system's index by cycle; each mode's index against its target;
            `system_importance`; the correlation of the modes; or, for two design variables, the
            limit states about the design.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure of pyplot's.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plot(self, kind, ax)
