"""Reads the user's optimization from their problem, and splits it by what is uncertain."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from omrel.arrays import Array, Indices, Mask, ratio
from omrel.drivers.limit_states import read_limit_states
from omrel.drivers.limits import MAX_DENSE, check_size
from omrel.errors import InputError, ModelError
from omrel.models.design_model import LimitStatesAt
from omrel.models.equalities.automatic import with_choice
from omrel.models.equalities.declared import Declared
from omrel.models.equalities.reduced_model import solve_beneath, solved_at
from omrel.models.equalities.request import Request
from omrel.models.equalities.whole import design_space
from omrel.models.limit_state import Modes
from omrel.models.true_model import TrueModel
from omrel.names import element_names, listed
from omrel.runs.evaluator import Port
from omrel.runs.problem.declarations import declared_bound, declared_elements, objectives_of
from omrel.runs.problem.problem_evaluator import ProblemEvaluator
from omrel.runs.store import RunStore


@dataclass(frozen=True)
class Nominal:
    """The objective, to be minimized, and then the deterministic constraints, which hold at ≥ 0.

    They are taken with the random variables at their means.
    """

    names: tuple[str, ...]
    channels: Indices
    by_output: Array
    constant: Array
    is_equality: Mask  # It runs over the constraints.
    objective_sign: float

    def _points(self, states: LimitStatesAt) -> Array:
        return np.tile(states.place.nominal, (len(self.channels), 1))

    def values(self, states: LimitStatesAt) -> Array:
        outputs = states.model.channel_values(self._points(states), self.channels, states.place)
        return check_nominal(states, self.by_output * outputs + self.constant)

    def gradients(self, states: LimitStatesAt) -> Array:
        place = states.place
        by_input = states.model.channel_gradients(self._points(states), self.channels, place, True)
        by_design = self.by_output[:, None] * place.nominal_design_gradient(by_input)
        return check_nominal(states, by_design)

    def run(self, states: LimitStatesAt) -> None:
        """Run it with its gradients, for the memory behind `states` to keep."""
        self.values(states)
        self.gradients(states)


def check_nominal(states: LimitStatesAt, result: Array) -> Array:
    """Pass on `result` from the run at the means, unless that run failed."""
    if np.isfinite(result).all():
        return result
    place, modes = states.place, states.modes
    names = listed(modes, 3)
    cause = states.model.failure(place.nominal).rstrip(".")
    message = f"The model failed at the means, for {names}: {cause}."
    raise ModelError(message, None if modes[1:] else modes[0], place.named(states.joint.mean))


@dataclass(frozen=True)
class Statement:
    model: TrueModel
    evaluator: ProblemEvaluator
    nominal: Nominal
    refs: Array  # The user has scaled each design variable by this size, or it is NaN.
    declared: Declared
    surveys: Sequence[RunStore]  # These have made runs to choose `solve_for`.

    def last_objective(self, design: Array) -> float:
        """Give it at the means, if that was the last run. It takes no run."""
        last, nominal = self.evaluator.last_run(), self.nominal
        point = self.model.at(design).place.nominal
        if last is None or not np.array_equal(last[0][: point.size], point):
            return np.nan
        output = last[1][self.model.rows[nominal.channels[0]]]
        return float(nominal.objective_sign * (nominal.by_output[0] * output + nominal.constant[0]))

    def named(self, design: Array) -> dict[str, Array]:
        """Split a design by name, and add the variables that are solved for."""
        free = self.model.space.split_design(design.copy())
        return self.declared.joined(free, solved_at(self.model, design))


def read_statement(
    problem: Any,
    random: Any,
    limit_states: Any,
    correlation: Any,
    derivatives: str,
    solve_for: Request,
    has_random_objective: bool,
) -> Statement:
    evaluator, group = ProblemEvaluator(problem), problem.model
    solved = Declared(evaluator, solve_for, random)
    if not solved.variables.metas:
        raise InputError("The model has no design variables. Add them with add_design_var.")
    check_size(sum(meta["size"] for meta in solved.free_variables().values()))
    advice = solved.trajectories.refusal(solve_for)
    states = read_limit_states(evaluator, limit_states, solved.constraints.metas, random, advice)
    solved, surveys = with_choice(
        solved, random, states, derivatives, has_random_objective=has_random_objective
    )
    variables, locate = solved.free_variables(), solved.locate
    space = design_space(solved, variables, random, correlation, states)
    space.require_continuous()
    for name in space.design_wires.names[space.lower > space.upper]:
        raise InputError(f"The design variable '{name}' has a lower bound above its upper bound.")
    count = space.lower.size
    modes = Modes(states, locate, space.random_ports)
    ports, nominal = _nominal(evaluator, objectives_of(group), solved.free_constraints(), modes)
    check_size(count, len(modes.names) + len(ports) - 1)
    model = TrueModel(evaluator, space, states, derivatives, locate=locate, extra=ports)
    solve_beneath(model, solved)
    if count > MAX_DENSE:
        reason = f"Finite differences take at most {MAX_DENSE:,} design variables, not {count:,}."
        model.derivatives.forbid_differences(reason)
    refs = np.concatenate([_ref(meta) for meta in variables.values()])
    return Statement(model, cast(ProblemEvaluator, model.evaluator), nominal, refs, solved, surveys)


def _ref(meta: Mapping[str, Any]) -> Array:
    is_scaled = meta["total_scaler"] is not None
    return np.where(is_scaled, np.abs(ratio(1.0, meta["scaler"], np.nan)), np.nan)


def _nominal(
    evaluator: ProblemEvaluator,
    objectives: Mapping[str, Any],
    constraints: Mapping[str, Any],
    modes: Modes,
) -> tuple[list[Port], Nominal]:
    """Each side of each constraint stays deterministic unless a mode has taken its place."""
    if sum(meta["size"] for meta in objectives.values()) != 1:
        raise InputError("SequentialDriver needs exactly one scalar objective. See add_objective.")
    ((name, meta),) = objectives.items()
    port = evaluator.output(meta["source"], meta["units"], declared_elements(meta))
    objective_sign = -1.0 if meta["scaler"][0] < 0 else 1.0
    rows = [(name, port.slots[0], objective_sign * port.scale, objective_sign * port.offset, False)]
    # By output and side, the tightest bound of any mode; a random one takes the place of all.
    tightest = defaultdict[tuple[int, float], float](lambda: np.inf)
    signs = np.sign(modes.by_output)
    limits = np.where(modes.by_variable != 0, -np.inf, modes.constant / np.abs(modes.by_output))
    for row, side_sign, limit in zip(modes.rows.tolist(), signs.tolist(), limits, strict=True):
        tightest[row, side_sign] = min(tightest[row, side_sign], limit)
    for name, meta in constraints.items():
        port, chosen = evaluator.output(meta["source"], meta["units"]), declared_elements(meta)
        slots = port.slots if chosen is None else port.slots[chosen]
        names, is_equality = element_names(name, port.shape, chosen), meta["equals"] is not None
        for side, sign in {"equals": 1.0}.items() if is_equality else (("lower", 1), ("upper", -1)):
            rows += [
                (element, slot, sign * port.scale, sign * (port.offset - bound), is_equality)
                for element, slot, bound in zip(
                    names, slots, declared_bound(meta, side), strict=True
                )
                if np.isfinite(bound)
                and (
                    is_equality or sign * (port.offset - bound) / port.scale < tightest[slot, sign]
                )
            ]
    labels, slots, by_output, constant, equalities = map(np.array, zip(*rows, strict=True))
    channels = np.arange(-len(rows), 0)  # They count from the end, as a surrogate adds modes.
    ports = [Port(label, (), slots[at : at + 1]) for at, label in enumerate(labels.tolist())]
    return ports, Nominal(
        tuple(labels.tolist()), channels, by_output, constant, equalities[1:], objective_sign
    )
