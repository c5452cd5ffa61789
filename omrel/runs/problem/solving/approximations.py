"""Keeps OpenMDAO's finite differences for omrel's derivatives apart from those for the user's.

A system picks the inputs that it steps by what is relevant at its first linearization, and a
component drops a method that it then has no use for. Either would spoil the other's derivatives.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from typing import Any

import openmdao.api as om

from omrel.runs.problem.openmdao_internals import overriding


class Approximations:
    def __init__(self, model: Any) -> None:
        self._own = {each: _unused(each) for each in model.system_iter() if each._has_approx}

    @property
    def has_groups(self) -> bool:
        return any(isinstance(system, om.Group) for system in self._own)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        with ExitStack() as stack:
            for system, own in self._own.items():
                stack.enter_context(overriding(system, **own))
            try:
                yield
            finally:
                for system, own in self._own.items():
                    own.update({name: getattr(system, name) for name in own})


def _unused(system: Any) -> dict[str, Any]:
    """The attributes that a system has before its first linearization."""
    is_group = isinstance(system, om.Group)
    declared = (meta.get("method") for meta in system._subjacs_info.values())
    methods = list(system._approx_schemes) + ([] if is_group else list(filter(None, declared)))
    with overriding(system, _approx_schemes={}):
        for method in methods:
            system._get_approx_scheme(method)
        unused = {"_approx_schemes": system._approx_schemes, "_approx_subjac_keys": None}
    if not is_group:
        return unused
    coloring = copy(system._coloring_info)
    if coloring.dynamic:
        coloring.reset_coloring()
    return unused | {
        "_first_call_to_linearize": True,
        "_owns_approx_of": None,
        "_owns_approx_wrt": None,
        "_jacobian": None,
        "_jac_ofs_cache": None,
        "_jac_wrts_cache": {},
        "_old_relevance": (None, None),
        "_coloring_info": coloring,
    }
