"""Numbers as a reviewer reads them."""

import numpy as np

from omrel.probability.normal import pf_of
from omrel.results import cell


def with_units(value: float, units: str | None) -> str:
    return f"{cell(value)} {units}" if units and np.isfinite(value) else cell(value)


def heading(name: str, units: str | None) -> str:
    return f"{name} [{units}]" if units else name


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def share(value: float, sign: str = "") -> str:
    return f"{value:{sign}.1%}" if np.isfinite(value) else "-"


def index(beta: float | None, is_exact: bool = True) -> str:
    """An index that is not exact is a lower bound."""
    if beta is None or np.isnan(beta):
        return "-"
    text = f"{beta:.3f}".replace("inf", "∞")
    return text if is_exact else f"≥ {text}"


def real_probability(pf: float | None, is_checked: bool) -> str:
    """One that no fresh runs have checked is rough, and gets a digit less."""
    if pf is None or np.isnan(pf):
        return "-"
    return f"{pf:.2e}" if is_checked else f"≈ {pf:.1e}"


def probability(beta: float | None, is_exact: bool = True) -> str:
    """Show the probability of failure that an index stands for."""
    if beta is None or np.isnan(beta):
        return "-"
    if beta > 37.1:
        return "0" if beta == np.inf else "< 1e-300"
    return f"{'' if is_exact else '≤ '}{pf_of(beta):.2e}"
