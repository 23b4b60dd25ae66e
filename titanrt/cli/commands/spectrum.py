"""``titanrt spectrum``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from titanrt.cli import options as shared
from titanrt.cli.options import option

EXAMPLES = (
    "titanrt spectrum --angles 13 59 --resolution 15.5 --out model.nc",
    "titanrt spectrum --limb 105 145 --set haze=1.5 --out limb.spx --plot limb.png",
)


def spectrum(
    out: Annotated[Path, option("FILE", "Where to write: .nc, .csv or .spx.")],
    angles: Annotated[list[float] | None, option("DEGREES...", "Emission angles. [default: 13 59]")] = None,
    limb: Annotated[list[float] | None, option("KM...", "Tangent altitudes of limb views.")] = None,
    field_of_view: Annotated[float, option("KM", "The FWHM of the beam at the limb. [default: 0]")] = 0.0,
    resolution: Annotated[float, option("FWHM", "In cm-1; 0 is monochromatic. [default: 15.5]")] = 15.5,
    band: Annotated[tuple[float, float], option("LOW HIGH", "In cm-1. [default: 50 650]", "--range")] = (
        50,
        650,
    ),
    line_shape: shared.LineShape = None,
    values: Annotated[list[str] | None, option("NAME=VALUE", "Set a parameter. Repeatable.", "--set")] = None,
    plot: Annotated[Path | None, option("FILE", "Also draw the spectra: .png, .pdf or .svg.")] = None,
    cia: shared.Cia = None,
    cia_units: shared.CiaUnits = None,
    cia_step: shared.CiaStep = None,
    atmosphere: shared.AtmosphereFile = None,
    pressure_units: shared.PressureUnits = None,
    altitude_units: shared.AltitudeUnits = None,
    fraction_units: shared.FractionUnits = None,
    lines: shared.Lines = None,
    haze: shared.Haze = None,
    cloud: shared.Cloud = None,
    gases: shared.Gases = None,
    without: shared.Without = None,
    layers: shared.Layers = None,
) -> None:
    """Compute model spectra."""
    options = dict(locals())
    from ciagen.common.errors import InputError
    from ciagen.common.files import check_writable
    from titanrt.formats.spectra.files import write_spectrum
    from titanrt.observation.geometry import View
    from titanrt.retrieval.priors.space import find_name

    for path, suffixes in ((out, (".nc", ".csv", ".spx")), (plot, (".png", ".pdf", ".svg"))):
        if path is not None:
            if path.suffix.lower() not in suffixes:
                raise InputError(f"has no known format. End the name in {', '.join(suffixes)}.", path)
            check_writable(path)
    views = [View.slant(angle) for angle in angles or (() if limb else (13, 59))]
    views += [View.limb(altitude, field_of_view) for altitude in limb or ()]
    model = shared.build_model(options)
    changes = shared.split_assignments("--set", values)
    changes = {find_name(name, model.parameters): value for name, value in changes.items()}
    spectra = model.replace(parameters=changes).spectrum(
        views=views, band=band, resolution=resolution, line_shape=line_shape or "hamming"
    )
    write_spectrum(spectra, out)
    if plot is not None:
        from titanrt import plots
        from titanrt.plots.style import save_figure

        save_figure(plots.spectrum(spectra), plot)
