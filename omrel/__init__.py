"""Reliability-based design optimization for OpenMDAO.

The names in `__all__` are the whole public interface; submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from omrel.errors import ConvergenceError as ConvergenceError
    from omrel.errors import InputError as InputError
    from omrel.errors import ModelError as ModelError
    from omrel.methods.form import form as form
    from omrel.methods.inverse_form import inverse_form as inverse_form
    from omrel.methods.system import system_reliability as system_reliability
    from omrel.models.limit_state import LimitState as LimitState
    from omrel.models.uncertain_model import UncertainModel as UncertainModel
    from omrel.probability.distributions import Gamma as Gamma
    from omrel.probability.distributions import Gumbel as Gumbel
    from omrel.probability.distributions import Lognormal as Lognormal
    from omrel.probability.distributions import Normal as Normal
    from omrel.probability.distributions import Uniform as Uniform
    from omrel.probability.distributions import Weibull as Weibull

# Loaded on first use: OpenMDAO imports this package in every user's first Problem().
_MODULES = {
    "ConvergenceError": "errors",
    "InputError": "errors",
    "ModelError": "errors",
    "form": "methods.form",
    "inverse_form": "methods.inverse_form",
    "system_reliability": "methods.system",
    "LimitState": "models.limit_state",
    "UncertainModel": "models.uncertain_model",
    "Gamma": "probability.distributions",
    "Gumbel": "probability.distributions",
    "Lognormal": "probability.distributions",
    "Normal": "probability.distributions",
    "Uniform": "probability.distributions",
    "Weibull": "probability.distributions",
}
__all__ = sorted(_MODULES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'omrel' has no attribute {name!r}")
        return getattr(import_module(f"omrel.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
