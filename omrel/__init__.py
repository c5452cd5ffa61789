"""Reliability-based design optimization for OpenMDAO.

The names in `__all__` are the whole public interface; submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from omrel.constraints.pma import PMAConstraint as PMAConstraint
    from omrel.constraints.ria import RIAConstraint as RIAConstraint
    from omrel.constraints.system import SystemConstraint as SystemConstraint
    from omrel.drivers.objectives.kinds import ExpectedCost as ExpectedCost
    from omrel.drivers.objectives.kinds import Mean as Mean
    from omrel.drivers.objectives.kinds import Quantile as Quantile
    from omrel.drivers.sequential import SequentialDriver as SequentialDriver
    from omrel.drivers.trade_off import trade_off as trade_off
    from omrel.errors import ConvergenceError as ConvergenceError
    from omrel.errors import InputError as InputError
    from omrel.errors import ModelError as ModelError
    from omrel.methods.active.active_learning import active_learning as active_learning
    from omrel.methods.first_order.form import form as form
    from omrel.methods.first_order.inverse_form import inverse_form as inverse_form
    from omrel.methods.first_order.sorm import sorm as sorm
    from omrel.methods.sampling.importance_sampling import (
        importance_sampling as importance_sampling,
    )
    from omrel.methods.sampling.monte_carlo import monte_carlo as monte_carlo
    from omrel.methods.sampling.subset_simulation import subset_simulation as subset_simulation
    from omrel.methods.surfaces.dimension_reduction import (
        dimension_reduction as dimension_reduction,
    )
    from omrel.methods.surfaces.response_surface import response_surface as response_surface
    from omrel.methods.systems.system import system_reliability as system_reliability
    from omrel.models.limit_state import LimitState as LimitState
    from omrel.models.uncertain_model import UncertainModel as UncertainModel
    from omrel.probability.dependence.copula import Copula as Copula
    from omrel.probability.distributions.families import Gamma as Gamma
    from omrel.probability.distributions.families import Gumbel as Gumbel
    from omrel.probability.distributions.families import Lognormal as Lognormal
    from omrel.probability.distributions.families import Normal as Normal
    from omrel.probability.distributions.families import Uniform as Uniform
    from omrel.probability.distributions.families import Weibull as Weibull
    from omrel.probability.distributions.field import RandomField as RandomField
    from omrel.probability.events import k_of_n as k_of_n
    from omrel.probability.events import parallel as parallel
    from omrel.probability.events import series as series
    from omrel.probability.fitting.fit import fit as fit
    from omrel.tables.correlation import read_correlation as read_correlation
    from omrel.tables.variables import read_variables as read_variables

# These load on first use, as OpenMDAO imports this package in every user's first Problem().
_MODULES = {
    "series": "probability.events",
    "parallel": "probability.events",
    "k_of_n": "probability.events",
    "sorm": "methods.first_order.sorm",
    "monte_carlo": "methods.sampling.monte_carlo",
    "importance_sampling": "methods.sampling.importance_sampling",
    "active_learning": "methods.active.active_learning",
    "subset_simulation": "methods.sampling.subset_simulation",
    "response_surface": "methods.surfaces.response_surface",
    "dimension_reduction": "methods.surfaces.dimension_reduction",
    "RIAConstraint": "constraints.ria",
    "PMAConstraint": "constraints.pma",
    "SystemConstraint": "constraints.system",
    "SequentialDriver": "drivers.sequential",
    "trade_off": "drivers.trade_off",
    "Mean": "drivers.objectives.kinds",
    "Quantile": "drivers.objectives.kinds",
    "ExpectedCost": "drivers.objectives.kinds",
    "ConvergenceError": "errors",
    "InputError": "errors",
    "ModelError": "errors",
    "form": "methods.first_order.form",
    "inverse_form": "methods.first_order.inverse_form",
    "system_reliability": "methods.systems.system",
    "LimitState": "models.limit_state",
    "UncertainModel": "models.uncertain_model",
    "Copula": "probability.dependence.copula",
    "RandomField": "probability.distributions.field",
    "fit": "probability.fitting.fit",
    "read_variables": "tables.variables",
    "read_correlation": "tables.correlation",
    "Gamma": "probability.distributions.families",
    "Gumbel": "probability.distributions.families",
    "Lognormal": "probability.distributions.families",
    "Normal": "probability.distributions.families",
    "Uniform": "probability.distributions.families",
    "Weibull": "probability.distributions.families",
}
__all__ = sorted(_MODULES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'omrel' has no attribute {name!r}")
        return getattr(import_module(f"omrel.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
