"""PDS3 labels and format files, parsed by pvl."""

from __future__ import annotations

import warnings
from typing import Any

from ciagen.common.errors import InputError
from ciagen.common.files import PathLike
from ciagen.common.text.lines import excerpt


def load_label(text: str, path: PathLike) -> Any:
    """The ``pvl.PVLModule`` of a label or a .FMT, with dates left as text. ``path`` is for the error."""
    with warnings.catch_warnings(action="ignore"):  # pvl announces each optional package that it lacks.
        import pvl

    class Decoder(pvl.decoder.OmniDecoder):
        def decode_datetime(self, value: str) -> Any:
            raise ValueError  # Trying every word as a date takes most of pvl's time.

    class Parser(pvl.parser.OmniParser):
        """Forgives as pvl does, but not for ever, nor by dropping an object that has no end."""

        patience = text.count("=") + 1

        def parse_module_post_hook(self, module: Any, tokens: Any) -> Any:
            self.patience -= 1
            if self.patience < 0:
                raise ValueError("a stray '='")
            return super().parse_module_post_hook(module, tokens)

        def parse_begin_aggregation_statement(self, tokens: Any) -> Any:
            begin, name = super().parse_begin_aggregation_statement(tokens)
            unclosed.append(name)
            return begin, name

        def parse_end_aggregation(self, begin_agg: str, block_name: str, tokens: Any) -> None:
            super().parse_end_aggregation(begin_agg, block_name, tokens)
            unclosed.pop()

    unclosed: list[str] = []
    grammar, line = pvl.grammar.OmniGrammar(), None
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # pvl's, as it backtracks
            module = pvl.loads(text, parser=Parser(grammar=grammar, decoder=Decoder(grammar=grammar)))
        if not unclosed:
            return module
    except (ValueError, TypeError, StopIteration, RuntimeError, pvl.exceptions.ParseError) as error:
        line = getattr(error, "lineno", None)
    fault = "it ends within a statement"
    if line:
        fault = f"it goes wrong at or before {excerpt(text.split(chr(10))[line - 1 : line][0])}"
    elif unclosed:
        fault = f"the object {excerpt(unclosed[-1])} does not end"
    raise InputError(f"is cut short, or is not a PDS3 label: {fault}. Get it again.", path, line)
