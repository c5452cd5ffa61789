"""The public wrapper that says which inputs of a model are uncertain, and how it can fail."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from os import PathLike
from typing import Any, Self

import numpy as np

from omrel.errors import InputError, finite_array, unknown_name
from omrel.models.design_model import LimitStatesAt
from omrel.models.execution import Execution
from omrel.models.limit_state import LimitState, as_limit_states, bound_names
from omrel.models.space import InputSpace, as_distributions
from omrel.models.true_model import TrueModel
from omrel.runs.function_evaluator import FunctionEvaluator, accepted_names


class UncertainModel:
    """A model with random inputs and limit states. It runs nothing until an analysis asks.

    Every analysis, such as `form` or `monte_carlo`, takes one. It keeps its runs, so that a later
    analysis repeats none, and forgets them when another input or an option of the model changes.
    A Problem is left with the values, derivatives, options and recordings that it had.

    Parameters
    ----------
    source : Problem, Group, Component or callable
        The OpenMDAO model, or a factory: a function that builds a new one at each call. If the
        factory takes `num_nodes`, many points are run in one solve. A Problem that is spread
        over MPI ranks is run on them all. For a plain function, see `from_function`.
    random : dict
        Maps inputs, by promoted or dotted name, to distributions: omrel's or SciPy's. One with no
        mean scatters about the input's value. A name that only bounds a limit state need not be
        in the model.
    limit_states : list of str or LimitState
        The outputs that can fail. A bare name fails below zero. Each element is one mode.
    design : list of str
        The inputs that `at=` and the constraint components may set. They may be random too.
    solve_for : list of str, dict, or True
        Inputs that stand for physics, such as a trim angle, or elements of them, as in "v[1:]".
        For each random outcome they are solved from the model's equality constraints. A dict maps
        each to its own equality, or to an output that is to be zero. True chooses among the
        model's design variables, by a few runs at once unless Dymos knows them all.
    design_rules : list of str
        Equality constraints that stand for no physics, and which an analysis may ignore.
    correlation : dict or array_like, optional
        Maps pairs of names, such as `("load", "area[3]")`, to a Pearson coefficient or a `Copula`.
        Or a whole matrix, in the order of `random`. By default the variables are independent.
    derivatives : {"auto", "model", "fd"}
        The model's own after a check, which falls back on finite differences with a warning; the
        model's own unchecked; or finite differences.
    workers : int
        How many local processes make the runs. More than one needs a factory as `source`.
    executor : concurrent.futures.Executor, optional
        Makes the runs in place of `workers`, as on a Dask or MPI cluster. It too needs a factory.
    journal : str or path-like, optional
        A file that keeps every run, from which the same script resumes.

    Attributes
    ----------
    runs : int
        Nonlinear solves of the model so far, finite-difference steps included.
    gradients : int
        Linearizations of the model so far.
    solve_for : list of str, or dict
        What is solved in each outcome, in the form of the argument. With True, its choice.

    Raises
    ------
    InputError
        If a name, a shape, a unit or an option does not fit the model.

    Examples
    --------
    >>> import openmdao.api as om
    >>> import omrel
    >>> rod = om.ExecComp("stress = load / area", area=2.0, do_coloring=False)
    >>> model = omrel.UncertainModel(
    ...     rod,
    ...     random={"load": omrel.Normal(400, 50)},
    ...     limit_states=[omrel.LimitState("stress", upper=250)],
    ...     design=["area"],
    ... )
    >>> print(omrel.form(model).beta.round(3), omrel.form(model, at={"area": 2.2}).beta.round(3))
    [2.] [3.]
    """

    def __init__(
        self,
        source: Any,
        *,
        random: Mapping[str, Any],
        limit_states: Iterable[str | LimitState] | LimitState,
        design: Iterable[str] = (),
        solve_for: Iterable[str] | Mapping[str, Any] | bool = (),
        design_rules: Iterable[str] = (),
        correlation: Any = None,
        derivatives: str = "auto",
        workers: int = 1,
        executor: Executor | None = None,
        journal: str | PathLike[str] | None = None,
    ) -> None:
        # These are imported here, so that a plain function needs no OpenMDAO.
        from omrel.models.equalities import analysis
        from omrel.models.equalities.automatic import with_choice
        from omrel.models.equalities.declared import Declared
        from omrel.models.equalities.reduced_model import solve_beneath
        from omrel.models.equalities.request import as_request
        from omrel.runs.problem.batches import evaluator_for
        from omrel.runs.problem.factories import is_factory

        distributions, states = as_distributions(random), as_limit_states(limit_states)
        if isinstance(design, Mapping):
            raise InputError("design lists names here. Set their values on the model, or in at=.")
        evaluator = evaluator_for(source)
        request = as_request(solve_for, design_rules)
        names = [design] if isinstance(design, str) else list(design)
        solved = Declared(evaluator, request, distributions, any_input=True)
        solved, surveys = with_choice(solved, distributions, states, derivatives, design=names)
        ports = [port for name in names for port in analysis.unsolved_part(solved, name)]
        space = InputSpace(evaluator, ports, distributions, correlation, bound_names(states))
        self._true = TrueModel(evaluator, space, states, derivatives)
        solve_beneath(self._true, solved)
        analysis.warn_if_unsolved(solved)
        for survey in surveys:
            self._true.store.take_count_from(survey)
        self.solve_for = solved.spelled({})
        self._unsolved = partial(analysis.unsolved_values, solved)
        factory = source if is_factory(source) else None
        self._execute(factory, workers=workers, executor=executor, journal=journal)

    @classmethod
    def from_function(
        cls,
        function: Callable[..., Mapping[str, Any]],
        *,
        random: Mapping[str, Any],
        design: Mapping[str, Any] | None = None,
        vectorized: bool = False,
        limit_states: Iterable[str | LimitState] | LimitState | None = None,
        correlation: Any = None,
        derivatives: str = "auto",
        workers: int = 1,
        executor: Executor | None = None,
        journal: str | PathLike[str] | None = None,
    ) -> Self:
        """Wrap a function that takes the variables by name and returns {limit state: value}.

        Parameters
        ----------
        function : callable
            Gets each random and design variable as a keyword, and returns a dict of numbers or
            arrays. A run has failed if it raises a `ValueError`, an arithmetic error or OpenMDAO's
            `AnalysisError`, or returns NaN or infinity.
        random : dict
            Maps arguments of the function to distributions. One with no mean scatters about its
            value in `design`.
        design : dict, optional
            Maps further arguments to their values, which `at=` may replace.
        vectorized : bool
            Whether the function gets and returns arrays whose first axis runs over many points.
        limit_states : list of str or LimitState, optional
            By default every output is one, and fails below zero.
        correlation : dict or array_like, optional
            Maps pairs of names to a Pearson coefficient or a `Copula`; or a whole matrix.
        derivatives : {"auto", "fd"}
            Either way they are finite differences, since a function has none of its own.
        workers : int
            How many local processes make the runs.
        executor : concurrent.futures.Executor, optional
            Makes the runs in place of `workers`.
        journal : str or path-like, optional
            A file that keeps every run, from which the same script resumes.

        Returns
        -------
        UncertainModel

        Examples
        --------
        >>> import omrel
        >>> model = omrel.UncertainModel.from_function(
        ...     lambda load, area: {"margin": 250 * area - load},
        ...     random={"load": omrel.Normal(400, 50)},
        ...     design={"area": 2.2},
        ... )
        >>> print(omrel.form(model).beta.round(3))
        [3.]
        """
        distributions = as_distributions(random)
        states = None if limit_states is None else as_limit_states(limit_states)
        if not isinstance(design, Mapping | None):
            raise InputError(f"design must map names to values, not be {design!r}.")
        designed = {n: finite_array(f"design['{n}']", v) for n, v in (design or {}).items()}
        values = {name: np.zeros(each._shape) for name, each in distributions.items()} | designed
        taken, bounds = accepted_names(function, list(values)), bound_names(states or ())
        for name in values:
            if name not in taken and (name in designed or name not in bounds):
                raise unknown_name(name, "argument of the function", taken)
            if name not in designed and distributions[name]._follows_input:
                raise InputError(f"'{name}' has no mean. Give it one, or a value in design.")
        evaluator = FunctionEvaluator(function, {name: values[name] for name in taken}, vectorized)
        ports = [evaluator.input(name) for name in designed]
        space = InputSpace(evaluator, ports, distributions, correlation, bounds)
        model = cls.__new__(cls)
        model.solve_for, model._unsolved = [], partial(dict)
        model._true = TrueModel(evaluator, space, states, derivatives)
        model._execute(function, workers=workers, executor=executor, journal=journal)
        return model

    def _execute(self, factory: Any, **options: Any) -> None:
        Execution(self._true, factory=factory, is_source=True, **options)

    @property
    def runs(self) -> int:
        """Nonlinear solves of the model so far, finite-difference steps included."""
        return self._true.store.runs

    @property
    def gradients(self) -> int:
        """Linearizations of the model so far."""
        return self._true.store.gradients

    def _at(self, at: Mapping[str, Any] | None) -> LimitStatesAt:
        self._true.refresh()
        if isinstance(at, Mapping):
            at = self._unsolved(at)
        return self._true.at(self._true.space.design_vector(at))
