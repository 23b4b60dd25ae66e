"""Spectra as text or CSV tables. Ours have one row for each view and channel, below one header line."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ciagen.common.errors import InputError
from ciagen.common.files import atomic_path
from ciagen.common.text.columns import Columns, read_columns
from ciagen.common.text.lines import csv_text, excerpt, is_missing, parse_number
from titanrt.formats.spectra.raw import MAX_VIEWS, RawSpectrum
from titanrt.formats.spectra.text.columns import Layout, find_layout, role_of
from titanrt.formats.units import find_radiance_unit
from titanrt.observation.geometry import Ray, View
from titanrt.observation.spectrum import Spectrum
from titanrt.planck import RADIANCE_UNITS

FORMAT_VERSION = 1

_UNITS = {
    "emission_angle": ("deg", "degree", "degrees", "\u00b0"),
    "tangent_altitude": ("km",),
    "resolution": ("cm-1", "1/cm"),
}
_STATEMENT = re.compile(r"([A-Za-z_ ]+?)\s*[:=]\s*([-+]?[\d.,]*\d)\s*(\S*)")
_UNIT_STATEMENT = re.compile(r"(?:radiance(?: units?)?|units?)(?: in |\s*[:=])\s*(.+)", re.IGNORECASE)
_RAY = re.compile(r"(\S+) (deg|km) x (\S+)")


def read_spectrum_table(path: Path, spectral_units: str | None) -> list[RawSpectrum]:
    table = read_columns(path, lambda name: role_of(name) is not None)
    layout = find_layout(table, spectral_units)
    for role, spellings in _UNITS.items():
        if role in layout.others:
            table.require_unit(layout.others[role], *spellings)
    if (
        "format_version" in layout.others
        and table.numbers(layout.others["format_version"]).max() > FORMAT_VERSION
    ):
        raise InputError(f"is of a later format than version {FORMAT_VERSION}. Upgrade titanrt.", path)
    axis, values = table.numbers(layout.axis, gaps=True), table.numbers(layout.values, gaps=True)
    error, scatter = (
        None if index is None else table.numbers(index, gaps=True)
        for index in (layout.error, layout.others.get("scatter"))
    )
    stated_above = _statements(table)
    spectra = []
    for rows in _rows_of_each_view(table, layout):
        line = table.lines[rows[0]]
        cells = {role: table.rows[rows[0]][index] for role, index in layout.others.items()}
        facts = stated_above | {role: cell for role, cell in cells.items() if not is_missing(cell)}
        try:
            view = _view(facts)
        except ValueError as problem:
            raise InputError(str(problem).removeprefix(": "), path, line) from None
        spectra.append(
            RawSpectrum(
                axis[rows],
                values[rows],
                None if error is None else error[rows],
                None if scatter is None or np.isnan(scatter[rows]).all() else scatter[rows],
                layout.axis_unit,
                layout.value_unit or stated_above.get("units", ""),
                layout.error_unit,
                lines=[table.lines[row] for row in rows],
                view=view,
                resolution=parse_number(facts["resolution"], path, line) if "resolution" in facts else None,
                details=_details(facts, path, line),
            )
        )
    return spectra


def _statements(table: Columns) -> dict[str, str]:
    """What lines such as ``# emission angle: 13 deg`` say of the whole file."""
    facts = {}
    for note in table.notes:
        if note.lower().startswith("simulated"):
            facts["simulated"] = "1"
        if (stated := _UNIT_STATEMENT.fullmatch(note[:200])) and find_radiance_unit(stated[1]):
            facts["units"] = stated[1]
        match = _STATEMENT.fullmatch(note[:200])
        if match and (role := role_of(match[1])) in _UNITS and match[3].lower() in ("", *_UNITS[role]):
            facts[role] = match[2]
    return facts


def _rows_of_each_view(table: Columns, layout: Layout) -> list[list[int]]:
    roles = ("view" if "view" in layout.others else "name", *_UNITS)
    keys = [layout.others[role] for role in roles if role in layout.others]
    views: dict[tuple[str, ...], list[int]] = {}
    key: tuple[str, ...] = ("",) * len(keys)
    for number, row in enumerate(table.rows):
        if any(row[index] for index in keys):  # A spreadsheet may give a view only on its first row.
            key = tuple(row[index] for index in keys)
        views.setdefault(key, []).append(number)
    if len(views) > MAX_VIEWS or (
        len(views) > 1 and len(views) == len(table.rows) and "view" not in layout.others
    ):
        varying = " or ".join(excerpt(table.headings[index].text) for index in keys)
        remedy = f"Each must be the same throughout a spectrum, and the limit is {MAX_VIEWS:,} spectra."
        raise InputError(f"{varying} takes {len(views):,} values. {remedy}", table.path, table.header_line)
    return list(views.values())


def _view(facts: dict[str, str]) -> View | None:
    def number(field: str) -> float:
        return parse_number(field, "", None, "a number for the view")

    if "rays" in facts:
        rays = []
        for written in facts["rays"].removeprefix("'").split(" + "):
            if not (match := _RAY.fullmatch(written)):
                raise InputError(f"expected a ray such as '105 km x 0.5' but found {excerpt(written)}.")
            place, weight = number(match[1]), number(match[3])
            rays.append(Ray(place, None, weight) if match[2] == "deg" else Ray(None, place, weight))
        return View(rays)
    angle, altitude = (
        number(facts[role]) if role in facts else None for role in ("emission_angle", "tangent_altitude")
    )
    if altitude is not None and (angle is None or altitude > 0):
        return View.limb(altitude)
    return None if angle is None else View.slant(angle)


def _details(facts: dict[str, str], path: Path, line: int) -> dict[str, Any]:
    details: dict[str, Any] = {"name": re.sub(r"^'(?=[=+@-])", "", facts["name"])} if "name" in facts else {}
    for role, kind in (("latitude", float), ("longitude", float), ("count", int)):
        if role in facts:
            details[role] = kind(parse_number(facts[role], path, line, f"the {role}"))
    for role in ("simulated", "error_assumed"):
        details[role] = facts.get(role, "0").lower() not in ("0", "0.0", "false", "no")
    return details


def write_spectrum_table(spectra: Sequence[Spectrum], path: Path) -> None:
    described = [_columns(spectrum, number) for number, spectrum in enumerate(spectra)]
    headings = [name for name in described[0] if any(columns[name] is not None for columns in described)]
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(headings)
        for spectrum, columns in zip(spectra, described, strict=True):
            cells = (columns[name] for name in headings)
            size = spectrum.wavenumber.size
            writer.writerows(
                zip(*(each if isinstance(each, list) else [each] * size for each in cells), strict=True)
            )


def _columns(spectrum: Spectrum, number: int) -> dict[str, Any]:
    """A list for each channel, one value for all, or None where there is nothing to say."""
    view, size = spectrum.view, spectrum.wavenumber.size
    rays = None
    if view is not None and len(view.rays) > 1:
        rays = [csv_text(" + ".join(map(_ray_text, view.rays)))] + [""] * (size - 1)
    return {
        "wavenumber (cm-1)": spectrum.wavenumber.tolist(),
        f"radiance ({RADIANCE_UNITS})": spectrum.radiance.tolist(),
        f"error ({RADIANCE_UNITS})": None if spectrum.error_assumed else spectrum.error.tolist(),
        "brightness_temperature (K)": spectrum.brightness_temperature.round(6).tolist(),
        f"scatter ({RADIANCE_UNITS})": None if spectrum.scatter is None else spectrum.scatter.tolist(),
        "view": number,
        "emission_angle (deg)": view.emission_angle if view and np.isfinite(view.emission_angle) else None,
        "tangent_altitude (km)": view.tangent_altitude
        if view and np.isfinite(view.tangent_altitude)
        else None,
        "resolution (cm-1)": spectrum.resolution,
        "latitude (deg)": spectrum.latitude,
        "longitude (deg)": spectrum.longitude,
        "count": spectrum.count,
        "simulated": int(spectrum.simulated),
        "format_version": FORMAT_VERSION,
        "name": csv_text(spectrum.name)[:200] or None,
        "rays": rays,
    }


def _ray_text(ray: Ray) -> str:
    place = (
        f"{ray.tangent_altitude:.10g} km" if ray.emission_angle is None else f"{ray.emission_angle:.10g} deg"
    )
    return f"{place} x {ray.weight:.10g}"
