"""Programs written against a release must keep working, so every public signature is pinned.

A change may add lines to public_interface.txt, or optional keywords to a line, and no more.
"""

import dataclasses
import inspect
from pathlib import Path

import omrel
from omrel.results import Result


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def members(owner):
    ours = [base for base in owner.__mro__ if base.__module__.startswith("omrel")]
    theirs = {name for base in owner.__mro__ if base not in ours for name in vars(base)}
    for name in sorted({name for base in ours for name in vars(base)} - theirs):
        member = getattr(owner, name)
        if not name.startswith("_") and (callable(member) or isinstance(member, property)):
            yield f"{owner.__name__}.{name}{signature(member) if callable(member) else ''}"


def results(owner=Result):
    for kind in sorted(owner.__subclasses__(), key=lambda kind: kind.__name__):
        yield from (kind, *results(kind))


def interface():
    public = {name: getattr(omrel, name) for name in omrel.__all__}
    for name, item in public.items():
        if name.endswith("Constraint"):
            options = sorted(set(item().options) - set(omrel.RIAConstraint.__mro__[2]().options))
            yield f"{name}(*, {', '.join(options)})"
        elif name.endswith("Error"):
            base = next(base for base in item.__mro__ if base.__module__ == "builtins")
            yield f"{name} is a {base.__name__}"
        else:
            yield name + signature(item)
            yield from members(item) if inspect.isclass(item) else ()
    for kind in results():
        fields = (field.name for field in dataclasses.fields(kind))
        yield f"{kind.__name__}: {', '.join(name for name in fields if not name.startswith('_'))}"
        yield from members(kind)


def test_names_and_signatures_are_pinned():
    pinned = Path(__file__).with_name("public_interface.txt").read_text().splitlines()
    assert list(interface()) == pinned


def test_the_reference_names_them_all():
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in omrel.__all__ if f"`{name}" not in reference] == []
