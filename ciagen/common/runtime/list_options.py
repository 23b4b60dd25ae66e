"""Options under headings, and options that take several numbers in a row."""

from __future__ import annotations

import re
import warnings
from itertools import takewhile
from typing import Any

from typer.core import TyperCommand

from ciagen.common.errors import DataWarning


class Command(TyperCommand):
    """A command whose plain help lists each option under the heading that its ``rich_help_panel`` names."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Of an option that takes one value, only the last counts. Say so."""
        words = [word.partition("=")[0] for word in takewhile("--".__ne__, args)]
        for option in self.params:
            single = option.param_type_name == "option" and not (
                option.multiple or getattr(option, "is_flag", False)
            )
            if single and sum(word in option.opts for word in words) > 1:
                warnings.warn(
                    f"{option.opts[0]} is repeated, and only the last is used.", DataWarning, stacklevel=2
                )
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                sections.setdefault(getattr(parameter, "rich_help_panel", None) or usual, []).append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def command_with_lists(*options: str) -> type[TyperCommand]:
    """A command that accepts ``--angles 13 59``, which typer knows only as ``--angles 13 --angles 59``."""

    class ListCommand(Command):
        def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
            spelt_out: list[str] = []
            current = None
            for word in args:
                if current and re.match(r"-?\.?\d", word):
                    spelt_out += [word] if spelt_out[-1] == current else [current, word]
                else:
                    current = name if (name := word.partition("=")[0]) in options else None
                    spelt_out.append(word)
            return super().parse_args(ctx, spelt_out)

    return ListCommand
