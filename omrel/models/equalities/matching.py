"""Tells the equalities that stand for physics from design rules, by the Jacobian's structure.

Each equality is paired with the element that it most likely determines. It hides something if a
random input moves it, and its element moves a limit state. No Jacobian can prove that it is
physics, but it is taken for that if a random parameter moves it, if its element costs nothing, or
if some random variable could otherwise have no effect at all. docs/equalities.md has the reasons.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from omrel.arrays import Array, Indices, Mask, norm, ratio
from omrel.models.equalities.declarations import Declarations, Selection, without
from omrel.models.equalities.declared import Declared
from omrel.models.equalities.request import Pairs, equalities_in
from omrel.models.space import Placement
from omrel.runs.problem.flow import sources_read_for

# An input moves an output if its effect is this share of that of all the inputs. A defect feels a
# parameter far less than its own states, and yet the defects of a trajectory add up.
_NOTICEABLE = 1e-6
_CLUE = 20.0  # A clue outweighs any ratio of two noticeable effects, in logarithms.


class Slopes(NamedTuple):
    """They are the steepest that any run has shown, by the input vector."""

    limits: Array  # These outputs count in every outcome, and not only at the means.
    objective: Array
    equalities: Array  # The rows are `Declared.left_equalities`.


class Finding(NamedTuple):
    """It names equalities that may hide a random input, and what would solve them."""

    random: str
    is_ignored: bool  # That input moves no limit state but through them.
    equalities: list[str]
    uncertain: list[str]  # Of these, Dymos knows nothing.
    has_states: bool
    pairs: Pairs


class _Elements:
    """It lines up the elements of a selection, as the rows or columns of a Jacobian are."""

    def __init__(self, declarations: Declarations, chosen: Selection) -> None:
        self._declarations, self._chosen = declarations, chosen
        self.owners = np.repeat(list(chosen), [mask.sum() for mask in chosen.values()])

    def mask(self, others: Selection) -> Mask:
        parts = [others.get(key, ~own)[own] for key, own in self._chosen.items()]
        return np.concatenate(parts)

    def spell(self, positions: Indices) -> list[str]:
        chosen, is_listed = {}, np.isin(np.arange(self.owners.size), positions)
        for key in dict.fromkeys(self.owners[is_listed].tolist()):
            chosen[key] = self._chosen[key].copy()
            chosen[key][self._chosen[key]] = is_listed[self.owners == key]
        return self._declarations.spell(chosen)


class Structure:
    """`physics` and `doubtful` mark the equalities that hide a random input, by their kind."""

    def __init__(self, declared: Declared, place: Placement, slopes: Slopes, fixed: Mask) -> None:
        """The `fixed` design elements cannot be solved for, and no more can those that scatter."""
        self._declared, self._space, self._slopes = declared, place.space, slopes
        self._rows = _Elements(declared.constraints, declared.left_equalities())
        self._columns = _Elements(declared.variables, declared.variables.others(declared.unknowns))
        slots, spreads = place.space.design_wires.slots, np.abs(place.spreads)
        self._effects = _shares(slopes.equalities * spreads)
        self._effects *= self._rows.mask(declared.possible_physics())[:, None]
        self._moves = self._effects[:, slots] > 0
        self._is_random = place.random_spreads > 0
        self._is_felt = np.asarray(_shares(slopes.limits * spreads).any(axis=0))
        self._known = self._known_to_dymos()
        is_open = ~(fixed | self._is_random[slots] | self._known[1])
        # What moves a defect changes the flight, and so hardly costs nothing.
        is_costly = _shares(slopes.objective * spreads)[:, slots].any(axis=0)
        self._is_free = is_open & ~is_costly & ~self._moves[self._known[0]].any(axis=0)
        self._clues = self._count_clues()
        self._partner, self._is_natural = self._match(is_open)
        self._is_rival = is_open & ~np.isin(np.arange(slots.size), self._partner)
        self.physics, self.doubtful = self._classify()

    def _known_to_dymos(self) -> tuple[Mask, Mask]:
        """Mark its defects, links and final conditions, and then the elements that they hold."""
        declared = self._declared
        pairs = declared.trajectories.pairs
        equalities = declared.constraints.select(equalities_in(pairs))
        rows = self._rows.mask(equalities) | self._rows.mask(declared.trajectories.ends)
        return rows & self._moves.any(axis=1), self._columns.mask(declared.variables.select(pairs))

    def _count_clues(self) -> Array:
        """Count for each pair what a typical unknown has: no cost, the equality for a direct
        reader, and there a slope of one, as in `copy - computed`, which counts twice."""
        declared, wires = self._declared, self._space.design_wires
        outputs = [declared.constraints.metas[key]["source"] for key in self._rows.owners]
        sources = [declared.variables.metas[key]["source"] for key in self._columns.owners]
        read = sources_read_for(declared.evaluator.problem.model, outputs)
        by_output = {output: np.isin(sources, list(each)) for output, each in read.items()}
        is_read = np.array([by_output[each] for each in outputs])
        is_copy = is_read & np.isclose(self._slopes.equalities[:, wires.slots], 1.0)
        return np.asarray(2.0 * is_copy + is_read + self._is_free)

    def _match(self, is_open: Mask) -> tuple[Indices, Mask]:
        """Give each equality its element, or -1. Also say whether that is a natural unknown.

        Natural ones are paired first. They cost nothing, or most of their variable is paired too.
        """
        slots, owners = self._space.design_wires.slots, self._columns.owners
        effects = np.log(self._effects[:, slots].clip(_NOTICEABLE) / _NOTICEABLE)
        # Among equals, the one that moves a limit state is the safer guess.
        scores = _CLUE * (1 + 2 * self._clues + self._is_felt[slots]) + effects
        scores *= self._moves & is_open & ~self._known[0][:, None]
        is_natural = np.ones(owners.size, dtype=bool)
        while True:
            partner = _assignment(scores * is_natural)
            is_paired = np.isin(np.arange(owners.size), partner)
            costly = owners[is_paired & ~self._is_free].tolist()
            shares = {name: is_paired[owners == name].mean() for name in dict.fromkeys(costly)}
            if min(shares.values(), default=1.0) > 0.5:
                break
            is_natural &= (owners != min(shares, key=shares.__getitem__)) | self._is_free
        rest = _assignment(scores * ~is_paired * (partner < 0)[:, None])
        return np.maximum(partner, rest), partner >= 0

    def _unknowns(self, rows: Mask) -> Mask:
        """Mark the elements that these equalities determine. Dymos' own stand or fall together."""
        is_paired = np.isin(np.arange(self._is_free.size), self._partner[rows])
        return np.asarray(is_paired | self._known[1] & (rows & self._known[0]).any())

    def _moved_by(self, inputs: Mask, through: Mask) -> Mask:
        """Mark the equalities that these inputs would move, if those marked were solved."""
        rows = (self._effects[:, inputs] > 0).any(axis=1)
        while (more := self._moves[:, self._unknowns(rows & through)].any(axis=1) & ~rows).any():
            rows |= more
        return np.asarray(rows)

    def _reaching_limits(self) -> Mask:
        """Mark the equalities whose elements would move a limit state. A final condition of a
        phase counts in any case, since it fails in almost every outcome."""
        matters = self._is_felt[self._space.design_wires.slots]
        known_rows, known_columns = self._known
        rows = self._rows.mask(self._declared.trajectories.ends) & known_rows
        while True:
            more = (self._partner >= 0) & matters[self._partner]
            more |= known_rows & (matters & known_columns).any()
            if not (more & ~rows).any():
                return np.asarray(rows)
            rows |= more
            matters = matters | self._moves[rows].any(axis=0)

    def _classify(self) -> tuple[Mask, Mask]:
        """Give `physics` and `doubtful`, by the three signs that the module's docstring names."""
        slots, known = self._space.design_wires.slots, self._known[0]
        matters = self._reaching_limits()
        is_plain, is_free = known | self._is_natural, known | self._is_free[self._partner]
        physics = self._moved_by(self._is_random, is_plain & is_free) & is_plain & is_free
        # An unknown of these counts as a parameter, and a design variable that scatters does not.
        is_parameter = self._is_random.copy()
        is_parameter[slots] = self._unknowns(physics)
        physics |= self._moved_by(is_parameter, is_plain) & is_plain
        is_seen = self._is_felt | self._effects[physics & matters].any(axis=0)
        physics |= self._moved_by(self._is_random & ~is_seen, matters)
        return physics & matters, self._moved_by(self._is_random, matters) & matters & ~physics

    def is_sure(self, rows: Mask) -> bool:
        """Say whether each of these equalities has more clues for its element than for any other.

        No clue is needed where one equality has only one candidate.
        """
        rows, owners = rows & ~self._known[0], self._columns.owners
        names, sizes = np.unique(owners, return_counts=True)
        is_rival = self._is_rival & (self._is_free | np.isin(owners, names[sizes == 1]))
        least = -1 if np.unique(self._rows.owners[rows]).size == 1 else 0
        best = self._clues[rows].max(axis=1, where=self._moves[rows] & is_rival, initial=least)
        return bool(
            (self._is_natural[rows] & (self._clues[rows, self._partner[rows]] > best)).all()
        )

    def finding(self, rows: Mask) -> Finding:
        """Describe these equalities, of which there must be one at least."""
        wires, own = self._space.random_wires, rows & ~self._known[0]
        ignored = {}
        for name in dict.fromkeys(wires.names.tolist()):
            inputs = np.isin(np.arange(self._is_felt.size), wires.slots[wires.names == name])
            if self._moved_by(inputs, rows)[rows].any():
                ignored[name] = not self._is_felt[inputs].any()
        name = max(ignored, key=ignored.__getitem__, default=wires.names[0])
        has_states = bool((rows & ~own).any())
        pairs, owners = self._unsolved_states() if has_states else {}, self._columns.owners
        for owner in dict.fromkeys(owners[self._partner[own]].tolist()):
            at = np.flatnonzero(own & (owners[self._partner] == owner))
            pairs[self._columns.spell(self._partner[at])[0]] = self._rows.spell(at)
        equalities, others = (self._rows.spell(np.flatnonzero(each)) for each in (rows, own))
        return Finding(name, ignored.get(name, False), equalities, others, has_states, pairs)

    def _unsolved_states(self) -> Pairs:
        declared = self._declared
        return {
            name: equalities
            for name, equalities in declared.trajectories.pairs.items()
            if without(declared.variables.select([name]), declared.unknowns)
        }


def _shares(effects: Array) -> Array:
    """Scale each row to a length of one, and drop what is not noticeable."""
    shares = ratio(effects, norm(effects)[:, None])
    return np.where(shares > _NOTICEABLE, shares, 0.0)


def _assignment(scores: Array) -> Indices:
    """Give each row its column in the best matching, or -1. A score of zero is no pair."""
    rows, columns = linear_sum_assignment(scores, maximize=True)
    partner = np.full(len(scores), -1)
    partner[rows] = np.where(scores[rows, columns] > 0, columns, -1)
    return partner
