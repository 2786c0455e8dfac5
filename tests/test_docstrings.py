"""Whatever docs/api.md names is documented where an editor shows it."""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import faisslsh

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")


def listed_objects():
    """Each line of the page's blocks that starts with a function or class, by its full name."""
    lines = "".join(re.findall(r"^```text\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE))
    for name in re.findall(r"^(?:faisslsh\.)?([\w.]+)[(:]", lines, re.MULTILINE):
        if not name.startswith(("index.", "encoder.", "trial.")):  # those come with their classes
            yield name, pkgutil.resolve_name(f"faisslsh.{name}")


def public_callables():
    """Those, what the package exports, and the public methods of the classes."""
    exported = {name: getattr(faisslsh, name) for name in faisslsh.__all__}
    found = {}
    for name, thing in (exported | dict(listed_objects())).items():
        if callable(thing):
            found[thing] = name
        for member, method in inspect.getmembers(thing if inspect.isclass(thing) else None):
            ours = inspect.isfunction(method) and method.__module__.startswith("faisslsh")
            if ours and not member.startswith("_"):
                found[method] = method.__qualname__
    return {name: thing for thing, name in found.items()}


def undocumented(thing):
    """A parameter needs an entry that starts a line, as in `    k: How many results.`"""
    text = inspect.cleandoc(thing.__doc__ or "")
    entries = re.findall(r"^\s*(\w+(?:, \w+)*): \S", text, re.MULTILINE)
    described = {"self", *", ".join(entries).split(", ")}
    names = inspect.signature(thing).parameters
    missing = [name for name in names if name not in described and not name.startswith("_")]
    return missing if text else ["the docstring", *missing]


CALLABLES = public_callables()


@pytest.mark.parametrize("name", CALLABLES)
def test_the_docstring_describes_each_parameter(name):
    assert undocumented(CALLABLES[name]) == []


def test_the_check_finds_the_names_and_notices_a_gap():
    def search(x, k):
        """Finds k rows.

        Args:
            x: The queries.
        """

    assert undocumented(search) == ["k"]
    assert undocumented(lambda: None) == ["the docstring"]
    assert {"Index.search", "theory.best_gamma", "distributed.ShardedIndex"} <= set(CALLABLES)
