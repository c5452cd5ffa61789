"""How large a study may be, and which step suits its size. docs/performance.md has the costs."""

from collections.abc import Mapping

from omrel.errors import InputError
from omrel.models.space import MANY_VARIABLES

MAX_DESIGN_VARIABLES = 200_000
MAX_CONSTRAINTS = 10_000  # The modes count among them.
MAX_ENTRIES = 6_000_000  # Every run keeps the gradients of all constraints.
MAX_DENSE = 2_000  # Some options hold a matrix of the design variables, or take a run for each.
# With more constraints for each variable, SLSQP follows their coupling in far fewer cycles. That is
# worth its time up to so many variables, and up to the limit if the constraints are equalities.
_COUPLED, _MOST_COUPLED = 0.25, 400


def check_size(variables: int, constraints: int = 1) -> None:
    for what, count, most in (
        ("design variables", variables, MAX_DESIGN_VARIABLES),
        ("modes and constraints", constraints, MAX_CONSTRAINTS),
        (
            "derivatives of modes and constraints by design variables",
            variables * constraints,
            MAX_ENTRIES,
        ),
    ):
        if count > most:
            raise InputError(
                f"There are {count:,} {what}, and SequentialDriver takes at most {most:,}. "
                "Link some variables, or aggregate some constraints."
            )


def check_dense(variables: int, options: Mapping[str, bool]) -> None:
    """Refuse those of the `options` that are in use, if they are too slow for so many variables."""
    for option in (name for name, is_used in options.items() if is_used and variables > MAX_DENSE):
        raise InputError(
            f"There are {variables:,} design variables, and {option} takes at most {MAX_DENSE:,}. "
            "Leave it out, or link some variables."
        )


def suits_separable_step(variables: int, constraints: int, equalities: int) -> bool:
    if equalities > _COUPLED * variables:
        return variables > MAX_DENSE
    return variables > (_MOST_COUPLED if constraints > _COUPLED * variables else MANY_VARIABLES)
