import numpy as np

from omrel.probability.distributions.distribution import as_distribution
from omrel.probability.variables import RandomVariables


def joint(correlation=None, **random):
    given = {name: as_distribution(name, each) for name, each in random.items()}
    variables = RandomVariables(given, {n: d._shape for n, d in given.items()}, correlation)
    return variables.joint(np.zeros(variables.element_count))


def quantiles(given, z):
    return joint(x=given).to_physical(np.array(z, dtype=float)[:, None])[:, 0]
