"""What holds for every sampling method."""

import io
import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats

import omrel
from components.truss import cantilever_truss
from omrel import k_of_n, parallel, series
from omrel.methods import progress
from tests.support import PUBLISHED_AREAS, of_normals
from tests.tiers import campaign, sampled, slow

SF = stats.norm.sf
METHODS = {
    "plain": omrel.monte_carlo,
    "lhs": partial(omrel.monte_carlo, method="lhs"),
    "sobol": partial(omrel.monte_carlo, method="sobol"),
    "importance": omrel.importance_sampling,
    "subset": omrel.subset_simulation,
}
every_method = pytest.mark.parametrize("sample", METHODS.values(), ids=METHODS)

# Each with the chance that it fails when its four modes fail independently with the chance p.
SYSTEMS = {
    "series": (None, lambda p: 1 - (1 - p) ** 4),
    "parallel": (parallel("g[0]", "g[1]", "g[2]"), lambda p: p**3),
    "combined": (
        series(parallel("g[0]", "g[1]"), k_of_n(2, "g[0]", "g[2]", "g[3]")),
        lambda p: p * (1 - (1 - p) ** 3) + (1 - p) * p**2,
    ),
}
RARE = {"series": 3.9, "parallel": 2.5, "combined": 3.1}  # each puts the system past β = 3.5


standard = partial(of_normals, vectorized=True)


def correlated(name, beta):
    """Four modes of correlation 0.5, curved and wildly scaled in g but flat in u."""

    def margins(u):
        return {"g": np.expm1(0.2 * (beta - (u[:, :1] + u[:, 1:]) / 2**0.5)) * [1, 1e6, 1e-6, 30]}

    system, given = SYSTEMS[name]
    z = np.linspace(-10, 10, 2001)
    return (
        standard(margins, 5),
        system,
        integrate.trapezoid(given(SF(beta * 2**0.5 - z)) * stats.norm.pdf(z), z),
    )


def holds(result, pf):
    return result.interval[0] <= pf <= result.interval[1]


def check_coverage(results, exact):
    assert sum(holds(result, exact) for result in results) >= 90
    errors = np.array([result.pf / exact - 1 for result in results])
    assert abs(errors.mean()) < 4 * errors.std() / 10
    assert np.mean([result.cov for result in results]) == pytest.approx(errors.std(), rel=0.25)


@pytest.mark.parametrize("name", sampled(list(SYSTEMS), ["combined"]))
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("plain", {"target_cov": 0.1}),
        slow("importance", {"target_cov": 0.1}),
        slow("lhs", {"samples": 5000}),
        slow("sobol", {"samples": 5000}),
        slow("sobol", {"target_cov": 0.1}),
        slow("subset", {"samples": 10_000}),
        slow("subset", {"target_cov": 0.15}),
    ],
)
def test_intervals_hold_the_answer_in_90_of_100_seeds(method, options, name):
    beta = RARE[name] - (0 if method in ("importance", "subset") else 1.3)
    model, system, exact = correlated(name, beta)
    results = [METHODS[method](model, system=system, seed=seed, **options) for seed in range(100)]
    check_coverage(results, exact)


@pytest.mark.parametrize("name", SYSTEMS)
def test_importance_sampling_takes_100_times_fewer_runs_than_monte_carlo(name):
    model, system, exact = correlated(name, RARE[name])
    result = omrel.importance_sampling(model, system=system, target_cov=0.1, seed=0)
    assert exact < SF(3.5) and result.runs == model.runs
    assert 100 * result.runs < (1 - exact) / exact / result.cov**2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "cov"),
    [
        ("importance", 0.03),
        campaign("importance", 0.01),
        slow("plain", 0.1),
        campaign("plain", 0.03),
    ],
)
def test_the_published_ten_bar_design(method, cov):
    model = omrel.UncertainModel(
        cantilever_truss(2),
        random={"area": omrel.Normal(cov=0.05), "strength": omrel.Normal(25e3, 1250)},
        limit_states=[omrel.LimitState("abs_stress", upper="strength")],
        design=["area"],
    )
    result = METHODS[method](model, at={"area": PUBLISHED_AREAS}, target_cov=cov, seed=0)
    assert result.converged and holds(result, 0.0195)


def plane(beta=1.5):
    return standard(lambda u: {"shear": beta - u[:, 0], "never": 1.0})


@every_method
def test_a_seed_repeats_and_global_state_is_left_alone(sample):
    before = np.random.get_state()[1:3]  # noqa: NPY002
    first, again, other = (sample(plane(), samples=3000, seed=seed) for seed in (1, 1, 2))
    assert first.to_dict() == again.to_dict() != other.to_dict()
    sample(plane(), samples=1000)
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


@every_method
def test_it_stops_at_the_first_of_its_two_limits(sample):
    met = sample(plane(), samples=10**6, target_cov=0.04, seed=0)
    assert met.converged and 0.025 < met.cov <= 0.04 and met.samples < 20_000
    assert met.beta == pytest.approx(stats.norm.isf(met.pf))
    short = sample(plane(), samples=2001, target_cov=0.001, seed=0)
    assert not short.converged and 1500 < short.samples <= 2001
    assert "NOT reached" in repr(short)


@every_method
def test_no_failures_and_all_failures(sample):
    none = sample(plane(), system="never", samples=2000, seed=0)
    assert (none.pf, none.beta, none.cov, none.converged) == (0, np.inf, np.inf, False)
    assert none.interval[0] == 0 and 1 - 0.025 ** (1 / 2000) - 1e-12 <= none.interval[1] < 0.02
    assert none.modes == ("never",) and "No failure" in repr(none)
    every = sample(standard(lambda u: {"g": -1.0}), target_cov=0.002, seed=0)
    assert (every.pf, every.beta, every.interval[1]) == (1, -np.inf, 1)
    assert every.interval[0] == pytest.approx(0.025 ** (1 / every.samples))
    assert every.interval[0] > 0.994


def fragile(u):
    return {"g": np.where(u[:, 1] > 1, np.nan, 1.5 - u[:, 0])}


@every_method
def test_a_failed_run_is_an_error_or_a_failure_that_is_reported(sample):
    model = standard(fragile)
    with pytest.raises(omrel.ModelError, match="NaN") as caught:
        sample(model, samples=50_000, seed=0)
    assert caught.value.point["u"][1] > 1 and model.runs < 500
    result = sample(standard(fragile), samples=8000, seed=0, on_error="fail")
    assert result.pf == pytest.approx(1 - SF(-1) * SF(-1.5), rel=4 * result.cov)
    assert result.failed_runs > 500 and f"{result.failed_runs:,} failed runs" in repr(result)


@every_method
def test_a_mistyped_name_costs_at_most_one_run(sample):
    model = plane()
    with pytest.raises(omrel.InputError, match="Did you mean 'shear'"):
        sample(model, system=series("sheer"), samples=10**6)
    assert model.runs <= 1


@every_method
@pytest.mark.parametrize(
    "option",
    [
        {"samples": 0},
        {"samples": 2000.5},
        {"target_cov": 0},
        {"target_cov": 5},
        {"seed": -1},
        {"seed": 0.5},
        {"on_error": "skip"},
        {"system": ["shear"]},
    ],
)
def test_bad_options_are_named_before_any_run(sample, option):
    model = plane()
    with pytest.raises(omrel.InputError, match=next(iter(option))):
        sample(model, **option)
    assert model.runs == 0


@pytest.mark.parametrize("method", ["plain", "sobol", "importance"])
def test_memory_does_not_grow_with_the_samples(method):
    peaks = []
    for samples in (100_000, 500_000):
        tracemalloc.start()
        METHODS[method](plane(), samples=samples, seed=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 300_000


@every_method
def test_progress_shows_on_a_terminal_only(sample, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET", 0.0)
    for is_terminal in (False, True):
        stream = io.StringIO()
        stream.isatty = partial(bool, is_terminal)
        monkeypatch.setattr("sys.stderr", stream)
        sample(plane(), target_cov=0.03, seed=0)
        assert (" samples, pf 0.0" in stream.getvalue()) is is_terminal
    assert stream.getvalue().endswith("    \r")
