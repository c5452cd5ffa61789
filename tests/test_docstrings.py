"""`help()` is the reference, so it is complete, and each example runs alone in an empty folder."""

import dataclasses
import doctest
import inspect
import io
import re

import openmdao.api as om
import pytest

import omrel
from tests.test_public_interface import results

FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def own_members(owner):
    """The public methods and properties that omrel gives a class, but for OpenMDAO's hooks."""
    theirs = {n for b in owner.__mro__ if b.__module__.startswith("openmdao") for n in vars(b)}
    for base in owner.__mro__:
        if base.__module__.startswith("omrel"):
            for name in sorted(vars(base).keys() - theirs):
                member = getattr(base, name, None)
                if not name.startswith("_") and (callable(member) or isinstance(member, property)):
                    yield f"{base.__name__}.{name}", member


def documented():
    """Every public name and result class, and their members, by name."""
    items = {name: getattr(omrel, name) for name in omrel.__all__}
    items |= {kind.__name__: kind for kind in results()}
    for owner in filter(inspect.isclass, list(items.values())):
        items |= dict(own_members(owner))
    return items


def examples_of(name, item):
    return doctest.DocTestParser().get_doctest(item.__doc__ or "", {}, name, None, 0)


DOCUMENTED = documented()
RESULTS = list(results())
WITH_EXAMPLES = [name for name, item in DOCUMENTED.items() if ">>>" in (item.__doc__ or "")]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("OPENMDAO_REPORTS", "0")
    monkeypatch.setenv("OPENMDAO_WORKDIR", str(tmp_path))
    complaints = io.StringIO()
    runner = doctest.DocTestRunner(verbose=False, optionflags=FLAGS)
    outcome = runner.run(examples_of(name, DOCUMENTED[name]), out=complaints.write)
    assert outcome.failed == 0, complaints.getvalue()


def section(item, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", inspect.getdoc(item), re.M | re.S)
    return found[1] if found else ""


def described(text):
    """The names in a NumPy-style list that have an indented description."""
    heads = re.findall(r"^([\w*, ]+?)(?: : .*)?\n +\S", text, re.M)
    return {name.strip("* ") for head in heads for name in head.split(",")}


def arguments(item):
    if inspect.isclass(item) and issubclass(item, om.ExplicitComponent):
        return set(item().options) - set(om.ExplicitComponent().options)
    if isinstance(item, property) or item in RESULTS:
        return set()
    if inspect.isclass(item) and not inspect.isfunction(item.__init__):
        return set()
    return set(inspect.signature(item).parameters) - {"self"}


@pytest.mark.parametrize("name", DOCUMENTED)
def test_every_argument_and_the_return_are_described(name):
    item = DOCUMENTED[name]
    assert inspect.getdoc(item)
    wanted, given = arguments(item), described(section(item, "Parameters"))
    assert wanted - given == set()
    if "options" not in wanted:  # which stands for OpenMDAO's, and those may be listed
        assert given - wanted == set()
    if inspect.isroutine(item) and inspect.signature(item).return_annotation is not None:
        assert section(item, "Returns")


@pytest.mark.parametrize("kind", RESULTS, ids=lambda kind: kind.__name__)
def test_every_field_of_a_result_is_described(kind):
    own = inspect.get_annotations(kind)
    fields = {each.name for each in dataclasses.fields(kind) if each.name in own}
    public = {name for name in fields if not name.startswith("_")}
    assert public - described(section(kind, "Attributes")) == set()


@pytest.mark.parametrize("name", [*omrel.__all__, "UncertainModel.from_function"])
def test_every_public_name_has_an_example(name):
    assert name in WITH_EXAMPLES
    assert name in section(DOCUMENTED[name], "Examples")
