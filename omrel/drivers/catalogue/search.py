"""From the continuous optimum to the best design that can be bought.

An integer program proposes choices, and the surrogate judges each. The program is posed about the
continuous optimum and about the latest choice, and grows more optimistic as it runs dry, so that
its own errors hide no better choice. Where the cheaper choices are few, all are judged instead. The
loop then confirms the best, with its values held.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from omrel.arrays import Array
from omrel.drivers.catalogue.program import Choice, Program
from omrel.drivers.catalogue.stock import Stock
from omrel.drivers.catalogue.sweep import cheaper_choices, plausible
from omrel.drivers.catalogue.tables import Tables, tabulate
from omrel.drivers.catalogue.trial import Trial
from omrel.drivers.loop.cycle import Loop
from omrel.drivers.loop.state import State

_OPTIMISM = (0.0, 0.15, 0.5, 1.5)
_CAUTION = 0.15
# Choices that may lose in a row: so many over the square of the variables' count, and at least.
_LOSSES, _LEAST_LOSSES, _LOSSES_WITHOUT_LEADER = 400, 6, 60
_LEAST_RUNS = 25  # that the trials may make, or as many as the continuous optimum took
_MOST_REFUSALS = 5
_TIE = 1e-6  # a relative gain


@dataclass
class _Centre:
    state: State
    tables: Tables
    level: int = 0  # in _OPTIMISM
    losses: int = 0  # of its choices, since the leader last changed


class CatalogueSearch:
    def __init__(self, loop: Loop, stock: Stock, continuous: State) -> None:
        self._loop, self._stock, self._continuous = loop, stock, continuous
        self._objective, self._memory = loop.learner.objective, loop.learner.memory
        self._tried: dict[Choice, State | None] = {}  # None for one that has lost
        self._centres = [self._centre(continuous)]
        self._last_run = self._memory.answers + max(_LEAST_RUNS, len(self._memory.points))

    @property
    def leader(self) -> State | None:
        return min(filter(None, self._tried.values()), key=self._cost, default=None)

    @property
    def has_found_better_valley(self) -> bool:
        """Whether a choice beats the continuous optimum, which was then only a local one."""
        optimum = self._continuous
        least = self._cost(optimum) - 10 * optimum.settings.gain * optimum.objective_scale
        return self._ceiling < least

    def run(self, finish: Callable[[Loop, State], State], continuous: State | None = None) -> State:
        """`finish` takes the loop to its end. Without a choice, the continuous optimum remains."""
        if continuous is not None:
            self._continuous, self._centres = continuous, [self._centre(continuous)]
        refusals: list[str] = []
        refused: list[Choice] = []
        while len(refusals) < _MOST_REFUSALS and (leader := self._explored()):
            if leader.verdict is not None:
                return leader
            loop = self._holding(leader.estimate.design)
            state = finish(loop, loop.resume(leader, leader.needs))
            if (
                len(self._stock) == leader.estimate.design.size
                and state.verdict
                and not state.verdict.faults
            ):
                state = replace(state, trouble="")  # with nothing to optimize, the verdict is all
            self._tried[self._choice(leader.estimate.design)] = None if state.trouble else state
            if state.trouble:
                refused.append(self._choice(leader.estimate.design))
                # Others may have lost only to its cost.
                self._tried = {c: s for c, s in self._tried.items() if s or c in refused}
                refusals.append(f" For the last that was tried: {state.trouble}")
                self._centres = [replace(self._centres[0], level=0, losses=0), self._centre(state)]
        trouble = (
            "No design from the catalogue was found that meets the targets, so the continuous "
            f"optimum is in the problem.{''.join(refusals[-1:])}"
        )
        confirmed = [state for state in self._tried.values() if state and state.verdict]
        return min(confirmed, key=self._cost, default=replace(self._continuous, trouble=trouble))

    def _explored(self) -> State | None:
        """The leader, once no program has a better choice or too many have lost in a row."""
        patience = max(_LOSSES // len(self._stock) ** 2, _LEAST_LOSSES)
        while centres := [each for each in self._centres if each.level < len(_OPTIMISM)]:
            if self._sweep():
                break
            losses = sum(centre.losses for centre in self._centres)
            if losses >= (patience if self.leader else max(patience, _LOSSES_WITHOUT_LEADER)):
                break
            centre = min(centres[::-1], key=lambda centre: centre.losses)
            design = self._propose(centre)
            if design is None:
                centre.level += 1
            else:
                self._try(centre, design)
        return self.leader

    def _sweep(self) -> bool:
        """Try every choice that is cheaper than the leader, if they are few. Returns whether so."""
        centre = self._centres[-1]
        designs = (
            cheaper_choices(centre.tables, self._stock, self._ceiling) if self.leader else None
        )
        if designs is None:
            return False
        estimate = centre.state.estimate
        fresh = [self._choice(design) not in self._tried for design in designs]
        for design in plausible(
            estimate, self._objective.least_needs(estimate.needs), designs[fresh]
        ):
            self._try(centre, design)
        return True

    def _propose(self, centre: _Centre) -> Array | None:
        """Until some choice holds, each loss makes the program more cautious, while it can be."""

        def solve(optimism: float) -> Array | None:
            estimate = centre.state.estimate
            program = Program(estimate, self._objective, centre.tables, self._stock, optimism)
            return program.solve(self._tried, self._ceiling)

        is_wary = self.leader is None and centre.losses and not centre.level
        design = solve(-_CAUTION * centre.losses) if is_wary else None
        return solve(_OPTIMISM[centre.level]) if design is None else design

    def _try(self, centre: _Centre, design: Array) -> None:
        may_run = self._memory.answers < self._last_run or not self.leader
        start = replace(centre.state, verdict=None, trouble=None)
        state = Trial(self._holding(design), self._ceiling, may_run).judge(start, design)
        self._tried[self._choice(design)] = state
        if state is None:
            centre.losses += 1
        else:
            self._centres = [replace(self._centres[0], losses=0), self._centre(state)]

    def _centre(self, state: State) -> _Centre:
        space = self._memory.space
        return _Centre(state, tabulate(state.estimate, self._stock, space.lower, space.upper))

    def _choice(self, design: Array) -> Choice:
        return tuple(design[list(self._stock)].tolist())

    def _holding(self, design: Array) -> Loop:
        held = np.where(np.isin(np.arange(design.size), list(self._stock)), design, np.nan)
        return replace(self._loop, learner=replace(self._loop.learner, held=held))

    def _cost(self, state: State) -> float:
        return self._objective.estimated(state.estimate)

    @property
    def _ceiling(self) -> float:
        leader = self.leader
        return np.inf if leader is None else self._cost(leader) - _TIE * leader.objective_scale
