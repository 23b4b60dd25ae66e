"""Spectra as xarray datasets on (view, wavenumber), which is how netCDF files hold them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from ciagen.common.text.lines import one_line
from titanrt.formats.spectra.raw import MAX_VIEWS, RawSpectrum
from titanrt.observation.geometry import Ray, View
from titanrt.observation.spectrum import Spectrum
from titanrt.planck import RADIANCE_UNITS

KIND = "spectrum"
MAX_CELLS = 50_000_000  # views times channels

_RAY_FIELDS = {"emission_angle": "degree", "tangent_altitude": "km", "weight": "1"}


def from_dataset(dataset: xr.Dataset) -> list[RawSpectrum]:
    """The views of a model's result, of a file of ours, or of another program's with the same names."""
    quantity = next((name for name in ("radiance", "brightness_temperature") if name in dataset), None)
    axis = next((name for name in ("wavenumber", "wavelength") if name in dataset.variables), None)
    if quantity is None or axis is None or dataset[axis].ndim != 1:
        raise InputError(
            "needs radiance or brightness_temperature against wavenumber or wavelength. "
            f"Found {', '.join(map(str, dataset.variables)) or 'no variables'}."
        )
    (channel,) = dataset[axis].dims
    others = [dimension for dimension in dataset[quantity].dims if dimension != channel]
    if len(others) > 1 or channel not in dataset[quantity].dims:
        raise InputError(f"{quantity} must lie on (view, {axis}), and is on {dataset[quantity].dims}.")
    if axis == "wavelength" and "units" not in dataset[axis].attrs:
        raise InputError("wavelength needs a 'units' attribute, such as 'um'.")
    if others and not 1 <= dataset.sizes[others[0]] <= MAX_VIEWS:
        raise InputError(f"has {dataset.sizes[others[0]]:,} views. The limits are 1 and {MAX_VIEWS:,}.")
    views = [dataset.isel({others[0]: i}) for i in range(dataset.sizes[others[0]])] if others else [dataset]
    try:
        return [_one_view(view, axis, quantity) for view in views]
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"has a variable of the wrong type or shape ({error}).") from None


def _one_view(dataset: xr.Dataset, axis: str, quantity: str) -> RawSpectrum:
    def fact(name: str) -> Any:
        value = dataset[name].values if name in dataset.variables else dataset.attrs.get(name)
        value = None if value is None else np.asarray(value).item()
        return None if isinstance(value, float) and np.isnan(value) else value

    def column(name: str | None) -> Array:
        return dataset[name].broadcast_like(dataset[axis]).values.astype(float).reshape(held.shape)[held]

    def unit(name: str | None) -> str:
        return str(dataset[name].attrs.get("units", "")) if name else ""

    held = dataset[quantity].notnull().values  # Views on different channels pad one another.
    error = next(
        (name for name in ("error", f"{quantity}_error", "noise", "uncertainty") if name in dataset), None
    )
    has_scatter = "scatter" in dataset and bool(dataset["scatter"].notnull().any())
    numbers = {"latitude": float, "longitude": float, "count": int, "name": str}
    details = {name: kind(fact(name)) for name, kind in numbers.items() if fact(name) not in (None, "")}
    details |= {
        name: fact(name) not in (None, 0, "0", "no", "false") for name in ("simulated", "error_assumed")
    }
    return RawSpectrum(
        column(axis),
        column(quantity),
        column(error) if error else None,
        column("scatter") if has_scatter else None,
        unit(axis),
        unit(quantity) or ("K" if quantity == "brightness_temperature" else ""),
        unit(error),
        view=_view(dataset, fact("emission_angle"), fact("tangent_altitude")),
        resolution=None if fact("resolution") is None else float(fact("resolution")),
        details=details,
    )


def _view(dataset: xr.Dataset, angle: float | None, altitude: float | None) -> View | None:
    if all(f"ray_{name}" in dataset.variables for name in _RAY_FIELDS):
        table = np.column_stack([dataset[f"ray_{name}"].values for name in _RAY_FIELDS]).tolist()
        rays = [
            Ray(None, height, weight) if np.isnan(slant) else Ray(slant, None, weight)
            for slant, height, weight in table
            if np.isfinite(weight)
        ]
        return View(rays) if rays else None
    if altitude is not None and (angle is None or altitude > 0):
        return View.limb(altitude)
    return None if angle is None else View.slant(angle)


def ray_variables(views: Sequence[View | None]) -> dict[str, Any]:
    """Every ray of every view, on (view, ray) and padded with NaN."""
    rays = [view.rays if view else () for view in views]
    variables = {}
    for name, unit in _RAY_FIELDS.items():
        values = np.full((len(rays), max(1, *map(len, rays))), np.nan)
        for row, each in zip(values, rays, strict=True):
            row[: len(each)] = np.array([getattr(ray, name) for ray in each], dtype=float)
        variables[f"ray_{name}"] = (("view", "ray"), values, {"units": unit})
    return variables


def to_dataset(spectra: Sequence[Spectrum]) -> xr.Dataset:
    """All views on the union of their channels, with NaN where a view has none."""
    grid = np.unique(np.concatenate([spectrum.wavenumber for spectrum in spectra]))
    if grid.size * len(spectra) > MAX_CELLS:
        raise InputError(
            f"these spectra take more than {MAX_CELLS:,} cells, the limit. Write them separately."
        )
    variables: dict[str, Any] = ray_variables([spectrum.view for spectrum in spectra])
    for name in ("radiance", "error", "scatter", "brightness_temperature"):
        values = np.full((len(spectra), grid.size), np.nan)
        for row, spectrum in zip(values, spectra, strict=True):
            row[np.searchsorted(grid, spectrum.wavenumber)] = getattr(spectrum, name)
        if name != "scatter" or np.isfinite(values).any():
            unit = "K" if name == "brightness_temperature" else RADIANCE_UNITS
            variables[name] = (("view", "wavenumber"), values, {"units": unit})
    for name, unit in (
        ("resolution", "cm-1"),
        ("latitude", "degree"),
        ("longitude", "degree"),
        ("count", "1"),
    ):
        variables[name] = (
            "view",
            np.array([getattr(each, name) for each in spectra], float),
            {"units": unit},
        )
    for name in ("simulated", "error_assumed"):
        variables[name] = ("view", np.array([getattr(each, name) for each in spectra], np.int8))
    coords: dict[str, Any] = {
        "wavenumber": ("wavenumber", grid, {"units": "cm-1"}),
        "name": ("view", [one_line(spectrum.name) for spectrum in spectra]),
    }
    for name in ("emission_angle", "tangent_altitude"):
        means = [getattr(spectrum.view, name, np.nan) for spectrum in spectra]
        coords[name] = ("view", means, {"units": _RAY_FIELDS[name]})
    return xr.Dataset(variables, coords, {"simulated": int(any(each.simulated for each in spectra))})
