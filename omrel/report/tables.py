"""The tables by which a reviewer checks what was asked, and what was found."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from omrel.arrays import Array, flattened
from omrel.names import table_rows
from omrel.report.markup import table
from omrel.report.protocol import Findings
from omrel.report.quantities import index, probability, real_probability, rounded
from omrel.results import span

_MOST_PAIRS = 100


def design_table(result: Findings) -> str:
    values, stated = flattened(result.design), result._description.design
    rows = table_rows(result.design)
    lower, upper = (np.concatenate([each[side] for each in stated]) for side in (0, 1))
    units = [each.units for each in stated for _ in each.lower]
    free = result.continuous_design
    continuous = values * np.nan
    if free is not None:
        continuous = np.array([rounded(each, 5) for each in flattened(free)])

    def spans(numbers: Array) -> list[Any]:
        return [
            span(numbers[row]) if np.isfinite(numbers[row]).any() else None for row in rows.values()
        ]

    columns: dict[str, Any] = {
        "design variable": list(rows),
        "value": spans(values),
        "without the catalogue": spans(continuous),
        "units": [units[row.start] for row in rows.values()],
        "lower": spans(lower),
        "upper": spans(upper),
        "on a bound": [
            _bounds_reached(values[row], lower[row], upper[row]) for row in rows.values()
        ],
    }
    return table("The design", columns, texts=["units", "on a bound"])


def _finite(value: float | None) -> float | None:
    return value if value is not None and np.isfinite(value) else None


def _bounds_reached(values: Array, lower: Array, upper: Array) -> str:
    """Name the bound of one element, or count those of several."""
    # A bound of zero has no other size.
    width = np.where(np.isfinite(upper - lower), upper - lower, 1.0)
    reached = [
        np.abs(values - end) < 1e-5 * np.where(end == 0, 0.1 * width, np.abs(end))
        for end in (lower, upper)
    ]
    sides = Counter(np.select([lower == upper, *reached], ["fixed", "lower", "upper"], "").tolist())
    return ", ".join(
        f"{count:,} {side}" if values.size > 1 else side
        for side, count in sorted(sides.items())
        if side
    )


def is_system_exact(result: Findings) -> bool:
    """If the weakest mode's index is only a bound, so is the system's."""
    return bool(result.converged[np.argsort(result.beta)[0]])


def mode_table(result: Findings) -> str:
    """Tabulate the system, and then the modes from the weakest on."""
    order = np.argsort(result.beta, kind="stable")
    by_mode = np.full(order.size, np.nan) if result.real_pf is None else result.real_pf
    beta = [result.beta_system, *result.beta[order]]
    is_exact = [is_system_exact(result), *result.converged[order]]
    real, is_checked = [result.real_pf_system, *by_mode[order]], result.sampled_beta is not None
    targets = [result.beta_system_target, *result.beta_target[order]]
    columns: dict[str, Any] = {
        "mode": ["(system)", *(result.modes[at] for at in order)],
        "β, first order": list(map(index, beta, is_exact)),
        "pf, first order": list(map(probability, beta, is_exact)),
        "pf, real": [real_probability(each, is_checked) for each in real],
        "target β": [index(_finite(target)) for target in targets],
    }
    system_target = -np.inf if targets[0] is None else targets[0]
    is_system_short = not result.success and result.beta_system < system_target - 1e-6
    is_short = [is_system_short, *result._misses_target[order]]
    return table("The system, and the modes from the weakest on", columns, is_short=is_short)


def input_table(result: Findings) -> str:
    stated = result._description.random
    columns: dict[str, Any] = {
        "random variable": result.variables,
        "distribution": _without_long_repeats([each.distribution for each in stated]),
        "units": [each.units for each in stated],
        "mean": [each.mean for each in stated],
        "std": [rounded(each.std, 5) for each in stated],
        "5% fractile": [rounded(each.low, 5) for each in stated],
        "95% fractile": [rounded(each.high, 5) for each in stated],
    }
    return table("Random variables", columns, texts=["distribution", "units"])


def _without_long_repeats(texts: Sequence[str]) -> list[str]:
    return [
        "as above" if len(text) > 20 and text == before else text
        for before, text in zip(["", *texts], texts, strict=False)
    ]


def dependence_table(result: Findings) -> str:
    pairs = result._description.dependence
    shown = f"the first {_MOST_PAIRS} of {len(pairs):,} pairs" if pairs[_MOST_PAIRS:] else ""
    caption = f"Dependence: {shown or 'all other pairs have none stated'}"
    return _of_rows(caption, ("variable", "and", "by"), pairs[:_MOST_PAIRS])


def limit_state_table(result: Findings) -> str:
    return _of_rows("Limit states", ("output", "fails", "units"), result._description.limit_states)


def _of_rows(caption: str, titles: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    columns = {title: [row[at] for row in rows] for at, title in enumerate(titles)}
    return table(caption, columns, texts=titles)
