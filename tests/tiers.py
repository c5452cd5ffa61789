"""Marks for single cases of a test. pyproject.toml says what each mark means."""

import pytest


def slow(*values, **options):
    return pytest.param(*values, marks=pytest.mark.slow, **options)


def campaign(*values, **options):
    return pytest.param(*values, marks=pytest.mark.campaign, **options)


def sampled(cases, sample):
    """Every case belongs to a campaign, but for those of the `sample` that CI runs."""
    assert set(sample) <= set(cases)
    return [case if case in sample else campaign(case) for case in cases]
