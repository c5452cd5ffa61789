"""Every test works in an empty folder, since OpenMDAO writes into the current one."""

import contextlib

import pytest


@pytest.fixture(autouse=True, scope="session")
def _folder_for_shared_fixtures(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("shared")):
        yield


@pytest.fixture(autouse=True)
def _folder_for_the_test(tmp_path_factory, monkeypatch):
    """Not `tmp_path`, whose contents a test may count."""
    monkeypatch.chdir(tmp_path_factory.mktemp("work"))
