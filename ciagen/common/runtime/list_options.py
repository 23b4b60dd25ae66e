"""Options that take several numbers in a row."""

from __future__ import annotations

import re
from typing import Any

from typer.core import TyperCommand


def command_with_lists(*options: str) -> type[TyperCommand]:
    """A command that accepts ``--angles 13 59``, which typer knows only as ``--angles 13 --angles 59``."""

    class ListCommand(TyperCommand):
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
