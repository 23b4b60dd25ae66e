"""The channels that a request for a spectrum means, and the dataset that answers it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from ciagen.common.files import PathLike, version
from ciagen.common.units import band_in_wavenumbers, in_units
from ciagen.table import CiaTable
from titanrt.formats.spectra.dataset import ray_variables
from titanrt.model.operator.forward import Operator
from titanrt.observation import instrument
from titanrt.observation.geometry import View
from titanrt.observation.instrument import MAX_CHANNELS, Channels, LineShape
from titanrt.planck import RADIANCE_UNITS, brightness_temperature

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_ANGLES = (13.0, 59.0)  # the two CIRS selections of Finenko et al. 2022


def requested_channels(
    emission_angle: ArrayLike | None,
    tangent_altitude: ArrayLike | None,
    views: View | Sequence[View],
    resolution: float,
    band: tuple[float, float],
    wavenumber: ArrayLike | None,
    line_shape: LineShape | PathLike,
) -> list[Channels]:
    emission_angle = in_units(emission_angle, "deg", "emission_angle")
    tangent_altitude = in_units(tangent_altitude, "km", "tangent_altitude")
    resolution = in_units(resolution, "cm-1", "resolution", width=True)
    band, wavenumber = band_in_wavenumbers(band), in_units(wavenumber, "cm-1", "wavenumber")
    chosen = [View.slant(angle) for angle in np.ravel(() if emission_angle is None else emission_angle)]
    chosen += [View.limb(z) for z in np.ravel(() if tangent_altitude is None else tangent_altitude)]
    chosen += [views] if isinstance(views, View) else views
    centres = channel_grid(band, resolution) if wavenumber is None else np.asarray(wavenumber, dtype=float)
    shape = instrument.line_shape(line_shape)
    return [Channels(view, centres, resolution, shape) for view in chosen or map(View.slant, DEFAULT_ANGLES)]


def channel_grid(band: tuple[float, float], resolution: float) -> Array:
    """Both ends of the band, and between them a round step of at most half the FWHM if one fits."""
    low, high = band
    if not 0 < low < high < math.inf:
        raise InputError(
            f"the band {low:g}-{high:g} is impossible. Give two rising wavenumbers above 0 cm-1."
        )
    if resolution is None or not 0 < resolution < math.inf:
        raise InputError(
            f"a resolution of {resolution} sets no channels. Give a positive FWHM in cm-1, or for a "
            "monochromatic spectrum a resolution of 0 and the wavenumbers."
        )
    decade = 10.0 ** math.floor(math.log10(resolution / 2))
    step = max(size * decade for size in (1, 2, 2.5, 5) if size * decade <= resolution / 2 * (1 + 1e-9))
    steps = math.ceil((high - low) / step - 1e-9)
    if steps >= MAX_CHANNELS:
        raise InputError(f"that needs {steps:,} channels; the limit is {MAX_CHANNELS:,}. Narrow the band.")
    return np.linspace(low, high, steps + 1)


def spectrum_dataset(operator: Operator, tables: Iterable[CiaTable], condensation: bool) -> xr.Dataset:
    """For an operator whose views share their channels."""
    import xarray as xr

    first, views = operator.channels[0], [each.view for each in operator.channels]
    radiance, depths = operator.radiance_and_depth()
    radiance = radiance.reshape(len(views), -1)
    depths = {name: depth[operator.slices[0]] for name, depth in depths.items()}
    axes = ("view", "wavenumber")
    variables = {
        "radiance": (axes, radiance, {"units": RADIANCE_UNITS, "long_name": "radiance"}),
        "brightness_temperature": (
            axes,
            brightness_temperature(first.wavenumber, radiance),
            {"units": "K", "long_name": "brightness temperature"},
        ),
        "optical_depth": (
            ("absorber", "wavenumber"),
            np.reshape(list(depths.values()), (len(depths), first.wavenumber.size)),
            {"units": "1", "long_name": "vertical optical depth"},
        ),
    }
    if any(len(view.rays) > 1 or view.total_weight != 1 for view in views):
        variables |= ray_variables(views)
    coords = {
        "wavenumber": ("wavenumber", first.wavenumber, {"units": "cm-1"}),
        "absorber": np.array(list(depths), dtype=str),
        "label": ("view", [view.label for view in views]),
        "emission_angle": ("view", [view.emission_angle for view in views], {"units": "degree"}),
        "tangent_altitude": ("view", [view.tangent_altitude for view in views], {"units": "km"}),
    }
    scalars = {name: value for name, value in operator.parameters.items() if np.ndim(value) == 0}
    attrs = {
        "title": "Simulated thermal emission",
        "simulated": 1,
        "resolution": first.resolution,
        "line_shape": first.shape.name if first.resolution else "none",
        "parameters": ", ".join(f"{name} = {value:.6g}" for name, value in scalars.items()),
        "cia_tables": "; ".join(table.label for table in tables),
        "condensation": int(condensation),
        "version": version(),
    }
    return xr.Dataset(variables, coords, attrs)
