"""The square system that `solve_for` solves, and its Jacobian at one point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from omrel.arrays import Array, Indices, ratio
from omrel.names import listed
from omrel.runs.evaluator import Port


@dataclass(frozen=True, eq=False)
class Equations:
    """A run takes the inputs and then the unknowns, and must give `targets` at its `rows`."""

    inputs: int  # The callers know of so many of a run's inputs.
    unknowns: Sequence[str]  # Each element has a name.
    ports: Sequence[Port]  # Those elements belong to these variables.
    names: Sequence[str]  # These name the rows.
    rows: Indices
    targets: Array

    def residuals(self, values: Array) -> Array:
        return np.asarray(values[..., self.rows] - self.targets)


@dataclass(frozen=True, eq=False)
class Jacobian:
    """It says how a run's outputs change with the unknowns.

    It says so for the inputs too, if the model has given those derivatives.
    """

    equations: Equations
    point: Array  # It holds the inputs and the unknowns.
    by_unknown: Array
    by_input: Array | None = None
    span: float = 0.0  # The secant that gave it spans so many spreads.

    @classmethod
    def of_model(cls, equations: Equations, point: Array, gradient: Array) -> "Jacobian":
        by_input, by_unknown = np.hsplit(gradient, [equations.inputs])
        return cls(equations, point, by_unknown, by_input)

    @cached_property
    def _balanced(self) -> tuple[Array, Array, Array]:
        """Return the square block with its rows and columns scaled to one, and those scales."""
        block = self.by_unknown[self.equations.rows]
        block = np.where(np.isfinite(block), block, 0.0)
        by_row, by_column = np.ones((2, len(block)))
        for _ in range(20):  # This is Ruiz's method, whose result hardly depends on the units.
            scaled = np.abs(by_row[:, None] * block * by_column)
            rows, columns = scaled.max(axis=1), scaled.max(axis=0)
            by_row, by_column = by_row * ratio(1.0, rows**0.5), by_column * ratio(1.0, columns**0.5)
            if (np.abs(np.append(rows, columns) - 1) < 0.5).all():
                break
        return by_row[:, None] * block * by_column, by_row, by_column

    @property
    def has_gaps(self) -> bool:
        """Say whether an unknown moves no equality, or an equality is moved by no unknown."""
        _, by_row, by_column = self._balanced
        return not (by_row.all() and by_column.all())

    @cached_property
    def inverse(self) -> Array | None:
        """Invert the square block, unless that is singular to the accuracy of its entries."""
        block, by_row, by_column = self._balanced
        try:
            inverse = np.linalg.inv(block)
        except np.linalg.LinAlgError:
            return None
        condition = np.linalg.norm(block, 1) * np.linalg.norm(inverse, 1)
        is_regular = condition < (1e8 if self.by_input is None else 1e13)
        return by_column[:, None] * inverse * by_row if is_regular else None

    @cached_property
    def orientation(self) -> float:
        """Give the determinant's sign, which changes across a fold such as a lift curve's peak."""
        return float(np.linalg.slogdet(self._balanced[0])[0])

    def step(self, values: Array) -> Array:
        """Return Newton's step, from the outputs of one run or of several."""
        assert self.inverse is not None
        return np.asarray(-self.equations.residuals(values) @ self.inverse.T)

    def corrected(self, values: Array, step: Array) -> Array:
        """Return the outputs after that step, to first order."""
        result: Array = values + step @ np.nan_to_num(self.by_unknown, posinf=0, neginf=0).T
        result[..., self.equations.rows] = self.equations.targets
        return result

    @cached_property
    def slopes(self) -> Array | None:
        """Differentiate the solved unknowns by the inputs, with the implicit function theorem."""
        if self.by_input is None or self.inverse is None:
            return None
        return np.asarray(-self.inverse @ self.by_input[self.equations.rows])

    def reduced(self, rows: Indices) -> Array:
        """Return these outputs' gradients while the equalities hold, or NaN if unknown."""
        if self.by_input is None or self.slopes is None:
            return np.full((len(rows), self.equations.inputs), np.nan)
        return np.asarray(self.by_input[rows] + self.by_unknown[rows] @ self.slopes)

    def updated(self, step: Array, change: Array, sizes: Array) -> "Jacobian":
        """Apply Broyden's update, for this `change` of outputs over a `step` of the unknowns."""
        weights = step / sizes**2
        miss = np.outer(change - self.by_unknown @ step, weights / (weights @ step))
        return replace(self, by_unknown=self.by_unknown + miss)

    def worst_residual(self, values: Array, sizes: Array) -> str:
        """Name the equality that is farthest off, for unknowns of these sizes."""
        residuals = self.equations.residuals(values)
        reach = np.abs(self.by_unknown[self.equations.rows]) @ sizes
        worst = int(np.abs(ratio(residuals, reach)).argmax())
        return f"'{self.equations.names[worst]}' stays off by {residuals[worst]:.3g}"

    def singularity(self) -> str:
        """Name the unknowns that are not determined, and the equalities that are not met."""
        left, _, right = np.linalg.svd(self._balanced[0])
        unknowns, names = (
            listed(compress(names, np.abs(vector) > 0.05 * np.abs(vector).max()))
            for names, vector in (
                (self.equations.unknowns, right[-1]),
                (self.equations.names, left[:, -1]),
            )
        )
        return (
            f"the Jacobian of the equalities is singular: they do not determine {unknowns}, "
            f"and {names} cannot be moved independently"
        )
