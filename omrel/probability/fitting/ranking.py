"""How well each family fits a sample, and whether the sample can tell them apart."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import special

from omrel.arrays import Array
from omrel.probability.fitting.estimates import FamilyEstimate
from omrel.probability.marginals.marginal import Marginal
from omrel.results import text_table

_FRACTILES = {"0.1%": 0.001, "5%": 0.05, "95%": 0.95, "99.9%": 0.999}
_PLAUSIBLE = np.exp(-2)  # This share of the best likelihood is within 4 of its AIC.
# With fitted parameters, √n times Kolmogorov's distance passes this under 1 time in 100.
_POOR_FIT = 1.2


def weights_of(estimates: Mapping[str, FamilyEstimate]) -> dict[str, float]:
    """Return Akaike's weights, best first.

    Every family has two parameters, so likelihood decides.
    """
    weights = special.softmax([each.log_likelihood for each in estimates.values()])
    return dict(sorted(zip(estimates, weights.tolist(), strict=True), key=lambda item: -item[1]))


def plain_marginal(estimate: FamilyEstimate) -> Marginal:
    return estimate.plain._marginal("data", np.zeros(1))


def summary(
    values: Array, estimates: Mapping[str, FamilyEstimate], family: str, widened: Marginal | None
) -> str:
    weights = weights_of(estimates)
    rows = {name: plain_marginal(estimates[name]) for name in weights}
    shares: list[str] = [f"{weight:.2f}" for weight in weights.values()]
    if widened is not None:
        rows[f"{family}, widened"], shares = widened, [*shares, ""]
    scores = special.ndtri(list(_FRACTILES.values()))[:, None]
    fractiles = np.hstack([marginal.to_physical(scores) for marginal in rows.values()])
    table = {"family": rows, "weight": shares} | dict(zip(_FRACTILES, fractiles, strict=True))
    headline = (
        f"{values.size:,} values, of mean {values.mean():.6g} and std {values.std(ddof=1):.4g}, "
        f"are taken as {family}."
    )
    remarks = _remarks(values, weights, family, rows[family])
    return "\n\n".join(filter(None, [headline, text_table(table), "\n".join(remarks)]))


def _remarks(
    values: Array, weights: Mapping[str, float], family: str, fitted: Marginal
) -> Iterator[str]:
    best, most = next(iter(weights.items()))
    rivals = [name for name, weight in weights.items() if weight > _PLAUSIBLE * most]
    if family not in rivals:
        yield f"The values speak against {family}, and for {best}."
    elif len(rivals) > 1:
        others = ", ".join(name for name in rivals if name != family)
        yield (
            f"The sample is too small to tell {family} from {others}, though their tails differ. "
            "Choose family= by the physics, or check the design under each."
        )
    below = special.ndtr(fitted.to_standard(np.sort(values)[:, None])[:, 0])
    distance = np.abs(below - (np.arange(values.size) + 0.5) / values.size).max()
    if (distance + 0.5 / values.size) * values.size**0.5 > _POOR_FIT:
        yield (
            f"The {family} family fits poorly. Look for outliers or for two populations, or take "
            "many values as they are with scipy.stats.rv_histogram."
        )
