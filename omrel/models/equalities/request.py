"""`solve_for` and `design_rules` as users write them, in a script or on the command line."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from omrel.errors import InputError

# It maps variables, or elements of them, to the equalities that they solve.
Pairs = dict[str, list[str]]
AUTO = "auto"  # This is the command's word for True.


@dataclass(frozen=True)
class Request:
    """Unless it `is_paired`, the model's own equalities are meant."""

    pairs: Pairs = field(default_factory=dict)
    is_paired: bool = False
    is_automatic: bool = False  # It was True, and any pairs are omrel's choice.
    rules: Sequence[str] = ()
    is_from_flags: bool = False

    def spell(self, choice: bool | list[str] | Pairs) -> str:
        """Write a value of `solve_for` so that this user can paste it."""
        if not self.is_from_flags:
            return f"solve_for={choice}"
        if isinstance(choice, dict):
            choice = [word for pair in choice.items() for word in _flag_words(*pair)]
        return _flags("--solve-for", [AUTO] if isinstance(choice, bool) else choice)

    def spell_rules(self, names: Iterable[str]) -> str:
        """Do likewise for these design rules, and those that the user has named already."""
        rules = list(dict.fromkeys([*self.rules, *names]))
        return _flags("--design-rule", rules) if self.is_from_flags else f"design_rules={rules}"


def equalities_in(pairs: Pairs) -> list[str]:
    return [name for each in pairs.values() for name in each]


def _flag_words(variable: str, equalities: list[str]) -> list[str]:
    return [f"{variable}={equality}" for equality in equalities] or [variable]


def _flags(flag: str, words: Iterable[str]) -> str:
    return " ".join(f"{flag} {shlex.quote(word)}" for word in words)


def as_request(solve_for: Any, design_rules: Any = ()) -> Request:
    request = solve_for if isinstance(solve_for, Request) else Request()
    if isinstance(solve_for, Mapping) and solve_for:
        equalities = [_names("solve_for", each) for each in solve_for.values()]
        pairs = zip(_names("solve_for", list(solve_for)), equalities, strict=True)
        request = Request(dict(pairs), is_paired=True)
    elif isinstance(solve_for, bool | None):
        request = Request(is_automatic=bool(solve_for))
    elif request is not solve_for:
        request = Request({name: [] for name in _names("solve_for", solve_for)})
    return replace(request, rules=_names("design_rules", design_rules or ()))


def from_flags(words: Sequence[str]) -> Request:
    """Read each `--solve-for`: a name, `NAME=EQUALITY`, or `auto`."""
    if AUTO in words and len(words) > 1:
        raise InputError(f"--solve-for {AUTO} chooses all the variables, so it stands alone.")
    pairs: Pairs = {}
    for word in () if AUTO in words else words:
        variable, mark, equality = (part.strip() for part in word.partition("="))
        if not variable or (mark and not equality):
            raise InputError(f"--solve-for takes NAME, NAME=EQUALITY or {AUTO}, not '{word}'.")
        pairs.setdefault(variable, []).extend([equality] * len(mark))
    return Request(pairs, any(pairs.values()), AUTO in words, is_from_flags=True)


def _names(option: str, given: Any) -> list[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        more = ", map each to the name of its equality, or be True" * (option == "solve_for")
        raise InputError(f"{option} must list names{more}, not {given!r}.")
    return names
