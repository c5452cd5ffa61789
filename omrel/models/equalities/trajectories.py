"""What Dymos knows of its phases: which variables are states, and which equalities hold them.

A state follows from its defects, and from its link to an earlier phase. Where it starts freely,
its first node stays a design variable.
"""

import re
import sys
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from omrel.models.equalities.declarations import Declarations, Selection, count, without
from omrel.models.equalities.request import Pairs, Request
from omrel.names import listed
from omrel.runs.problem.declarations import all_elements
from omrel.runs.problem.problem_evaluator import ProblemEvaluator

# These are Dymos' names, in all of its transcriptions.
_STATE_PARTS = ("states", "state_rates", "initial_states", "final_states")
_DEFECT = re.compile(r"(?:defects|defect_states|\w*state_\w*defects):(.+)")
_CONTINUITY = re.compile(r"defect_control|control_\w*continuity_defects")
_LINKAGE = re.compile(r"(.*)linkages\.(\w+):(.+)_(initial|final)\|(\w+):(.+)_(initial|final)")


class _Phase(NamedTuple):
    path: str
    prefix: str  # Its promoted names begin with this.
    time: str
    sizes: dict[str, int]  # Each state has so many elements at a node.
    fixed_finals: list[str]
    has_controls: bool
    given: set[str]  # No state moves these: the controls with their rates, and the parameters.

    @property
    def name(self) -> str:
        return self.path.replace(".phases.", ".")


class Trajectories:
    """It is empty for a model without Dymos. It runs nothing."""

    def __init__(
        self,
        evaluator: ProblemEvaluator,
        variables: Declarations,
        constraints: Declarations,
        design_rules: Selection,
    ) -> None:
        self._variables, self._constraints = variables, constraints
        self._phases = {phase.path: phase for phase in _phases(evaluator)}
        self.pairs: Pairs = {}
        self.rules: Selection = {}  # These tie controls and parameters to each other.
        self.ends: Selection = {}  # These are final conditions, which a state must meet.
        self._stuck: list[_Phase] = []
        # The keys are a phase's path, with the name of a state or of the time.
        self._defects, self._links = (defaultdict[tuple[str, str], list[str]](list) for _ in "ab")
        self._finals = defaultdict[str, dict[str, str]](dict)
        for key, meta in constraints.metas.items():
            if meta["equals"] is not None and key not in design_rules:
                self._sort(key, meta["source"])
        for phase in self._phases.values():
            self._pair(phase)

    def _sort(self, key: str, source: str) -> None:
        """File one equality under what it holds."""
        if link := _LINKAGE.fullmatch(source):
            trajectory, *ends = link.groups()
            self._sort_linkage(key, trajectory, [ends[3:], ends[:3]])
        for path, phase in self._phases.items():
            if not _is_within(source, path):
                continue
            own = source.rpartition(".")[2]
            name = own.rpartition(":")[2]
            if _CONTINUITY.match(own) or (".timeseries." in f".{source}" and name in phase.given):
                self.rules |= self._constraints.whole([key])
            elif defect := _DEFECT.fullmatch(own):
                self._defects[path, defect[1]].append(key)
            elif "[final]" in key and name != phase.time:
                self._finals[path][key] = name

    def _sort_linkage(self, key: str, trajectory: str, ends: list[list[str]]) -> None:
        sides = [
            (self._phases[path], name, place)
            for phase, name, place in ends
            if (path := f"{trajectory}phases.{phase}") in self._phases
        ]
        if sides and all(name in phase.given for phase, name, _ in sides):
            self.rules |= self._constraints.whole([key])
            return
        for phase, name, place in sides:
            if place == "initial" and count(self._start(phase, name)):
                self._links[phase.path, name].append(key)
                return
        for phase, name, place in sides:  # The next phase has a fixed start, or time goes on.
            if place == "final" and name != phase.time and name not in phase.given:
                self._finals[phase.path][key] = name

    def _declared(self, phase: _Phase, *names: str) -> Selection:
        keys = (phase.prefix + name for name in names)
        return self._variables.whole(key for key in keys if key in self._variables.metas)

    def _start(self, phase: _Phase, name: str) -> Selection:
        """Give the design variable's elements that hold a state's first value, or the time's."""
        if name not in phase.sizes:
            return self._declared(phase, "t_initial") if name == phase.time else {}
        if self._has_own_ends(phase, name):
            return self._declared(phase, f"initial_states:{name}")
        return self._node(phase, name, 0)

    def _end(self, phase: _Phase, name: str) -> Selection:
        if self._has_own_ends(phase, name):
            return self._declared(phase, f"final_states:{name}")
        return self._node(phase, name, -1)

    def _has_own_ends(self, phase: _Phase, name: str) -> bool:
        """Say whether a state's ends are variables apart from its nodes, as in Birkhoff's form."""
        return bool(self._declared(phase, *(f"{part}:{name}" for part in _STATE_PARTS[1:])))

    def _node(self, phase: _Phase, name: str, node: int) -> Selection:
        variables, size = self._variables, phase.sizes[name]
        return {
            key: all_elements(variables.metas[key]) // size == node % variables.shape_of(key)[0]
            for key in self._declared(phase, f"states:{name}")
        }

    def _pair(self, phase: _Phase) -> None:
        self._add(self._start(phase, phase.time), self._links[phase.path, phase.time])
        finals, fixed = self._finals[phase.path], 0
        for name in phase.sizes:
            links = self._links[phase.path, name]
            equalities = [*self._defects[phase.path, name], *links]
            held = count(self._constraints.whole(equalities))
            unknowns = self._declared(phase, *(f"{part}:{name}" for part in _STATE_PARTS))
            unknowns = without(unknowns, {} if links else self._start(phase, name))
            if count(unknowns) > held:  # It is solved backwards, from a free end.
                unknowns = without(unknowns, self._end(phase, name))
            self._add(unknowns, equalities)
            fixed += held - count(unknowns)
        self.ends |= self._constraints.whole(finals)
        conditions = fixed + count(self._constraints.whole(finals))
        duration = self._declared(phase, "t_duration")
        # A control would stretch with the duration, and so know from the start how the phase ends.
        if conditions == 1 and duration and not phase.has_controls:
            self.pairs[next(iter(duration))] = list(finals)
        elif conditions:
            self._stuck.append(phase)

    def _add(self, unknowns: Selection, equalities: list[str]) -> None:
        for at, name in enumerate(self._variables.spell(unknowns) if equalities else ()):
            self.pairs[name] = [] if at else equalities

    def refusal(self, request: Request) -> str:
        """Say which phase fixes more of its end than an outcome can meet, and what to change."""
        if not self._stuck:
            return ""
        phase = self._stuck[0]
        finals, fixed = self._finals[phase.path], phase.fixed_finals
        edits = [
            f"give add_state('{name}') fix_final=False, and add add_boundary_constraint('{name}', "
            "loc='final') with lower= or upper= at that value"
            for name in fixed
        ]
        edits += [self._edit(key, name) for key, name in finals.items()]
        text = (
            f"The phase '{phase.name}' fixes the final value of "
            f"{listed([*fixed, *finals.values()])}, which one open-loop control cannot meet in "
            f"every outcome. Say on which side it may miss: {'; '.join(edits)}."
        )
        if finals and not fixed:
            text += f" Or hold it only at the means, with {request.spell_rules(finals)}."
        is_single = sum(phase.sizes[name] for name in fixed) + len(finals) == 1
        if (
            is_single
            and len(self._stuck) == 1
            and (duration := self._declared(phase, "t_duration"))
        ):
            choice = self.pairs | {next(iter(duration)): list(finals)}
            text += (
                " Or let it end the phase, whose controls then stretch with its duration, with "
                f"{request.spell(choice)}."
            )
        return text

    def _edit(self, key: str, name: str) -> str:
        if "[final]" not in key:
            return f"give '{name}' fix_initial=False in the next phase, which is linked to it"
        values = np.unique(self._constraints.metas[key]["equals"])
        value = f"{values[0]:g}" if values.size == 1 else "..."
        return (
            f"in add_boundary_constraint for '{name}', write lower={value} or upper={value} in "
            f"place of equals={value}"
        )


def _is_within(name: str, path: str) -> bool:
    return not path or name.startswith(f"{path}.")


def _phases(evaluator: ProblemEvaluator) -> list[_Phase]:
    """A model that has a phase has imported Dymos, so omrel need not."""
    if "dymos" not in sys.modules:
        return []
    model, kind = evaluator.problem.model, sys.modules["dymos"].Phase
    inputs = model.get_io_metadata("input", get_remote=True)
    durations = {n: m["prom_name"] for n, m in inputs.items() if n.endswith(".t_duration")}
    own = [_describe(each, durations) for each in model.system_iter(include_self=True, typ=kind)]
    return [phase for each in evaluator.ranks.gather(own) for phase in each]


def _describe(phase: Any, durations: dict[str, str]) -> _Phase:
    path, states = phase.pathname, phase.state_options
    own = [promoted for name, promoted in durations.items() if _is_within(name, path)]
    rates = [name + end for name in phase.control_options for end in ("", "_rate", "_rate2")]
    return _Phase(
        path=path,
        prefix=min(own, key=len, default="").removesuffix("t_duration"),
        time=phase.time_options["name"],
        sizes={name: int(np.prod(options["shape"])) for name, options in states.items()},
        fixed_finals=[name for name, options in states.items() if options["fix_final"]],
        has_controls=bool(phase.control_options),
        given={*rates, *phase.parameter_options},
    )
