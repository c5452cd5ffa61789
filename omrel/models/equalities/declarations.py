"""A problem's design variables and equalities, and names for some of their elements."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from omrel.arrays import Mask
from omrel.errors import InputError, unknown_name
from omrel.names import indexed_elements, with_index, without_index
from omrel.runs.problem.declarations import all_elements, part_of
from omrel.runs.problem.problem_evaluator import ProblemEvaluator

# These are OpenMDAO's records of design variables or constraints.
Metas = dict[str, Mapping[str, Any]]
# It marks, by name, some of the elements that each has declared.
Selection = dict[str, Mask]


class Declarations:
    """It holds the records of one `kind`, as a message would call them."""

    def __init__(self, evaluator: ProblemEvaluator, metas: Metas, kind: str) -> None:
        self._evaluator, self.metas, self._kind = evaluator, metas, kind

    def select(self, names: Iterable[str], any_variable: bool = False) -> Selection:
        """Read names, which may have a `*` and an index.

        With `any_variable`, one that is not declared is from now on taken for a free design
        variable, or for a constraint that equals zero.
        """
        found: Selection = {}
        for name in names:
            plain = name if self._matching(name) else without_index(name)
            keys = self._matching(plain) or [self._adopt(plain, any_variable)]
            masks = {key: self._mask(key, name.removeprefix(plain)) for key in keys}
            if not any(map(np.any, masks.values())):
                raise InputError(f"'{name}' has no element that is declared as {self._kind}.")
            found |= {key: mask | found.get(key, False) for key, mask in masks.items()}
        return {key: mask for key, mask in found.items() if mask.any()}

    def _matching(self, name: str) -> list[str]:
        pattern = re.escape(name).replace(r"\*", ".*")
        keys = [key for key in self.metas if re.fullmatch(pattern, key)]
        if keys or not self._evaluator.has_input(name):
            return keys
        source = self._evaluator.source_of(name)
        return [key for key, meta in self.metas.items() if meta["source"] == source]

    def _adopt(self, name: str, any_variable: bool) -> str:
        if not (any_variable and self._evaluator.has_input(name)):
            others = self._evaluator.output_names() if any_variable else ()
            raise unknown_name(name, self._kind, [*self.metas, *others])
        source = str(self._evaluator.source_of(name))
        size = int(np.prod(self._evaluator.shape_of(source)))
        meta = {"name": name, "source": source, "size": size, "equals": 0.0, "undeclared": True}
        self.metas[name] = meta | dict.fromkeys(("indices", "units", "lower", "upper"))
        return name

    def _mask(self, key: str, index: str) -> Mask:
        elements = all_elements(self.metas[key])
        chosen = indexed_elements(key + index, self.shape_of(key)) if index else elements
        return np.isin(elements, chosen)

    def shape_of(self, key: str) -> tuple[int, ...]:
        return self._evaluator.shape_of(self.metas[key]["source"])

    def whole(self, keys: Iterable[str]) -> Selection:
        return {key: np.ones(self.metas[key]["size"], dtype=bool) for key in keys}

    def parts(self, chosen: Selection) -> Metas:
        return {key: part_of(self.metas[key], mask) for key, mask in chosen.items()}

    def others(self, chosen: Selection) -> Selection:
        """Give all else that the problem has declared."""
        declared = (key for key, meta in self.metas.items() if "undeclared" not in meta)
        return without(self.whole(declared), chosen)

    def spell(self, chosen: Selection) -> list[str]:
        """Give the names that `select` reads as these elements."""
        return [key if mask.all() else self._indexed(key, mask) for key, mask in chosen.items()]

    def _indexed(self, key: str, mask: Mask) -> str:
        return with_index(key, self.shape_of(key), all_elements(self.metas[key])[mask])


def without(chosen: Selection, others: Selection) -> Selection:
    rest = {key: mask & ~others.get(key, ~mask) for key, mask in chosen.items()}
    return {key: mask for key, mask in rest.items() if mask.any()}


def count(chosen: Selection) -> int:
    return sum(int(mask.sum()) for mask in chosen.values())
