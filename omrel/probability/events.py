"""Systems of modes: as users nest them by name, and as trees over the modes of a model."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from omrel.arrays import Array, Indices
from omrel.errors import InputError, check_count
from omrel.names import select_modes

MAX_CUT_SETS = 200  # Only those of two or more modes count.
_MOST_CANDIDATES = 20_000
_SIDE = re.compile(r"(:lower|:upper)?( \(\d+\))?$")

Cut = tuple[int, ...]


class TooManyCutSets(InputError):
    def __init__(self) -> None:
        super().__init__(
            f"The system expands into more than {MAX_CUT_SETS} cut sets of several modes, which is "
            "too many for a first-order method. Leave out members that cannot govern, or use "
            "importance_sampling, subset_simulation or monte_carlo, which take any system."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Event:
    """It occurs when at least `k` of its members fail, or all of them if `k` is None."""

    k: int | None
    members: tuple["str | Event", ...]

    def __post_init__(self) -> None:
        if not self.members:
            raise InputError("A system needs at least one member.")
        for member in self.members:
            if not isinstance(member, str | Event):
                raise InputError(
                    f"A member of a system is a name, or a series, parallel or k_of_n, not "
                    f"{member!r}. Unpack a list of members with *."
                )

    def __repr__(self) -> str:
        start = {1: "series(", None: "parallel("}.get(self.k, f"k_of_n({self.k}, ")
        return start + ", ".join(map(repr, self.members)) + ")"


def series(*members: str | Event) -> Event:
    """A system that fails when any member fails.

    Parameters
    ----------
    *members : str or system
        Names of modes or of limit states, or other systems.

    Returns
    -------
    system
        For `system=` of an analysis or the driver, or as a member of another system.

    Examples
    --------
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda u: {"bolt": 1 - u}, random={"u": omrel.Normal([0, 0, 0], 1)}
    ... )
    >>> system = omrel.series("bolt[0]", "bolt[1]")
    >>> result = omrel.system_reliability(omrel.form(model), system=system, method="multinormal")
    >>> print(f"{result.pf:.3f}")
    0.292
    """
    return Event(1, members)


def parallel(*members: str | Event) -> Event:
    """A system that fails when all its members fail.

    Parameters
    ----------
    *members : str or system
        Names of modes or of limit states, or other systems.
        The name of an array, given alone, means its elements.

    Returns
    -------
    system
        For `system=` of an analysis or the driver, or as a member of another system.

    Examples
    --------
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda u: {"bolt": 1 - u}, random={"u": omrel.Normal([0, 0, 0], 1)}
    ... )
    >>> system = omrel.parallel("bolt")
    >>> result = omrel.system_reliability(omrel.form(model), system=system, method="multinormal")
    >>> print(f"{result.pf:.3f}")
    0.004
    """
    return Event(None, members)


def k_of_n(k: int, *members: str | Event) -> Event:
    """A system that fails when at least `k` members **fail**.

    Parameters
    ----------
    k : int
        How many must fail: 1 is a series, and all of them is parallel.
    *members : str or system
        Names of modes or of limit states, or other systems.
        The name of an array, given alone, means its elements.

    Returns
    -------
    system
        For `system=` of an analysis or the driver, or as a member of another system.

    Examples
    --------
    >>> import omrel
    >>> model = omrel.UncertainModel.from_function(
    ...     lambda u: {"bolt": 1 - u}, random={"u": omrel.Normal([0, 0, 0], 1)}
    ... )
    >>> system = omrel.k_of_n(2, "bolt")
    >>> result = omrel.system_reliability(omrel.form(model), system=system, method="multinormal")
    >>> print(f"{result.pf:.3f}")
    0.068
    """
    check_count("k", k)
    return Event(int(k), members)


def check_system(system: Any) -> None:
    """Check what can be checked before the modes are known."""
    if not isinstance(system, str | Event | None):
        raise InputError(f"system must be a name, or a series, parallel or k_of_n, not {system!r}.")


class _Gate(NamedTuple):
    k: int
    modes: Indices
    gates: list[int]


class EventTree:
    """It is a system over a model's modes, by default all in series. No walk of it is recursive."""

    def __init__(self, system: Any, modes: Sequence[str]) -> None:
        check_system(system)
        self._names = modes
        self._gates: list[_Gate] = []  # each comes after those that it holds
        if system is None:
            self._add(1, range(len(modes)), [])
        else:
            self._resolve(series(system) if isinstance(system, str) else system)
        self.members = np.zeros(len(modes), dtype=bool)
        self.members[np.concatenate([gate.modes for gate in self._gates])] = True

    def _add(self, k: int, modes: Iterable[int], gates: list[int]) -> int:
        self._gates.append(_Gate(k, np.array(list(modes), dtype=int), gates))
        return len(self._gates) - 1

    def _resolve(self, top: Event) -> None:
        places: dict[Event, int] = {}
        stack = [top]
        while stack:
            event = stack.pop()
            nested = [member for member in event.members if isinstance(member, Event)]
            if waiting := [member for member in nested if member not in places]:
                stack += [event, *waiting]
            elif event not in places:
                places[event] = self._gate(event, [places[member] for member in nested])

    def _gate(self, event: Event, gates: list[int]) -> int:
        names = [member for member in event.members if isinstance(member, str)]
        elements = [sides for name in names for sides in self._elements(name, event)]
        count = len(elements) + len(gates)
        if event.k is not None and event.k > count:
            raise InputError(f"{event!r} needs {event.k} failures, but has {count} members.")
        if event.k not in (1, None) and len(set(elements)) + len(set(gates)) < count:
            raise InputError(f"{event!r} would count one failure twice. Name each member once.")
        gates += [self._add(1, sides, []) for sides in elements if len(sides) > 1]
        return self._add(event.k or count, [s[0] for s in elements if len(s) == 1], gates)

    def _elements(self, name: str, event: Event) -> list[Cut]:
        """List each element's modes. One with two bounds is one member, which fails at either."""
        sides: dict[str, list[int]] = {}
        for mode in select_modes(name, self._names).tolist():
            sides.setdefault(_SIDE.sub("", self._names[mode]), []).append(mode)
        if len(sides) > 1 and len(event.members) > 1 and event.k != 1:
            raise InputError(
                f"'{name}' has {len(sides)} elements, so {event!r} can be read in two ways. Write "
                f"series('{name}') for any of them, parallel('{name}') for all, or list them."
            )
        return [tuple(modes) for modes in sides.values()]

    def margin(self, values: Array) -> Array:
        """Turn rows of the modes' g into a value that is negative just where the system fails."""
        return self._margins(values)[-1]

    def _margins(self, values: Array) -> list[Array]:
        margins: list[Array] = []
        for k, modes, gates in self._gates:
            inputs = values.T[modes]
            if gates:
                inputs = np.vstack([inputs, *(margins[gate] for gate in gates)])
            if 1 < k < len(inputs):
                margins.append(np.partition(inputs, k - 1, axis=0)[k - 1])
            else:
                margins.append(inputs.min(axis=0) if k == 1 else inputs.max(axis=0))
        return margins

    def governing_cut(self, values: Array) -> Cut:
        """Find the modes that set the margin at one point: together they fail the system."""
        margins, cut = np.concatenate(self._margins(values[None])), set[int]()
        reached = {len(self._gates) - 1}
        for place in reversed(range(len(self._gates))):
            if place in reached:
                k, modes, gates = self._gates[place]
                lowest = np.argsort(np.concatenate([values[modes], margins[gates]]))[:k]
                cut.update(modes[lowest[lowest < modes.size]].tolist())
                reached.update(gates[at - modes.size] for at in lowest[lowest >= modes.size])
        return tuple(sorted(cut))

    def cut_sets(self) -> list[Cut]:
        """List the minimal sets of modes whose joint failure fails the system."""
        expanded: list[list[Cut]] = []
        for k, modes, gates in self._gates:
            members: list[list[Cut]] = [[(mode,)] for mode in modes.tolist()]
            expanded.append(_at_least(k, members + [expanded[gate] for gate in gates]))
        if sum(len(cut) > 1 for cut in expanded[-1]) > MAX_CUT_SETS:
            raise TooManyCutSets
        return expanded[-1]


def _at_least(k: int, members: list[list[Cut]]) -> list[Cut]:
    if k == 1:
        return minimal(cut for member in members for cut in member)
    # The index is the number of failures.
    reaching: list[list[Cut]] = [[()], *([] for _ in range(k))]
    for seen, member in enumerate(members, start=1):
        for count in range(min(k, seen), max(0, k - 1 - len(members) + seen), -1):
            if len(reaching[count - 1]) * len(member) > _MOST_CANDIDATES:
                raise TooManyCutSets
            grown = [tuple(sorted({*old, *new})) for old in reaching[count - 1] for new in member]
            reaching[count] = minimal(reaching[count] + grown)
    return reaching[k]


def minimal(cuts: Iterable[Cut]) -> list[Cut]:
    """Return the cut sets that hold no other, the shortest first."""
    distinct = sorted(set(cuts), key=lambda cut: (len(cut), cut))
    if () in distinct[:1]:
        return [()]
    alone = {cut[0] for cut in distinct if len(cut) == 1}
    joint: dict[Cut, set[int]] = {}
    for cut in distinct[len(alone) :]:
        modes = set(cut)
        if alone.isdisjoint(modes) and not any(map(modes.issuperset, joint.values())):
            joint[cut] = modes
            if len(joint) > 5 * MAX_CUT_SETS:  # some may yet be absorbed further up
                raise TooManyCutSets
    return distinct[: len(alone)] + list(joint)
