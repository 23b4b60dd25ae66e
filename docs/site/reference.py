"""A Sphinx extension that writes the reference pages from the public names and from the commands."""

from __future__ import annotations

import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from textwrap import indent
from typing import Any

import typer

MODULES = ("titanrt", "titanrt.plots", "titanrt.archive", "ciagen")
PROGRAMS = ("titanrt", "ciagen")


def heading(title: str, rule: str) -> str:
    return f"{title}\n{rule * len(title)}"


def plain(text: str) -> str:
    """Help text, which is no reStructuredText."""
    return re.sub(r"([*|`_])", r"\\\1", inspect.cleandoc(text).replace("\\[", "["))


def module_page(name: str) -> Iterator[str]:
    module = importlib.import_module(name)
    yield heading(name, "=")
    yield f".. module:: {name}"
    for each in module.__all__:
        value = getattr(module, each)
        if inspect.isclass(value):
            repeated = name != "titanrt" and each in importlib.import_module("titanrt").__all__
            yield f".. autoclass:: {each}\n   :members:" + "\n   :no-index:" * repeated
        elif callable(value):
            yield f".. autofunction:: {each}"
        elif not inspect.ismodule(value):
            yield f".. data:: {each}\n   :value: {value!r}"
    if name == "titanrt":  # users get one from Model.operator, and never construct it
        yield ".. autoclass:: titanrt.model.operator.forward.Operator\n   :members:"


def command_sections(name: str, command: Any) -> Iterator[str]:
    if children := getattr(command, "commands", {}):
        for child_name, child in children.items():
            yield from command_sections(f"{name} {child_name}", child)
        if not command.invoke_without_command or " " not in name:
            return
    yield heading(name, "-")
    yield plain(command.help or "")
    if examples := re.findall(rf"{name.split()[0]} .*", command.epilog or ""):
        yield ".. code-block:: sh\n\n" + indent("\n".join(examples), "   ")
    groups: dict[str, list[str]] = {}
    for parameter in command.params:
        if parameter.hidden:
            continue
        flags = [flag for flag in (*parameter.opts, *parameter.secondary_opts) if flag.startswith("-")]
        term = " ".join(filter(None, [", ".join(flags), parameter.metavar])) or parameter.name.upper()
        meaning = plain(parameter.help or "")
        stated = "default" in meaning or parameter.secondary_opts
        if parameter.default not in (None, False, "", (), []) and not stated:
            meaning += f" Default: ``{parameter.default}``."
        group = parameter.rich_help_panel if isinstance(parameter.rich_help_panel, str) else ""
        groups.setdefault(group, []).append(f"``{term}``\n{indent(meaning.strip(), '   ')}")
    for group, entries in sorted(groups.items(), key=lambda item: item[0] != ""):
        if group:
            yield f".. rubric:: {group}"
        yield from entries


def program_page(name: str) -> Iterator[str]:
    yield heading(f"The {name} command", "=")
    yield from command_sections(name, typer.main.get_command(importlib.import_module(f"{name}.cli").app))


def write_pages(app: Any) -> None:
    folder = Path(app.srcdir, "output", "reference")
    folder.mkdir(parents=True, exist_ok=True)
    pages = {f"api-{name}": module_page(name) for name in MODULES}
    pages |= {f"command-{name}": program_page(name) for name in PROGRAMS}
    for stem, parts in pages.items():
        (folder / f"{stem}.rst").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def setup(app: Any) -> None:
    app.connect("builder-inited", write_pages)
