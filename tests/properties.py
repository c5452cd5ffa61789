"""Settings for property-based tests."""

from hypothesis import HealthCheck, Phase, settings
from hypothesis.internal.conjecture import providers

# Hypothesis mixes in the constants of the project's loaded modules. That would make the examples
# depend on which tests ran before, and parsing them takes longer than the tests do.
providers.is_local_module_file = lambda path: False


def seeded(examples):
    """The same examples at each run, however slow the machine is."""
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],  # to shrink a failing study would take minutes
        suppress_health_check=[*HealthCheck],
    )
