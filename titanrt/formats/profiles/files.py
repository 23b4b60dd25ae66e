"""Read and write atmospheres in any supported format."""

from __future__ import annotations

import csv
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import xarray as xr

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning, InputError, unknown_name
from ciagen.common.files import PathLike, atomic_path
from ciagen.common.text.headings import Heading
from ciagen.common.text.lines import csv_text
from ciagen.formats.netcdf import is_netcdf, read_dataset, write_dataset
from titanrt.atmosphere.bodies import TITAN
from titanrt.atmosphere.profiles import Atmosphere
from titanrt.formats.profiles.pds import find_label, read_pds
from titanrt.formats.profiles.raw import Column, ProfileOptions, RawProfile, finish
from titanrt.formats.profiles.ref import read_ref
from titanrt.formats.profiles.table import assemble, read_profile_table, role_of

KIND = "atmosphere"
WRITABLE = (".nc", ".csv")

_BODY_UNITS = {"surface_temperature": "K", "surface_emissivity": "1", "radius": "km", "gravity": "m s-2"}


def read_atmosphere(
    source: PathLike | Sequence[PathLike],
    *,
    pressure_units: str | None = None,
    altitude_units: str | None = None,
    fraction_units: str | None = None,
    surface_pressure: float | None = None,
    latitude: float | None = None,
    radius: float | None = None,
    gravity: float | None = None,
) -> Atmosphere:
    """Read a PDS table or its label, a NEMESIS .ref or .prf, netCDF, or a text or CSV table.

    Several files, such as HASI's descent and entry, are joined into one profile. ``pressure_units`` and
    ``altitude_units`` overrule the file; ``fraction_units`` serves gases that state none. A profile on
    altitude alone starts from ``surface_pressure`` (Pa). ``latitude`` chooses among those of a .ref.
    ``radius`` (km) and ``gravity`` (m s-2) are for a body other than Titan.
    """
    paths = [Path(source)] if isinstance(source, str | os.PathLike) else [Path(each) for each in source]
    if not paths:
        raise InputError("give at least one file to read an atmosphere from.")
    if (radius is None) != (gravity is None):
        raise InputError("give both radius and gravity, or neither.")
    body = {} if radius is None or gravity is None else {"radius": radius, "gravity": gravity}
    options = ProfileOptions(pressure_units, altitude_units, fraction_units, surface_pressure, body)
    return finish([_read_file(path, latitude, bool(body)) for path in paths], options)


def _read_file(path: Path, latitude: float | None, body_is_given: bool) -> RawProfile:
    suffix = path.suffix.lower()
    if is_netcdf(path) or suffix == ".nc":
        return _read_netcdf(path)
    if suffix in (".ref", ".prf"):
        return read_ref(path, latitude, body_is_given)
    if suffix in (".lbl", ".tab") and (label := find_label(path)):
        return read_pds(path, label)
    return read_profile_table(path)


def _read_netcdf(path: Path) -> RawProfile:
    dataset = read_dataset(path, KIND).squeeze()
    numeric = {str(name): each for name, each in dataset.variables.items() if each.dtype.kind in "fiu"}
    temperature = next((each for name, each in numeric.items() if role_of(name) == "temperature"), None)
    if temperature is None or temperature.ndim != 1:
        found = ", ".join(f"{name}{each.dims}" for name, each in numeric.items()) or "no variables"
        raise InputError(f"needs one profile of temperature, and pressure or altitude. Found {found}.", path)
    profiles = {
        name: each.set_dims(dict(temperature.sizes))
        for name, each in numeric.items()
        if each.dims == temperature.dims or (each.ndim == 0 and role_of(name))
    }
    own_gases = {name: each for name, each in profiles.items() if "gas" in each.attrs}
    others = [(name, each) for name, each in profiles.items() if name not in own_gases]
    headings = [Heading(name, name, str(each.attrs.get("units", ""))) for name, each in others]
    raw = assemble(path, headings, lambda index: others[index][1].values.astype(float))
    gases = {str(each.attrs["gas"]): Column(each.values, "fraction") for each in own_gases.values()}
    body = {name: float(numeric[name]) for name in _BODY_UNITS if name in numeric and numeric[name].ndim == 0}
    for name in body:
        if (unit := numeric[name].attrs.get("units", _BODY_UNITS[name])) != _BODY_UNITS[name]:
            raise InputError(f"{name} is in {unit!r}. Convert it to {_BODY_UNITS[name]}.", path)
    return replace(raw, gases={**raw.gases, **gases}, body=body)


def write_atmosphere(atmosphere: Atmosphere, path: PathLike) -> None:
    """Write as .nc, which holds everything, or as .csv, which holds the levels alone."""
    if (suffix := Path(path).suffix.lower()) not in WRITABLE:
        raise InputError(unknown_name("atmosphere format", suffix, WRITABLE), path)
    levels = {
        "pressure": (atmosphere.pressure, "Pa"),
        "altitude": (atmosphere.altitude, "km"),
        "temperature": (atmosphere.temperature, "K"),
    }
    if suffix == ".csv":
        _write_csv(atmosphere, levels, Path(path))
        return
    dataset = xr.Dataset(
        {name: ("level", values, {"units": unit}) for name, (values, unit) in levels.items()}
    )
    for gas, fraction in atmosphere.mole_fractions.items():
        dataset[f"x_{gas}".replace("/", "_")] = ("level", fraction, {"units": "1", "gas": gas})
    for name, unit in _BODY_UNITS.items():
        if getattr(atmosphere, name) is not None:
            dataset[name] = ((), float(getattr(atmosphere, name)), {"units": unit})
    write_dataset(dataset, path, KIND)


def _write_csv(atmosphere: Atmosphere, levels: dict[str, tuple[Array, str]], path: Path) -> None:
    body = (atmosphere.skin_temperature, atmosphere.surface_emissivity, atmosphere.radius, atmosphere.gravity)
    if body != (atmosphere.temperature[0], 1.0, TITAN.radius, TITAN.gravity):
        note = f"{path}: a CSV file does not keep the surface, the radius or gravity. Write .nc to keep them."
        warnings.warn(note, DataWarning, stacklevel=3)
    columns = levels | {csv_text(gas): (x, "mol/mol") for gas, x in atmosphere.mole_fractions.items()}
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(f"{name} ({unit})" for name, (_, unit) in columns.items())
        writer.writerows(zip(*(values.tolist() for values, _ in columns.values()), strict=True))
