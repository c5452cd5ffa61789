"""Lets the tests of one study share its result, even across pytest's processes."""

import functools
import hashlib
import os
import pickle

import cloudpickle

folder = None  # conftest.py gives one that is new to each run of the tests


def once(solve):
    """For a function whose arguments' `repr` says all. Each call gets a copy of the result."""

    @functools.wraps(solve)
    def shared(*arguments, **options):
        key = repr((solve.__module__, solve.__name__, arguments, sorted(options.items())))
        path = folder / hashlib.sha256(key.encode()).hexdigest()
        if not path.exists():
            draft = path.with_suffix(f".{os.getpid()}")
            draft.write_bytes(cloudpickle.dumps(solve(*arguments, **options)))
            draft.replace(path)
        return pickle.loads(path.read_bytes())

    return shared
