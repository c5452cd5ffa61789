"""Prints what a driver's result says of the questions that follow its optimum."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def what_to_tighten(result: Any, std: Any) -> str:
    """The five variables whose scatter costs most. `std` is by `result.variables`."""
    changes = -0.1 * np.asarray(std) * result.dobjective_dstd
    lines = [f"{result.variables[at]:12}{changes[at]:+8.1f}" for at in np.argsort(changes)[:5]]
    return "\n".join(["The optimum's change with 10% less scatter in", *lines])


def partial_factors(result: Any, fractiles: Mapping[str, float]) -> str:
    """Those of the weakest mode, for the variables that matter to it."""
    mode = np.nanargmin(result.beta)
    factors = result.partial_factors(fractiles)[mode]
    matter = np.flatnonzero(result.importance[mode] > 0.01)
    basis = "".join(f"the {level:.0%} fractile of {name}, " for name, level in fractiles.items())
    lines = [f"{result.variables[at]:12}{factors[at]:8.3f}" for at in matter]
    return "\n".join([f"Partial factors for {result.modes[mode]}, on {basis}or the mean", *lines])


def side_by_side(results: Mapping[str, Any]) -> str:
    line = "{:36}{:>11}{:>14}{:>10}{:>7}".format
    lines = [line("study", "objective", "at the means", "system β", "runs")]
    for name, result in results.items():
        figures = f"{result.objective:.6g}", f"{result.nominal_objective:.6g}"
        reached = (*figures, f"{result.beta_system:.3f}") if result.success else ("failed", "", "")
        lines.append(line(name, *reached, result.runs))
    return "\n".join(lines)
