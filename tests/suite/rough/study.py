"""A rough problem as a user would state it, in mixed units, and one study of it."""

import json
import time
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openmdao.api as om

import omrel
from tests.suite.case import Case, Range
from tests.suite.model import design_of, model, runs_of
from tests.suite.model import uncertainty as plain_uncertainty
from tests.suite.rough.generator import Draft, draw, rounded
from tests.suite.rough.oracle import CUT
from tests.suite.rough.reference import optima
from tests.suite.trial import OutOfTime, time_limit

OPTIMA = Path(__file__).with_name("optima.json")
SHORT_BETA, HIGH_PF, TOLERANCE = 0.02, 1.1, 0.01

_WRITINGS = {
    "usage": lambda response, capacity, unit: response / capacity,
    "ratio": lambda response, capacity, unit: 1 - response / capacity,
    "margin": lambda response, capacity, unit: unit * (capacity - response),
}


@dataclass(frozen=True)
class Rough:
    """Designs are arrays in the order of `case.design`, and in the model's units."""

    seed: int
    draft: Draft
    case: Case  # the model as a black box, with its bounds and its start
    units: np.ndarray  # of the design variables
    best: dict[str, np.ndarray]  # the optimal design, for "beta" and for "pf"

    @property
    def name(self):
        return self.case.name

    @property
    def kinds(self):
        return self.draft.kinds

    @property
    def targets(self):
        return {"beta": self.draft.beta, "pf": self.draft.pf}

    def optimum(self, target="beta"):
        return self.case.objective(self.best[target])

    def oracles(self, design):
        sizes = np.asarray(design, dtype=float) / self.units
        return [self.draft.oracle(mode, sizes) for mode in self.draft.modes]

    def beta(self, design):
        """Each mode's distance to its nearest failing point, from 0 to 8."""
        return np.array([oracle.beta() for oracle in self.oracles(design)])

    def pf(self, design):
        """Each mode's probability of failure, with a standard error of about 0.7%."""
        return np.array([oracle.pf() for oracle in self.oracles(design)])

    def problem(self, target="beta", derivatives="exact", **driver_options):
        """A problem that is ready for `run_driver`. `derivatives` is as for the suite's `build`."""
        options = self._uncertainty(derivatives) | {target: self.targets[target], "seed": 0}
        problem = om.Problem(model(self.case, derivatives == "exact"), reports=False)
        problem.driver = omrel.SequentialDriver(**options | driver_options)
        return problem.setup()

    def uncertain_model(self, design, derivatives="exact", **options):
        """The model rests at the design, so an analysis needs no `at=`."""
        rows = zip(self.case.design.items(), design, strict=True)
        moved = {name: each._replace(start=float(value)) for (name, each), value in rows}
        group = model(replace(self.case, design=moved), derivatives == "exact")
        options = self._uncertainty(derivatives) | {"design": list(moved)} | options
        return omrel.UncertainModel(group, **options)

    def _uncertainty(self, derivatives):
        cut = {name: each for name, each in self.case.random.items() if each.family == "Truncated"}
        uncut = {name: each._replace(family="Normal") for name, each in cut.items()}
        options = plain_uncertainty(replace(self.case, random=self.case.random | uncut))
        for name, each in cut.items():
            options["random"][name] = omrel.Normal(each.mean, each.std, cov=each.cov, within=CUT)
        return options | {"exact": {}, "none": {}, "fd": {"derivatives": "fd"}}[derivatives]


@cache
def stored_optima():
    """By seed: the best sizes for β, and those for pf, in natural units."""
    return {int(seed): entry for seed, entry in json.loads(OPTIMA.read_text()).items()}


def solved(draft):
    return [[rounded(size, 7) for size in sizes] for sizes in optima(draft)]


@cache
def rough(seed):
    """A seed whose optima are not stored takes about a second."""
    draft, rng = draw(seed), np.random.default_rng([seed, 3])
    best = np.array(stored_optima().get(seed) or solved(draft))

    def unit(low, high):
        return rounded(10 ** rng.uniform(low, high), 2)

    units = {name: unit(-2, 6) for name in draft.random} | {x: unit(-3, 3) for x in draft.sizes}
    cost_unit, mode_units = unit(-2, 5), [unit(-3, 8) for _ in draft.modes]
    writing = str(rng.choice(list(_WRITINGS)))

    def formulas(**values):
        v = {name: value / units[name] for name, value in values.items()}
        pairs = zip(draft.modes, mode_units, strict=True)
        outputs = [_WRITINGS[writing](*mode(v), each) for mode, each in pairs]
        return cost_unit * draft.cost([v[x] for x in draft.sizes]), outputs

    def in_units(variable, unit):
        mean, std = (None if each is None else each * unit for each in variable[1:3])
        return variable._replace(mean=mean, std=std)

    size_units = np.array([units[x] for x in draft.sizes])
    start, ranges = _ranges(rng, best * size_units)
    case = Case(
        name=f"rough-{seed} {'+'.join(draft.kinds)}",
        source=f"{start} start, written as a {writing}",
        formulas=formulas,
        design=dict(zip(draft.sizes, ranges, strict=True)),
        random={name: in_units(each, units[name]) for name, each in draft.random.items()},
        upper=1.0 if writing == "usage" else None,
    )
    designs = dict(zip(("beta", "pf"), best * size_units, strict=True))
    return Rough(seed, draft, case, size_units, designs)


def _ranges(rng, best):
    """Every mode gains from every size, so a start above both optima is safe."""
    low, high, count = best.min(axis=0), best.max(axis=0), best.shape[1]
    lower, upper = low * rng.uniform(0.25, 0.5, count), high * rng.uniform(2.2, 5, count)
    starts = {
        "safe": high * rng.uniform(1.2, 2, count),
        "unsafe": low * rng.uniform(0.55, 0.9, count),
        "random": rng.uniform(lower, upper),
    }
    start, has_ref = str(rng.choice(list(starts), p=[0.4, 0.4, 0.2])), rng.random() < 0.5
    rows = np.array([starts[start], lower, upper, upper / 2]).T[:, : 3 + has_ref]
    return start, [Range(*(rounded(value, 2) for value in row)) for row in rows]


class RoughTrial(NamedTuple):
    problem: Rough
    target: str
    status: str
    success: bool  # as the driver claims
    runs: int
    error: float  # of the objective, as a share of the optimum
    truth: float  # the worst mode's true β, or its true pf over the target
    seconds: float
    message: str

    @property
    def is_false_success(self):
        if self.target == "beta":
            return self.success and not self.truth >= self.problem.draft.beta - SHORT_BETA
        return self.success and not self.truth <= HIGH_PF

    @property
    def is_solved(self):
        return self.success and not self.is_false_success and abs(self.error) <= TOLERANCE


def rough_trial(problem, target="beta", derivatives="exact", max_seconds=None, **driver_options):
    """An error or a time-out is a failed trial, with the runs that the model had counted."""
    study, began = problem.problem(target, derivatives, **driver_options), time.process_time()
    try:
        with time_limit(max_seconds):
            success = bool(study.run_driver().success)
    except (Exception, OutOfTime) as error:
        seconds, status = time.process_time() - began, type(error).__name__
        outcome = status, False, runs_of(study), np.nan, np.nan, seconds, str(error)
        return RoughTrial(problem, target, *outcome)
    seconds, result, design = (
        time.process_time() - began,
        study.driver.reliability,
        design_of(study),
    )
    error = problem.case.objective(design) / problem.optimum(target) - 1
    if target == "beta":
        truth = problem.beta(design).min()
    else:
        truth = problem.pf(design).max() / problem.draft.pf
    runs = result.runs + result.sampling_runs
    outcome = str(result.status), success, runs, error, float(truth), seconds, result.message
    return RoughTrial(problem, target, *outcome)
