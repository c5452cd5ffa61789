"""The reliability problems of the package otbenchmark, as black boxes of one output."""

import re
from unittest import mock

import openturns as ot
from scipy import stats

import omrel
from tests.suite.probabilities import Known

_BRANCH = re.compile(r"if \((.*?)\)\s*var (\w+) := (.*?);\s*else\s*\2 := (.*?);")
_FAMILIES = {
    "Normal": omrel.Normal,
    "LogNormal": omrel.Lognormal,
    "Gumbel": omrel.Gumbel,
}


def distribution_of(marginal):
    mean, std, text = marginal.getMean()[0], marginal.getStandardDeviation()[0], str(marginal)
    if text.startswith("Uniform"):
        return omrel.Uniform(lower=marginal.getParameter()[0], upper=marginal.getParameter()[1])
    if text.startswith("Exponential"):
        return stats.expon(scale=std)
    family = next(name for name in ("LogNormal", "Gumbel", "Normal") if name in text)
    return _FAMILIES[family](mean, std)


def listed():
    """The package was written for an older OpenTURNS, with another name and a laxer parser."""
    import otbenchmark

    def parsed(*arguments, symbolic=ot.SymbolicFunction):
        *names, formula = arguments
        if isinstance(formula, str):
            formula = _BRANCH.sub(r"var \2 := if(\1, \3, \4);", formula)
        return symbolic(*names, formula)

    ot.Log.Show(ot.Log.NONE)
    older = {"ComposedDistribution": ot.JointDistribution, "SymbolicFunction": parsed}
    with mock.patch.multiple(ot, create=True, **older):
        return otbenchmark.ReliabilityBenchmarkProblemList()


def problems():
    """Each with the pf that the package states."""
    for problem in listed():
        event = problem.getEvent()
        function, threshold = event.getFunction(), event.getThreshold()
        inputs = event.getAntecedent().getDistribution()
        size, stated = inputs.getDimension(), problem.getProbability()
        yield Known(
            problem.getName(),
            lambda *x, f=function, t=threshold: f([float(each) for each in x])[0] - t,
            [distribution_of(inputs.getMarginal(at)) for at in range(size)],
            stated,
        )
