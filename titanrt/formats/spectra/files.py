"""Read and write spectra in any supported format."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import xarray as xr

from ciagen.common.errors import DataWarning, InputError, unknown_name
from ciagen.common.files import PathLike, check_writable
from ciagen.common.text.lines import read_bytes, to_number
from ciagen.formats.netcdf import is_netcdf, read_dataset, write_dataset
from titanrt.formats.spectra import dataset as spectrum_dataset
from titanrt.formats.spectra.raw import ASSUMED_NOISE, RawSpectrum, ReadOptions, finish
from titanrt.formats.spectra.text.spe import read_spe
from titanrt.formats.spectra.text.spx import read_spx, write_spx
from titanrt.formats.spectra.text.table import read_spectrum_table, write_spectrum_table
from titanrt.observation.geometry import View
from titanrt.observation.spectrum import Spectrum

WRITABLE = (".nc", ".csv", ".spx")

_NUMBERS_ON_FIRST_LINES: dict[tuple[int, ...], str] = {(4, 1, 1, 6): ".spx", (2, 1, 5, 4): ".spe"}


def read_spectrum(
    source: PathLike | xr.Dataset,
    *,
    angle: float | None = None,
    tangent_altitude: float | None = None,
    resolution: float | None = None,
    units: str | None = None,
    spectral_units: str | None = None,
    noise: float | None = None,
    check: bool = True,
) -> list[Spectrum]:
    """One Spectrum for each view in a .spx, .spe, netCDF, text or CSV file, or in a model's dataset.

    ``angle`` (degrees) or ``tangent_altitude`` (km), ``resolution`` (FWHM in cm-1) and ``noise`` (K) serve
    where the file is silent. ``units`` (such as "nW/cm2/sr/cm-1" or "K") and ``spectral_units`` (such as
    "um") overrule it. ``check=False`` accepts a brightness that Titan cannot have.
    """
    if angle is not None and tangent_altitude is not None:
        raise InputError("give either an emission angle or a tangent altitude, and not both.")
    if noise is not None and not 0 < noise < math.inf:
        raise InputError(f"the noise is in K and must be positive, not {noise}.")
    view = None if angle is None else View.slant(angle)
    view = view if tangent_altitude is None else View.limb(tangent_altitude)
    options = ReadOptions(view, resolution, units, spectral_units, noise, check)
    if isinstance(source, xr.Dataset):
        path, raws = Path("dataset"), spectrum_dataset.from_dataset(source)
    else:
        path, raws = Path(source), _read_file(Path(source), spectral_units)
    spectra = []
    for number, raw in enumerate(raws, 1):
        name = path.stem if len(raws) == 1 else f"{path.stem} {number}"
        spectra.append(finish(replace(raw, details={"name": name} | raw.details), path, options))
    return spectra


def _read_file(path: Path, spectral_units: str | None) -> list[RawSpectrum]:
    suffix = path.suffix.lower()
    if is_netcdf(path) or suffix == ".nc":
        dataset = read_dataset(path, spectrum_dataset.KIND)
        try:
            return spectrum_dataset.from_dataset(dataset)
        except InputError as error:
            raise InputError(str(error), path) from None
    if suffix not in (".spx", ".spe"):
        lines = read_bytes(path, 1000).decode("latin-1").splitlines()[:4]
        counts = tuple(sum(to_number(field) is not None for field in line.split()) for line in lines)
        suffix = _NUMBERS_ON_FIRST_LINES.get(counts, suffix)
    if suffix == ".spx":
        return read_spx(path)
    return read_spe(path) if suffix == ".spe" else read_spectrum_table(path, spectral_units)


def check_destination(path: PathLike) -> None:
    """Refuse an unknown format or an unwritable place, before the spectrum is computed."""
    if (suffix := Path(path).suffix.lower()) not in WRITABLE:
        raise InputError(unknown_name("spectrum format", suffix, WRITABLE), path)
    check_writable(path)


def write_spectrum(spectra: Spectrum | Sequence[Spectrum] | xr.Dataset, path: PathLike) -> None:
    """Write spectra, or a model's dataset, in the format that the suffix names: .nc, .csv or .spx."""
    check_destination(path)
    suffix = Path(path).suffix.lower()
    if isinstance(spectra, xr.Dataset):
        if suffix == ".nc":
            write_dataset(spectra, path, spectrum_dataset.KIND)
            return
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # The file itself will say that errors are assumed.
            spectra = [
                each.replace(name="") for each in read_spectrum(spectra, noise=ASSUMED_NOISE, check=False)
            ]
    views = [spectra] if isinstance(spectra, Spectrum) else list(spectra)
    if not views:
        raise InputError("there is no spectrum to write.", path)
    if suffix == ".nc":
        write_dataset(spectrum_dataset.to_dataset(views), path, spectrum_dataset.KIND)
    elif suffix == ".spx":
        write_spx(views, Path(path))
    else:
        write_spectrum_table(views, Path(path))
