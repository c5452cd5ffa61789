"""Sorts the tests into tiers, and gives each an empty folder, since OpenMDAO writes into it."""

import contextlib
import gc
import tempfile
from collections import Counter

import pytest

from tests import sharing


@pytest.hookimpl(tryfirst=True)  # before `-m` selects by these marks
def pytest_collection_modifyitems(items):
    cases = Counter()
    for item in items:
        if item.get_closest_marker("campaign"):
            item.add_marker(pytest.mark.slow)
        elif quick := item.get_closest_marker("quick_cases"):
            cases[item.function] += 1
            if cases[item.function] > quick.args[0]:
                item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """Each of OpenMDAO's recorders collects garbage, and need not search all that is imported."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def _folders(request, tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    # Under xdist each worker has a folder within that of the whole run.
    sharing.folder = own.parent if hasattr(request.config, "workerinput") else own
    with contextlib.chdir(tmp_path_factory.mktemp("shared")):
        yield tmp_path_factory.mktemp("work")


@pytest.fixture(autouse=True)
def _folder_for_the_test(_folders, monkeypatch):
    """Not `tmp_path`, whose contents a test may count."""
    monkeypatch.chdir(tempfile.mkdtemp(dir=_folders))
