"""CIRS averages (.spe), and the list of averaged spectra that comes beside them (.txt)."""

from __future__ import annotations

import re
from pathlib import Path

from ciagen.common.errors import InputError
from ciagen.common.text.lines import beside, read_text
from ciagen.common.text.records import Records
from titanrt.formats.spectra.raw import RawSpectrum, stated_view
from titanrt.observation.spectrum import MAX_CHANNELS
from titanrt.planck import RADIANCE_UNITS

_PLACE = ("latitude", "longitude", "tangent altitude", "emission angle", "local time")


def read_spe(path: Path) -> list[RawSpectrum]:
    records = Records(path)
    resolution = records.number(records.take("the FWHM and the Rayleigh resolution", 2)[0], "the FWHM")
    points = records.take_count("the number of points", MAX_CHANNELS)
    fields = records.take(", ".join(_PLACE), len(_PLACE))
    latitude, longitude, altitude, angle, _ = map(records.number, fields, (f"the {name}" for name in _PLACE))
    try:
        view = stated_view(path, angle, altitude)
    except InputError as error:
        raise InputError(str(error), path, records.line) from None
    rows, lines = records.take_rows(points, 4, "wavenumber, radiance, noise and scatter", gaps=True)
    records.finish()
    wavenumber, radiance, noise, scatter = rows.T
    details = {"latitude": latitude, "longitude": longitude, "count": _averaged_count(path)}
    return [
        RawSpectrum(
            wavenumber,
            radiance,
            noise,
            scatter,
            "cm-1",
            RADIANCE_UNITS,
            lines=lines,
            view=view,
            resolution=resolution if resolution > 0 else None,
            details=details,
        )
    ]


def _averaged_count(path: Path) -> int | None:
    try:
        listing = read_text(beside(path, f"{path.stem}.txt") or path.with_suffix(".txt"))
    except InputError:
        return None
    match = re.search(r"Number of co-?added spectra\s*[:=]\s*([1-9]\d{0,8})\b", listing, re.IGNORECASE)
    return int(match[1]) if match else None
