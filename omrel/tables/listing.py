"""Shows what was read from the tables, so that the user can see a misreading."""

from collections.abc import Mapping
from typing import Any

from omrel.probability.dependence.copula import Copula
from omrel.probability.distributions.moments import MomentDistribution
from omrel.results import Columns, text_table
from omrel.tables.columns import NUMERIC


def as_read(
    random: Mapping[str, MomentDistribution],
    correlation: Mapping[tuple[str, str], float | Copula] | None,
) -> str:
    rows = [_row(distribution) for distribution in random.values()]
    titles = [key for key in ("distribution", *NUMERIC, "units") if any(key in row for row in rows)]
    columns = {title: [row.get(title) for row in rows] for title in titles}
    tables: list[Columns] = [{"input, as read": list(random), **columns}]
    if correlation:
        kinds = [c if isinstance(c, Copula) else f"Pearson {c:.12g}" for c in correlation.values()]
        tables.append(
            {"pair, as read": [", ".join(pair) for pair in correlation], "dependence": kinds}
        )
    return "\n\n".join(map(text_table, tables))


def _row(distribution: MomentDistribution) -> dict[str, Any]:
    given = {key: f"{value:.12g}" for key, value in distribution._given.items()}
    has_spread = given.keys() & {"std", "cov"}
    return {
        "distribution": type(distribution).__name__.lower(),
        **({"mean": "the input's"} if has_spread else {}),
        **given,
        "units": distribution.units or "the input's",
    }
