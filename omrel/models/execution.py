"""Checks the options for workers and a journal, and puts their layers around a model."""

import os
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Self

import numpy as np

from omrel.errors import InputError, check_count
from omrel.models.equalities.reduced_model import ReducedModel
from omrel.models.true_model import TrueModel
from omrel.runs.comparison import disagreement
from omrel.runs.evaluator import Evaluator, Finished
from omrel.runs.journal.journal import Journal
from omrel.runs.workers.pools import ExecutorPool, LocalPool
from omrel.runs.workers.workers import Workers

# An executor is taken to have so many workers, unless it tells as the standard library's do.
_GUESS = 8


class Execution:
    """Nothing starts until the first run. Leaving the context stops it all, as does garbage
    collection, and later runs are then made in this process.
    """

    def __init__(
        self,
        true_model: TrueModel,
        *,
        factory: Any = None,
        workers: int = 1,
        executor: Executor | None = None,
        journal: str | os.PathLike[str] | None = None,
        is_source: bool = False,
    ) -> None:
        """`is_source` says that the model itself came from `factory`, as in UncertainModel."""
        check_options(factory, workers, executor, journal, is_source)
        # With solve_for, the layers lie beneath the solver of the equalities.
        self._true, given = true_model, true_model.evaluator
        self._reduced = given if isinstance(given, ReducedModel) else None
        model = self._model = self._reduced.whole if self._reduced else given
        self._layers: list[Workers | Journal] = []
        top: Evaluator = model
        if workers > 1 or executor is not None:
            pool = LocalPool(int(workers)) if executor is None else ExecutorPool(executor)
            flags = {"is_source": is_source, "is_journaled": journal is not None}
            top = Workers(model, self._reduced or true_model.space, factory, pool, **flags)
            self._layers.append(top)
            true_model.workers = getattr(executor, "_max_workers", _GUESS) if executor else workers
        if journal is not None:
            top = Journal(model, top, Path(journal).expanduser().absolute())
            self._layers.append(top)
        self._run_through(top)

    def _run_through(self, top: Evaluator) -> None:
        self._true.run_through(self._reduced.over(top) if self._reduced else top)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._run_through(self._model)
        self._true.workers = 1
        for layer in self._layers:
            layer.close()
        if kind is None and self._layers:
            self._check_last_run()

    def _check_last_run(self) -> None:
        """The driver has solved its own problem at the optimum: a second opinion at no cost."""
        model, store = self._true.evaluator, self._true.store
        last = model.last_run() if hasattr(model, "last_run") else None
        kept = store.lookup(last[0]) if last else None
        if last is None or kept is None or kept.values is None:
            return
        sizes = np.abs([run.values for run in store.kept() if run.values is not None]).max(axis=0)
        own, other = Finished(0, last[1][None]), Finished(0, kept.values[None])
        if difference := disagreement(model, own, other, sizes):
            raise InputError(
                "The workers or the journal have another model than the problem: at the last "
                f"design, their {difference}. The result is void. Mend the factory, or give "
                "journal= another file."
            )


def check_options(
    factory: Any, workers: Any, executor: Any, journal: Any, is_source: bool = False
) -> None:
    check_count("workers", workers)
    if not isinstance(executor, Executor | None):
        hint = " For Dask, pass client.get_executor()." if hasattr(executor, "get_executor") else ""
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}.{hint}")
    if workers > 1 and executor is not None:
        raise InputError("Give workers= or executor=, not both. An executor has its own workers.")
    if not isinstance(journal, str | os.PathLike | None) or journal == "":
        raise InputError(f"journal must be the path of a file, not {journal!r}.")
    if factory is not None and not callable(factory):
        raise InputError(f"factory must be a function that builds the model, not {factory!r}.")
    if factory is None and (workers > 1 or executor is not None):
        mend = "UncertainModel(build, ...)" if is_source else "factory=build"
        raise InputError(
            "Each worker builds a model of its own, so it needs a factory. Write a function "
            f"`def build(): return MyGroup()` and pass it, uncalled, as in {mend}."
        )
