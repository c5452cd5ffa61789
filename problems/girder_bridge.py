"""A two-span bridge of five girders a span, which falls when two adjacent girders yield."""

from typing import Any

import numpy as np

import omrel

SPANS, GIRDERS = 2, 5
# The share of a span's traffic moment on each girder, with the traffic kept to either kerb.
SHARES = np.array([0.46, 0.52, 0.50, 0.52, 0.46])


def margins(steel: Any, section: Any, dead: Any, traffic: Any) -> dict[str, Any]:
    """Bending reserve at midspan in kN m, for samples × spans × girders."""
    resistance = steel[:, None, None] * section
    return {"girder": resistance - dead[:, None, None] - SHARES * traffic[:, :, None]}


def build_model() -> omrel.UncertainModel:
    return omrel.UncertainModel.from_function(
        margins,
        random={
            "steel": omrel.Lognormal(380.0, cov=0.06),  # MPa; one batch for the whole bridge
            "section": omrel.Lognormal(np.full((SPANS, GIRDERS), 11.5), cov=0.08),  # litres
            "dead": omrel.Normal(1300.0, cov=0.08),  # kN m on each girder
            "traffic": omrel.Gumbel(np.full(SPANS, 2600.0), cov=0.18),  # kN m; 50-year maxima
        },
        correlation={("traffic[0]", "traffic[1]"): 0.5},
        vectorized=True,
    )


def collapse() -> Any:
    """The deck carries one yielded girder's load to its neighbours, but cannot bridge two."""
    pairs = [
        omrel.parallel(f"girder[{span},{left}]", f"girder[{span},{left + 1}]")
        for span in range(SPANS)
        for left in range(GIRDERS - 1)
    ]
    return omrel.series(*pairs)


def main() -> None:
    model, system = build_model(), collapse()
    girders = omrel.form(model)
    print(f"The weakest girder has β = {girders.beta.min():.3f}. The bridge:\n")
    print(f"{'method':24}{'pf':>10}{'β':>7}{'runs':>12}  bounds or 95% interval")
    for method in ("ditlevsen", "multinormal"):
        first = omrel.system_reliability(omrel.form(build_model()), system=system, method=method)
        show(f"First order, {method}", first, first.bounds)
    plain = omrel.importance_sampling, omrel.subset_simulation, omrel.monte_carlo
    for sample in (omrel.active_learning, *plain):
        result = sample(build_model(), system=system, target_cov=0.05, seed=0)
        show(result.method, result, result.interval)


def show(name: str, result: Any, ends: tuple[float, float]) -> None:
    figures = f"{result.pf:10.3e}{result.beta:7.3f}{result.runs:12,}"
    print(f"{name:24}{figures}  {ends[0]:.3e} to {ends[1]:.3e}")


if __name__ == "__main__":
    main()
