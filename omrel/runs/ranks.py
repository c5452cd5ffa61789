"""The MPI ranks that share one model. All run the same script, so all must see the same things."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from omrel.arrays import Array, Indices
from omrel.errors import InputError

T = TypeVar("T")


class Ranks:
    """Every rank must make each call, in the same order. With one rank, nothing is sent."""

    def __init__(self, comm: Any = None) -> None:
        self._comm = comm
        self.size: int = 1 if comm is None else comm.size
        self.rank: int = 0 if comm is None else comm.rank

    def gather(self, value: T) -> list[T]:
        return [value] if self.size == 1 else list(self._comm.allgather(value))

    def agreed(self, value: T) -> T:
        """Return the first rank's value, for whatever comes from a clock or from chance."""
        return value if self.size == 1 else self._comm.bcast(value, root=0)

    def on_first(self, function: Callable[[], T]) -> T:
        """Only the first rank calls it, and all get its result or its error."""
        result: Any = None
        with self.together():
            if self.rank == 0:
                result = function()
        return self.agreed(result)  # type: ignore[no-any-return]

    def first_error(self, own: Exception | None) -> Exception | None:
        """Return the error of the lowest rank that has one."""
        if self.size == 1:
            return own
        for rank, error in enumerate(self.gather(None if own is None else portable(own))):
            if error is not None:
                error.add_note(f"Raised on MPI rank {rank} of {self.size}.")
                error.__cause__ = own if rank == self.rank else None
                return error
        return None

    @contextmanager
    def together(self) -> Iterator[None]:
        """An error on any rank is raised on all of them."""
        own = None
        try:
            yield
        except Exception as error:
            if self.size == 1:
                raise
            own = error
        if first := self.first_error(own):
            raise first

    def same_request(self, points: Array, rows: Sequence[Indices] | None) -> Array:
        """Return the first rank's points. Other processors may have rounded theirs differently."""
        if self.size == 1:
            return points
        wanted = None if rows is None else [each.tolist() for each in rows]
        first, first_wanted = self.agreed((points, wanted))
        is_same = (first.shape, first_wanted) == (points.shape, wanted) and np.allclose(
            first, points, rtol=1e-9, atol=1e-12 * np.abs(first).max(initial=0.0), equal_nan=True
        )
        if not all(self.gather(is_same)):
            raise InputError(
                "The MPI ranks ask for different runs. Every rank must make the same calls to "
                "omrel, with the same arguments."
            )
        return first


ALONE = Ranks()


def portable(error: Exception) -> Exception:
    """Return a copy of the error that can be sent to another process."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return copy
