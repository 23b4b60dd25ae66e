"""A simulated volume in the archive's layout, for trying the way from selection to fit on a known truth."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from ciagen.common.files import PathLike
from ciagen.common.units import in_units
from titanrt.observation.beam import FP1_DIAMETER, beam_profile
from titanrt.planck import RADIANCE_UNITS

if TYPE_CHECKING:
    from titanrt.model.model import Model

# The first twelve columns of POI, and its 1092 bytes a row, are those of volume cocirs_0902. The rest of
# these layouts is made up.
_NINE = ("LATITUDE_ZPD", "LONGITUDE_ZPD", "ALTITUDE_ZPD", "RIGHT_ASCENSION", "DECLINATION", "EMISSION_ANGLE")
_TABLES: dict[str, list[Any]] = {
    "ISPM": [
        *[("SCET", "<i4"), ("DET", "<i2"), ("ISPTS", "<i2")],
        *[(name, "<f4") for name in ("IWN_START", "IWN_STEP", "FWHM", "POWER")],
        ("ISPM", "<i4"),
    ],
    "POI": [
        *[("TARGET_ID", "<i4"), ("PRIMARY_ID", "<i4"), ("SCET", "<i4"), ("TIME_ZPD", "<f8")],
        *[("TIME_END", "<f8"), ("DET", "<i4"), ("ALL_Q_ON", "<i4")],
        *[(name, "<f8", 9) for name in _NINE],
        ("SPARE", "<f8", 78),
    ],
    "GEO": [("SCET", "<i4"), ("BODY_ID", "<i4"), ("BODY_SPACECRAFT_RANGE", "<f8")],
}
_FWHM = 15.5  # cm-1
_WAVENUMBER = np.arange(40.0, 601.0, 5.0)
_FLYBYS = 12
_YEARS = np.array(["2005-02-15T04", "2007-12-05T04"], "datetime64[s]").astype(int)
_SPOILT = 0.02  # the share of the spectra that get a spike


def simulate_volume(
    folder: PathLike,
    model: Model | None = None,
    *,
    spectra: int = 6000,
    noise_radiance: float = 4e-9,
    seed: int = 0,
) -> Path:
    """Write simulated FP1 spectra of Titan as time-sequential tables, labelled as simulated.

    Twelve flybys of 2005-2007 see the disc, and the limb up to 250 km, at 15.5 cm-1 over 40-600 cm-1. The
    limb is seen through the beam, and the disc along one ray. One spectrum in fifty has a spike.

    Parameters
    ----------
    folder : path
        The volume to make. It must be new or empty.
    model : Model, optional
        The truth, at every latitude. By default, ``Model.titan()``.
    spectra : int, default 6000
        How many to write.
    noise_radiance : float, default 4e-9
        The noise of one spectrum, in W cm-2 sr-1 (cm-1)-1.
    seed : int, default 0
        Of the geometry and the noise.

    Returns
    -------
    Path
        The folder, for `select`.
    """
    from titanrt.model.model import Model

    folder, noise = Path(folder), in_units(noise_radiance, RADIANCE_UNITS, "noise_radiance")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError("is not empty. A simulated volume needs a folder of its own.", folder)
    if spectra < _FLYBYS or not 0 <= noise < np.inf:
        raise InputError(f"a volume needs at least {_FLYBYS} spectra, and a noise of zero or more.")
    model, random = model or Model.titan(), np.random.default_rng(seed)
    radius = model.atmosphere.radius
    angles, altitudes = np.linspace(0, 88, 23), np.arange(-20.0, 321.0, 5.0)
    seen = model.spectrum(angles, tangent_altitude=altitudes, resolution=_FWHM, wavenumber=_WAVENUMBER)
    on_disc, on_limb = np.split(seen["radiance"].values, [angles.size])
    offsets, response = beam_profile(1)
    counts = map(len, np.array_split(np.arange(spectra), _FLYBYS))
    for start, count in zip(np.linspace(_YEARS[0], _YEARS[1], _FLYBYS).astype(int), counts, strict=True):
        limb = random.random(count) < 0.4
        angle = np.where(limb, 90, np.degrees(np.arcsin(0.98 * np.sqrt(random.random(count)))))
        altitude = limb * random.uniform(50, 250, count)
        distance = np.where(limb, random.uniform(15e3, 35e3, count), random.uniform(40e3, 150e3, count))
        radiance = _between(angles, on_disc, np.minimum(angle, angles[-1]))
        slant = np.sqrt(distance**2 - (radius + altitude) ** 2)
        beams = _between(altitudes, on_limb, altitude[limb, None] + slant[limb, None] * offsets)
        radiance[limb] = response @ beams
        radiance += noise * _unit_noise(count, random)
        spoilt = np.flatnonzero(random.random(count) < _SPOILT)
        radiance[spoilt, random.integers(_WAVENUMBER.size, size=spoilt.size)] += 100 * noise
        columns = {
            "SCET": start + 5 * np.arange(count),
            "LATITUDE_ZPD": np.degrees(np.arcsin(random.uniform(-0.9, 0.9, count))),
            "LONGITUDE_ZPD": random.uniform(0, 360, count),
            "ALTITUDE_ZPD": altitude,
            "EMISSION_ANGLE": angle,
            "ALL_Q_ON": radius * np.sin(np.radians(angle)) + distance * FP1_DIAMETER / 2 < radius,
            "BODY_SPACECRAFT_RANGE": distance,
        }
        write_block(folder, columns, _WAVENUMBER, radiance)
    return folder


def _between(knots: Array, radiances: Array, places: Array) -> Array:
    from scipy.interpolate import CubicSpline

    return CubicSpline(knots, radiances)(places)


def _unit_noise(count: int, random: np.random.Generator) -> Array:
    """Rows of noise with the correlation between channels that fits assume."""
    from titanrt.observation.instrument import line_shape
    from titanrt.retrieval.problem.noise import INDEPENDENT_SHARE, correlation_at

    smooth = correlation_at(_WAVENUMBER[:, None] - _WAVENUMBER, _FWHM, line_shape("hamming"))
    correlation = (1 - INDEPENDENT_SHARE) * smooth + INDEPENDENT_SHARE * np.eye(_WAVENUMBER.size)
    return random.multivariate_normal(0 * _WAVENUMBER, correlation, count, method="cholesky")


def write_block(volume: Path, columns: Mapping[str, Any], wavenumber: Array, radiance: Array) -> None:
    """One block of time: its three tables, and the .VAR. A column of nine points gets nine equal values."""
    size = 4 * wavenumber.size
    records = np.empty(
        len(radiance), [("before", "<u2"), ("values", "<f4", wavenumber.size), ("after", "<u2")]
    )
    records["before"], records["values"], records["after"] = size, radiance, size
    step = wavenumber[1] - wavenumber[0]
    values: dict[str, Any] = {"TARGET_ID": 606, "BODY_ID": 606, "PRIMARY_ID": 699}
    values |= {"FWHM": _FWHM, "ISPTS": wavenumber.size}
    values |= {"IWN_START": wavenumber[0], "IWN_STEP": step, "POWER": radiance.sum(axis=1) * step}
    values |= {"ISPM": records.itemsize * np.arange(len(records)), **columns}
    digits = f"{np.datetime64(int(columns['SCET'][0]), 's').item():%y%m%d%H}"
    for kind, fields in _TABLES.items():
        place = volume / "DATA" / "TSDR" / ("APODSPEC" if kind == "ISPM" else "NAV_DATA")
        place.mkdir(parents=True, exist_ok=True)
        table, name = np.zeros(len(records), fields), kind + digits
        for field in values.keys() & set(table.dtype.names or ()):
            table[field].T[...] = values[field]
        table.tofile(place / f"{name}.DAT")
        label = [
            *["PDS_VERSION_ID = PDS3", 'NOTE = "SIMULATED by titanrt. These are not Cassini data."'],
            *[
                "RECORD_TYPE = FIXED_LENGTH",
                f"RECORD_BYTES = {table.itemsize}",
                f"FILE_RECORDS = {table.size}",
            ],
            *[f'^TABLE = "{name}.DAT"', "OBJECT = TABLE", "  INTERCHANGE_FORMAT = BINARY"],
            *[f"  ROWS = {table.size}", f'  ^STRUCTURE = "{kind}.FMT"', "END_OBJECT = TABLE"],
        ]
        if kind == "ISPM":
            records.tofile(place / f"{name}.VAR")
            label += ["OBJECT = FILE", f'  FILE_NAME = "{name}.VAR"', "  RECORD_TYPE = VARIABLE_LENGTH"]
            label += ["END_OBJECT = FILE"]
        for file, lines in ((f"{name}.LBL", [*label, "END"]), (f"{kind}.FMT", _structure(table.dtype))):
            (place / file).write_text("\n".join([*lines, ""]), "ascii", newline="\r\n")


def _structure(row: Any) -> list[str]:
    lines = [f"COLUMNS = {len(row.names)}", f"ROW_BYTES = {row.itemsize}"]
    for name, (kind, start) in row.fields.items():
        keys = {"NAME": name, "DATA_TYPE": "PC_REAL" if kind.base.kind == "f" else "LSB_INTEGER"}
        keys |= {"START_BYTE": start + 1, "BYTES": kind.itemsize}
        if kind.shape:
            keys |= {"ITEMS": kind.shape[0], "ITEM_BYTES": kind.base.itemsize}
        if name == "ISPM":
            keys |= {
                "VAR_RECORD_TYPE": "VAX_VARIABLE_LENGTH",
                "VAR_DATA_TYPE": "PC_REAL",
                "VAR_ITEM_BYTES": 4,
            }
        lines += [
            "OBJECT = COLUMN",
            *(f"  {key} = {value}" for key, value in keys.items()),
            "END_OBJECT = COLUMN",
        ]
    return lines
