"""``titanrt demo``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from titanrt.cli import options as shared
from titanrt.cli.commands.fitting import conclude, origin

EXAMPLES = ("titanrt demo --out demo", "titanrt demo average.spe --out demo")


@shared.takes(shared.output)
def demo(
    spectrum: Annotated[
        Path | None, typer.Argument(metavar="SPECTRUM", help="Fit this in place of simulated data.")
    ] = None,
    angle: Annotated[float | None, shared.option("DEGREES", "For a SPECTRUM that does not state it.")] = None,
    resolution: Annotated[float | None, shared.option("FWHM", "In cm-1, likewise.")] = None,
    seed: Annotated[int, shared.option("N", "Of the simulated noise and the sampler. [default: 0]")] = 0,
    **options: Any,
) -> None:
    """Model, fit and draw two simulated spectra.

    They are the 13 and 59 degree views with every opacity, and need no downloads.
    """
    from ciagen.common.files import locked
    from ciagen.common.runtime import provenance
    from titanrt.cli.tour import run_demo
    from titanrt.formats.spectra.files import read_spectrum

    out, files = options["out"], [] if spectrum is None else [spectrum]
    if spectrum is None:
        shared.report_unused(
            {"angle": angle, "resolution": resolution}, "without a SPECTRUM", "angle", "resolution"
        )
    spectra = None if spectrum is None else read_spectrum(spectrum, angle=angle, resolution=resolution)
    with locked(out, folder=True), provenance.recorded(origin({}).including("spectrum", files)):
        result, truths = run_demo(out, spectra, seed, options["overwrite"], not options["no_plots"])
    if truths:
        typer.echo(
            "The simulated truth: " + ", ".join(f"{name} = {value:.2f}" for name, value in truths.items())
        )
    conclude(result, out)
