"""``titanrt spectrum`` and ``titanrt parameters``, which show the model without fitting it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ciagen.common.errors import InputError
from titanrt.cli import options as shared
from titanrt.cli.options import option

if TYPE_CHECKING:
    from titanrt.parameters import Parameter

PARAMETERS_EXAMPLES = ("titanrt parameters", "titanrt parameters --correction quantum --without cloud")
SPECTRUM_EXAMPLES = (
    "titanrt spectrum --angles 13 59 --resolution 15.5 --out model.nc",
    "titanrt spectrum --limb 105 145 --set haze=1.5 --out limb.spx --plot limb.png",
)


def _views(
    angles: Annotated[list[float] | None, option("DEGREES...", "Emission angles. [default: 13 59]")] = None,
    limb: Annotated[list[float] | None, option("KM...", "Tangent altitudes of limb views.")] = None,
    resolution: Annotated[
        float, option("FWHM", "In cm-1; 0, with --step, is monochromatic. [default: 15.5]")
    ] = 15.5,
    band: Annotated[
        tuple[float, float] | None, option("LOW HIGH", "In cm-1. [default: 50 650]", "--range")
    ] = None,
    step: Annotated[float | None, option("CM-1", "Between channels. [default: about half the FWHM]")] = None,
    line_shape: Annotated[str | None, option("NAME", shared.LINE_SHAPES)] = None,
) -> None:
    """The views and the instrument."""


@shared.takes(_views, shared.beam, shared.atmosphere, shared.opacities)
def spectrum(
    out: Annotated[Path, option("FILE", "Where to write: .nc, .csv or .spx.")],
    plot: Annotated[Path | None, option("FILE", "Also draw the spectra: .png, .pdf or .svg.")] = None,
    values: Annotated[
        list[str] | None, option("NAME=VALUE", "Set one of 'titanrt parameters'. Repeatable.", "--set")
    ] = None,
    **options: Any,
) -> None:
    """Compute model spectra."""
    from ciagen.common.files import check_writable, locked
    from titanrt.formats.spectra.files import write_spectrum
    from titanrt.model.declarations import find
    from titanrt.observation import beam
    from titanrt.observation.geometry import View

    for path, suffixes in ((out, (".nc", ".csv", ".spx")), (plot, (".png", ".pdf", ".svg"))):
        if path is not None:
            if path.suffix.lower() not in suffixes:
                raise InputError(f"has no known format. End the name in {', '.join(suffixes)}.", path)
            check_writable(path)
    if not (limb := options["limb"] or ()):
        shared.report_unused(options, "without --limb", *shared.names_in(shared.beam))
    views = [View.slant(angle) for angle in options["angles"] or (() if limb else (13, 59))]
    if (distance := options["range_to_target"]) is None or not limb:
        views += [View.limb(altitude, options["field_of_view"] or 0.0) for altitude in limb]
    elif options["field_of_view"] is not None:
        raise InputError("--field-of-view and --range-to-target each set the whole beam. Give one of them.")
    else:
        beam.check_range(distance)
        plane = 3 if options["band"] and options["band"][0] > 500 else 1
        views += [beam.limb_view([altitude], [1], distance, plane) for altitude in limb]
    channels = _channels(options)
    with locked(out), locked(plot):
        model = shared.build_model(options)
        changes = shared.split_assignments("--set", values)
        declared = model.enable(*changes).declarations
        changes = {find(name, declared): value for name, value in changes.items()}
        spectra = model.replace(parameters=changes).spectrum(views=views, **channels)
        write_spectrum(spectra, out)
        if plot is not None:
            from titanrt import plots
            from titanrt.plots.style import save_figure

            save_figure(plots.spectrum(spectra), plot)


def _channels(options: dict[str, Any]) -> dict[str, Any]:
    import numpy as np

    from titanrt.observation.instrument import MAX_CHANNELS

    if options["resolution"] == 0:
        shared.report_unused(options, "at --resolution 0", "line_shape")
        if options["step"] is None:
            raise InputError(
                "a monochromatic spectrum needs the spacing of its points. Give --step, in cm-1."
            )
    if (step := options["step"]) is None:
        return shared.given(options, "band", "resolution", "line_shape")
    low, high = options["band"] or (50, 650)
    if not (step > 0 and 0 <= high - low < step * MAX_CHANNELS):
        raise InputError(
            f"--step {step:g} does not divide {low:g}-{high:g} cm-1 into 1 to {MAX_CHANNELS:,} channels. "
            "Change it, or --range."
        )
    wavenumber = low + step * np.arange(int((high - low) / step + 1e-9) + 1)
    return shared.given(options, "resolution", "line_shape") | {"wavenumber": wavenumber}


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
