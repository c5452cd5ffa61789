"""Finds a first design at which the equalities of `solve_for` can be solved.

A guess need not be near any solution, and a collocation guess never is. So where Newton's method
does not converge at once, the problem is first optimized at the means, as its author posed it.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import openmdao.api as om

from omrel.arrays import Array
from omrel.drivers.limits import MAX_DENSE
from omrel.drivers.setup import Setup
from omrel.drivers.subproblems.optimizers import Optimizer
from omrel.log import purpose
from omrel.models.equalities.reduced_model import ReducedModel
from omrel.models.equalities.whole import whole_model
from omrel.models.true_model import TrueModel
from omrel.runs.budget import Budget
from omrel.runs.problem.declarations import declared_bound, objectives_of
from omrel.runs.problem.openmdao_internals import inner_problem

# The default optimizer gets OpenMDAO's own tolerance, and as many iterations as Dymos' models need.
_TOLERANCE, _MOST_ITERATIONS = 1e-6, 500


@purpose("a start")
def solvable_start(setup: Setup) -> Array:
    """Give the user's own start if nothing better is found, for the study to fail there."""
    true, start = setup.statement.model, setup.start
    reduced = true.evaluator
    if not isinstance(reduced, ReducedModel) or _is_solved(true, reduced, start):
        return start
    if reduced.whole.current().size > MAX_DENSE and setup.sequence.optimizer.is_default:
        return start
    point = _optimum_at_means(setup, reduced)
    design = np.clip(true.space.design_wires.read(point), true.space.lower, true.space.upper)
    reduced.begin_at(true.at(design).place, point[true.space.base.size :])
    if np.isfinite(point).all() and _is_solved(true, reduced, design):
        return design
    reduced.begin_at(true.at(start).place, reduced.whole.current()[true.space.base.size :])
    return start


def _is_solved(true: TrueModel, reduced: ReducedModel, design: Array) -> bool:
    with reduced.on_trial():
        is_solved = np.isfinite(true.outputs(true.at(design).place.nominal[None])).all()
    true.store.forget_failures()
    return bool(is_solved)


@purpose("the optimum at the means")
def _optimum_at_means(setup: Setup, reduced: ReducedModel) -> Array:
    """Give the whole model's input vector there, or as far as the optimizer has come."""
    true, declared = setup.statement.model, setup.statement.declared
    ((name, objective),) = objectives_of(declared.evaluator.problem.model).items()
    constraints = declared.constraints.parts(declared.equalities | declared.constraints.others({}))
    # The stock optimizer believes the model's derivatives, and the study checks them later.
    method = "model" if true.has_gradients else "fd"
    random, responses = true.space.random.distributions, [(name, objective), *constraints.items()]
    whole, ports = whole_model(declared, random, true._limit_states or (), method, responses)
    whole.run_through(reduced.runner)
    if setup.most_runs is not None:
        whole.store.evaluator = Budget(whole.store, setup.most_runs - 1 - true.runs)
    problem, model = inner_problem(), _AtMeans(whole, ports)
    problem.model.add_subsystem("model", model, promotes=["*"])
    _declare(problem.model, whole, declared.variables.metas, [meta for _, meta in responses])
    optimizer = setup.sequence.optimizer
    if not (optimizer.uses_gradients and optimizer.takes_equalities):
        optimizer = Optimizer(None)
    try:
        with suppress(om.AnalysisError):
            optimizer.run(problem, _TOLERANCE, _MOST_ITERATIONS)
    finally:
        true.store.take_count_from(whole.store)
    return whole.at(model.last_design).place.nominal


def _declare(group: Any, whole: TrueModel, variables: Mapping[str, Any], responses: Any) -> None:
    """The optimizer sees the scaling that it was tuned for."""
    space, (objective, *constraints) = whole.space, responses
    scaler = np.concatenate([_scaler(meta) for meta in variables.values()])
    group.add_design_var("design", lower=space.lower, upper=space.upper, scaler=scaler)
    group.add_objective("response0", scaler=objective["scaler"])
    for at, meta in enumerate(constraints, 1):
        sides = ("lower", "upper") if meta["equals"] is None else ("equals",)
        bounds = {side: declared_bound(meta, side) for side in sides}
        bounds = {side: each for side, each in bounds.items() if np.isfinite(each).any()}
        if bounds:
            group.add_constraint(f"response{at}", scaler=_scaler(meta), **bounds)


def _scaler(meta: Mapping[str, Any]) -> Array:
    """The bounds are already on the sides that a negative one would turn them to."""
    scaler = np.abs(np.broadcast_to(meta.get("scaler", 1.0), meta["size"]))
    return np.where(scaler > 0, scaler, 1.0)


class _AtMeans(om.ExplicitComponent):
    """Outputs the responses in their declared units, by runs that a journal and a budget see."""

    def __init__(self, whole: TrueModel, ports: list[Any]) -> None:
        super().__init__()
        space, sizes = whole.space, [port.slots.size for port in ports]
        self._whole, self._ports, self._splits = whole, ports, np.cumsum(sizes)[:-1]
        self._channels = np.arange(-sum(sizes), 0)
        self.last_design = np.clip(space.design_vector(), space.lower, space.upper)

    def setup(self) -> None:
        self.add_input("design", self.last_design)
        for at, port in enumerate(self._ports):
            self.add_output(f"response{at}", shape=port.slots.size)
        self.declare_partials("*", "design")

    def compute(self, inputs: Any, outputs: Any) -> None:
        """Linearizing later would take the run again."""
        place = self._whole.at(inputs["design"].copy()).place
        if not self._whole.store.lookup(place.nominal):
            self._whole.store.forget()
        points = np.tile(place.nominal, (self._channels.size, 1))
        values = self._whole.channel_values(points, self._channels, place)
        if not np.isfinite(values).all():
            raise om.AnalysisError(self._whole.failure(place.nominal))
        self.last_design = place.design
        for at, part in enumerate(np.split(values, self._splits)):
            outputs[f"response{at}"] = self._ports[at].scale * part + self._ports[at].offset

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        place = self._whole.at(inputs["design"].copy()).place
        points = np.tile(place.nominal, (self._channels.size, 1))
        by_input = self._whole.channel_gradients(points, self._channels, place, True)
        for at, part in enumerate(np.split(place.nominal_design_gradient(by_input), self._splits)):
            partials[f"response{at}", "design"] = self._ports[at].scale * part
