"""The ways in which a study can end."""

from enum import StrEnum, auto


class Status(StrEnum):
    """Each member equals its name in lower case. `Reliability` says what they mean."""

    CONFIRMED = auto()
    INFEASIBLE = auto()
    OUT_OF_RUNS = auto()
    NOT_SETTLED = auto()
    MODEL_FAILED = auto()
