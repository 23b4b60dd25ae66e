"""``titanrt parameters``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import typer

from titanrt.cli import options as shared

if TYPE_CHECKING:
    from titanrt.parameters import Parameter

EXAMPLES = ("titanrt parameters", "titanrt parameters --correction quantum --without cloud")


@shared.takes(shared.atmosphere, shared.opacities)
def parameters(**options: Any) -> None:
    """List the model's parameters, for --free, --fix and --set.

    Each has its unit and value, whether a fit varies it unless told otherwise, and its prior when free.
    """
    from titanrt.report.wording import describe_prior

    def value(parameter: Parameter) -> str:
        return "profile" if parameter.profile else f"{parameter.value:.4g}"

    declared = shared.build_model(options).declarations.values()
    rows = [("name", "unit", "value", "default", "meaning")]
    for each in declared:
        if each.of is None:
            state = "free" if each.free else "off" if each.optional else "fixed"
            meaning = f"{each.description} ({describe_prior(each.prior)})"
            rows.append((each.name, "" if each.unit == "1" else each.unit, value(each), state, meaning))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    if profiles := [each.of for each in declared if each.of]:
        typer.echo(f"\n--profile takes {', '.join(profiles)}.")
    if any(each.name == "c2" for each in declared):
        typer.echo("A fit holds c2 at 1 - c1, unless it is freed or fixed.")
