"""The manual's Python examples run, its command lines parse, and its links lead somewhere."""

import importlib
import re
import shlex
from pathlib import Path

import matplotlib
import pytest
import typer

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("[CR]*.md")), *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: [^\n]* -->\n)?^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def examples(page):
    return [code for excuse, code in BLOCK.findall(page.read_text(encoding="utf-8")) if not excuse]


def command_lines():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    blocks = re.findall(r"^```(?:sh|console)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return re.findall(
        r"^(?:titanrt|ciagen) [a-z].*", re.sub(r"\$\(.*?\)", "FILE", "".join(blocks)), re.MULTILINE
    )


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), namespace)


def test_command_lines_parse():
    assert len(command_lines()) > 20
    for line in command_lines():
        program, name, *arguments = shlex.split(line, comments=True)
        command = typer.main.get_command(importlib.import_module(f"{program}.cli").app).commands[name]
        while arguments and arguments[0] in getattr(command, "commands", ()):
            command = command.commands[arguments.pop(0)]
        if "--help" not in arguments:
            assert not command.make_context(name, arguments).args, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        assert not anchor or anchor in anchors(file), f"{target}#{anchor}"


@pytest.mark.parametrize("package", ["titanrt", "titanrt.archive", "titanrt.plots", "ciagen"])
def test_every_public_name_exists_and_is_in_the_manual(package):
    module, page = importlib.import_module(package), (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in module.__all__:
        assert getattr(module, name) is not None
        assert f"`{name}`" in page
