"""Expected probabilities are closed forms or quadratures: see tests/suite/probabilities.py."""

import io
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special, stats

import omrel
from tests.suite.case import least
from tests.suite.probabilities import FOUR_BRANCH, KNOWN, LOGNORMALS, OSCILLATOR, Known, normals
from tests.support import Counted, model_of, of_normals, standard
from tests.tiers import sampled


def learnt(known, gradients=False, **options):
    return omrel.active_learning(known.model(gradients), system=known.system, seed=0, **options)


def assert_right(result, pf, tolerance=0.05):
    assert result.converged, result
    assert result.cov <= result.target_cov
    assert result.pf == pytest.approx(pf, rel=tolerance)


@pytest.mark.parametrize(
    ("known", "gradients", "runs"),
    [(FOUR_BRANCH, False, 80), (OSCILLATOR, False, 40), (LOGNORMALS, True, 100)],
    ids=lambda each: getattr(each, "name", ""),
)
def test_published_problems_take_tens_of_runs(known, gradients, runs):
    result = learnt(known, gradients)
    assert_right(result, known.pf)
    assert result.runs <= runs


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("gradients", [False, True])
@pytest.mark.parametrize("name", ["four modes", "parallel", "nested", "parabola at 1e-7"])
def test_systems_and_small_probabilities(name, gradients):
    result = learnt(KNOWN[name], gradients)
    assert_right(result, KNOWN[name].pf)
    assert result.runs <= 50


@pytest.mark.slow
def test_a_long_tail_is_warped_away():
    model = standard(lambda a, b, c: 50 * np.expm1(3 - (a + c) / 2**0.5), 3)
    result = omrel.active_learning(model, seed=0)
    assert_right(result, special.ndtr(-3))
    assert result.runs <= 50


def test_a_piece_that_curves_away_from_its_tangent_is_not_lost():
    assert_right(learnt(FOUR_BRANCH, gradients=True), FOUR_BRANCH.pf)


@pytest.mark.slow
@pytest.mark.parametrize("seed", sampled([0, 1, 2, 3], [0]))
def test_a_steep_region_that_subset_simulation_loses_is_sampled(seed):
    model = standard(lambda a, *rest: least([4.5 - a, 4 * (4.6 + a)]) + 0 * sum(rest), 10)
    assert_right(omrel.active_learning(model, seed=seed), special.ndtr([-4.5, -4.6]).sum())


def random_minimum(seed):
    """Curved branches in random directions and units, with their pf by plain sampling."""
    rng = np.random.default_rng(seed)
    size, count = rng.integers(2, 6), rng.integers(2, 6)
    ways, aside = rng.normal(size=(2, count, size))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    aside -= (ways * aside).sum(axis=1, keepdims=True) * ways
    aside /= np.linalg.norm(aside, axis=1, keepdims=True)
    beta, bend = rng.uniform(2.6, 3.3, count), rng.uniform(-0.08, 0.3, count)
    units = np.exp(0.5 * rng.normal(size=count))

    def margins(u):
        return units * (beta - u @ ways.T + bend * (u @ aside.T) ** 2)

    pf = np.mean(margins(rng.normal(size=(3_000_000, size))).min(axis=1) < 0)
    return Known("minimum", lambda *u: least(margins(np.array(u).T).T), normals(size), pf)


@pytest.mark.slow
@pytest.mark.parametrize("seed", sampled([2, 4, 18, 21, 37], [18, 37]))
def test_a_branch_between_the_first_scouts_is_found(seed):
    known = random_minimum(seed)
    assert_right(learnt(known, gradients=True), known.pf)


def test_a_scout_between_the_first_ones_may_fail():
    def margin(a, b, c):
        g = least([3 - a, 3 - b])
        return np.where((np.abs(a**2 + b**2 + c**2) > 4.9**2) & (g.real > 0.2), np.nan, g)

    known = Known("walled", margin, normals(3), 1 - special.ndtr(3) ** 2)
    assert_right(learnt(known, gradients=True), known.pf)


@pytest.mark.slow
def test_gradients_tell_the_pieces_of_a_minimum_apart():
    result = learnt(KNOWN["least of 8"], gradients=True)
    assert_right(result, KNOWN["least of 8"].pf)
    assert result.runs <= 80


def test_a_branch_that_no_slope_leads_to_is_found():
    model = standard(lambda a, b: min(1 - a / 3.3, 3.1 + b))
    assert_right(omrel.active_learning(model, seed=0), 1 - special.ndtr([3.3, 3.1]).prod())


def test_runs_that_all_refute_the_surrogate_alike_confirm_nothing():
    """The median fails and so do the scouts, but hardly any other point."""
    model = of_normals(lambda u: {"g": 0.1 * (u[1:] ** 2).sum() - 4.5 - u[0]}, 100)
    result = omrel.active_learning(model, max_runs=212, seed=0)
    pf = stats.chi2(99).expect(lambda v: special.ndtr(4.5 - 0.1 * v))
    assert not result.converged
    assert result.interval[0] <= pf <= result.interval[1]


def test_two_out_of_three_leaves_out_the_other_modes():
    model = of_normals(lambda u: {"bolt": 2 - u, "other": -1.0}, 3)
    result = omrel.active_learning(model, system=omrel.k_of_n(2, "bolt"), seed=0)
    assert_right(result, stats.binom.sf(1, 3, special.ndtr(-2)))
    assert result.modes == ("bolt[0]", "bolt[1]", "bolt[2]")


@pytest.mark.slow
def test_many_modes():
    model = of_normals(lambda u: {"g": np.concatenate([3.5 - u, 3.5 + u])}, 15)
    assert_right(omrel.active_learning(model, seed=0), 1 - (2 * special.ndtr(3.5) - 1) ** 15)


@pytest.mark.parametrize("beta", [-1.0, 0.0])
def test_the_median_may_fail(beta):
    result = omrel.active_learning(standard(lambda u: beta - u, 1), seed=0)
    assert_right(result, special.ndtr(-beta))


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_correlation_a_constant_and_wild_scales(scale):
    random = {"r": omrel.Lognormal(2, 0.2), "s": omrel.Lognormal(1, 0.1), "c": omrel.Normal(1, 0)}
    model = model_of(lambda r, s, c: scale * (r - c * s), {("r", "s"): -0.5}, **random)
    beta = np.log(2) / np.sqrt(2 * np.log(1.01) - 2 * np.log(0.995))
    assert_right(omrel.active_learning(model, seed=0), special.ndtr(-beta))


def test_a_discrete_variable():
    model = model_of(lambda n, u: 6 - n - u, n=stats.binom(4, 0.3), u=omrel.Normal(0, 1))
    pf = stats.binom(4, 0.3).expect(lambda n: special.ndtr(n - 6.0))
    assert_right(omrel.active_learning(model, seed=0), pf)


def test_a_random_field_with_gradients():
    points = np.linspace(0, 1, 12)
    field = omrel.RandomField(omrel.Normal(0, 1), points=points, length=2.0, kernel="gaussian")
    component = Counted(lambda x: {"g": 2.5 - x.mean()}, {"x": np.zeros(12)}, {"g": 1}, "exact")
    model = omrel.UncertainModel(component, random={"x": field}, limit_states=["g"])
    std = np.sqrt(np.exp(-(((points[:, None] - points) / 2) ** 2)).mean())
    assert_right(omrel.active_learning(model, seed=0), special.ndtr(-2.5 / std))


def test_at_sets_the_design():
    model = omrel.UncertainModel.from_function(
        lambda d, x: {"g": d - x}, design={"d": 1.0}, random={"x": omrel.Normal(0, 1)}
    )
    assert_right(omrel.active_learning(model, at={"d": 3.0}, seed=0), special.ndtr(-3))


@pytest.mark.parametrize("partials", ["exact", "missing"])
@pytest.mark.filterwarnings("ignore:The model's derivatives")
def test_no_run_goes_on_finite_differences(partials):
    component = Counted(lambda x: {"g": 9 - x.sum()}, {"x": np.zeros(9)}, {"g": 1}, partials)
    model = omrel.UncertainModel(component, random={"x": omrel.Normal(0, 1)}, limit_states=["g"])
    result = omrel.active_learning(model, seed=0)
    assert_right(result, special.ndtr(-3))
    assert result.runs == len(component.points) <= result.samples + 7


@pytest.mark.parametrize("gradients", [False, True])
@pytest.mark.parametrize("budget", [1, 4, 12, 20])
def test_a_budget_holds_and_the_interval_stays_true(budget, gradients):
    result = learnt(FOUR_BRANCH, gradients, max_runs=budget)
    assert not result.converged
    assert result.runs <= budget
    assert f"budget of {budget} runs" in repr(result)
    assert result.interval[0] <= FOUR_BRANCH.pf <= result.interval[1]


@pytest.mark.slow
def test_a_surrogate_that_is_sure_and_wrong_gives_no_interval():
    """The largest of many values is nearly constant, so runs on any boundary miss it by little."""
    random = {"x": omrel.Uniform(lower=np.zeros(59), upper=np.ones(59))}
    result = omrel.active_learning(
        model_of(lambda x: x.max() - 0.95, **random), seed=0, max_runs=150
    )
    assert result.interval[0] <= 0.95**59 <= result.interval[1]


def noisy(size):
    def g(a, b):
        seed = np.array([a, b]).view(np.uint32)
        return 2.5 - a + size * np.random.default_rng(seed).standard_normal()

    return standard(g), special.ndtr(-2.5 / np.hypot(1, size))


def test_a_little_noise_is_averaged_out():
    model, pf = noisy(0.01)
    assert_right(omrel.active_learning(model, seed=0), pf)


@pytest.mark.slow
def test_a_rough_model_is_said_to_be_so():
    model, pf = noisy(0.7)
    with pytest.warns(UserWarning, match="rough"):
        result = omrel.active_learning(model, seed=0)
    assert not result.converged
    assert result.interval[0] <= pf <= result.interval[1]


def test_what_cannot_fail_is_not_converged():
    model = model_of(lambda x: 2 - x, x=omrel.Uniform(lower=0, upper=1))
    with pytest.warns(UserWarning, match="No failure was seen"):
        result = omrel.active_learning(model, seed=0)
    assert (result.pf, result.converged, result.interval) == (0, False, (0, 1))
    assert result.runs < 30


def breaks_where(is_broken):
    return standard(lambda a, b: np.nan if is_broken(a, b) else 2.5 - a)


def test_a_failed_run_raises():
    with pytest.raises(omrel.ModelError, match="The model failed"):
        omrel.active_learning(breaks_where(lambda a, b: b > 2), seed=0)


def test_a_model_need_not_run_where_nothing_is_at_stake():
    model = standard(lambda a, b: np.nan if b > 3.5 else 1 - a)
    assert_right(omrel.active_learning(model, seed=0), special.ndtr(-1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("is_broken", "safe"),
    [
        (lambda a, b: b > 2, special.ndtr(2.5) * special.ndtr(2)),
        (lambda a, b: a > 3, special.ndtr(2.5)),
        (lambda a, b: b > -0.5, special.ndtr(2.5) * special.ndtr(-0.5)),
    ],
    ids=["beside the failures", "among them", "at the median"],
)
def test_failed_runs_can_count_as_failures(is_broken, safe):
    result = omrel.active_learning(breaks_where(is_broken), seed=0, on_error="fail")
    assert_right(result, 1 - safe)
    assert result.failed_runs > 0


@pytest.mark.slow
def test_a_seed_repeats_through_a_journal(tmp_path):
    def result(**options):
        return omrel.active_learning(OSCILLATOR.model(**options), seed=3).to_dict()

    plain, first, again = result(), *(result(journal=tmp_path / "runs.db") for _ in range(2))
    assert plain == first
    assert again == first | {"runs": 1}


@pytest.mark.slow
def test_workers_get_batches(monkeypatch):
    from omrel.runs.workers.workers import Workers

    sizes, evaluate = [], Workers.evaluate
    monkeypatch.setattr(
        Workers, "evaluate", lambda *given: (sizes.append(len(given[1])), evaluate(*given))[1]
    )
    with ThreadPoolExecutor(4) as executor:
        result = omrel.active_learning(FOUR_BRANCH.model(executor=executor), seed=0)
    assert_right(result, FOUR_BRANCH.pf)
    assert all(size % 4 == 0 for size in sizes[1:])


@pytest.mark.slow
def test_memory_does_not_grow_with_the_samples():
    def peak(cov):
        tracemalloc.start()
        omrel.active_learning(standard(lambda *u: 3 - u[0], 10), target_cov=cov, seed=0)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(0.05)  # which imports what is needed
    assert peak(0.002) < 1.2 * peak(0.05)


def test_progress_shows_on_a_terminal(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setattr("omrel.methods.progress._QUIET", 0)
    omrel.active_learning(standard(lambda a, b: 3 - a), seed=0)
    assert "Active learning: 9 runs, pf 0.001" in terminal.getvalue()


@pytest.mark.parametrize(
    "options",
    [
        {"target_cov": 0},
        {"target_cov": 2},
        {"target_cov": None},
        {"max_runs": 0},
        {"max_runs": 2.5},
        {"seed": -1},
        {"on_error": "skip"},
        {"system": 3},
    ],
    ids=str,
)
def test_bad_options_are_refused_before_any_run(options):
    model = standard(lambda a, b: 3 - a)
    with pytest.raises(omrel.InputError, match=next(iter(options))):
        omrel.active_learning(model, **options)
    assert model.runs == 0
