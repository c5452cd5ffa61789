"""Keep OpenMDAO's finite differences for omrel's derivatives apart from those for the user's.

A system picks the inputs that it steps by what is relevant at its first linearization, and a
component drops a method that it then has no use for. Either would spoil the other's derivatives.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from functools import partial
from typing import Any

import openmdao.api as om

from omrel.runs.problem.openmdao_internals import overriding
from omrel.runs.problem.tree import Tree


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


@contextmanager
def counting_steps(tree: Tree) -> Iterator[Counter[str]]:
    """Count how often OpenMDAO launches each system to approximate its partials."""
    steps = Counter[str]()

    def counted(name: str, launch: Callable[[], None]) -> None:
        steps[name] += 1
        launch()

    with ExitStack() as stack:
        for system in tree.systems:
            # An ExecComp is a formula, and never a solver.
            if system._has_approx and not isinstance(system, om.ExecComp):
                is_group = isinstance(system, om.Group)
                method = "run_solve_nonlinear" if is_group else "run_apply_nonlinear"
                launch = partial(counted, system.pathname or "submodel", getattr(system, method))
                stack.enter_context(overriding(system, **{method: launch}))
        yield steps


def _unused(system: Any) -> dict[str, Any]:
    """Return the attributes that a system has before its first linearization."""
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
