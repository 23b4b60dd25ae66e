"""``titanrt demo``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from titanrt.cli import options as shared
from titanrt.cli.commands.fitting import conclude

EXAMPLES = ("titanrt demo --out demo", "titanrt demo average.spe --out demo")


def demo(
    out: shared.Out,
    spectrum: Annotated[
        Path | None, typer.Argument(metavar="SPECTRUM", help="Fit this in place of simulated data.")
    ] = None,
    angle: shared.Angle = None,
    resolution: shared.Resolution = None,
    seed: Annotated[int, shared.option("N", "Of the simulated noise and the sampler. [default: 0]")] = 0,
    overwrite: shared.Overwrite = False,
) -> None:
    """Model, fit and draw two simulated spectra.

    They are the 13 and 59 degree views with every opacity, and need no downloads.
    """
    from titanrt.cli.tour import run_demo
    from titanrt.formats.spectra.files import read_spectrum

    spectra = None if spectrum is None else read_spectrum(spectrum, angle=angle, resolution=resolution)
    result, truths = run_demo(out, spectra, seed, overwrite)
    if truths:
        typer.echo(
            "The simulated truth: " + ", ".join(f"{name} = {value:.2f}" for name, value in truths.items())
        )
    conclude(result, out)
