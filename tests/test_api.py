"""Every public name is described, argument by argument, and the examples in its docstring run."""

import doctest
import importlib
import inspect
import re
from functools import cached_property
from types import FunctionType

import matplotlib
import matplotlib.pyplot as plt
import pytest

import ciagen
import titanrt

DESCRIBED = (FunctionType, classmethod, staticmethod, property, cached_property)


def public_objects():
    for package in ("titanrt", "titanrt.plots", "titanrt.archive", "ciagen"):
        module = importlib.import_module(package)
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value):
                yield f"{package}.{name}", value
            if inspect.isclass(value):
                for member, raw in vars(value).items():
                    if not member.startswith("_") and isinstance(raw, DESCRIBED):
                        yield f"{package}.{name}.{member}", getattr(value, member)


PUBLIC = dict(public_objects())
WITH_EXAMPLES = [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")]


def arguments(value):
    if not (
        inspect.isfunction(value) or inspect.ismethod(value) or "__init__" in getattr(value, "__dict__", ())
    ):
        return set()
    return set(inspect.signature(value).parameters) - {"self"}


def entries(docstring):
    """The names that head an entry of a numpydoc section."""
    heads = re.findall(r"^([\w*\\]+(?:, [\w*\\]+)*)(?: :.*)?\n    \S", docstring, re.MULTILINE)
    return {name.strip("*\\") for head in heads for name in head.split(", ")}


def test_every_public_argument_has_an_entry():
    undescribed = {}
    for name, value in PUBLIC.items():
        docstring = inspect.getdoc(value) or ""
        if missing := sorted(arguments(value) - entries(docstring)) if docstring else "no docstring":
            undescribed[name] = missing
    assert not undescribed


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstring_examples_run(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {"titanrt": titanrt, "ciagen": ciagen, name.split(".")[-1]: PUBLIC[name]}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example).failed
    plt.close("all")
