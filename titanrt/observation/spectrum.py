"""One measured or simulated spectrum, in the project's units."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from titanrt.observation.geometry import View
from titanrt.planck import brightness_temperature

MAX_CHANNELS = 2_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """One view. Wavenumber is in cm-1, and radiance and its 1-sigma error in W cm-2 sr-1 (cm-1)-1.

    Channels may come in any order and are kept ascending. ``resolution`` is the FWHM in cm-1. ``view`` and
    ``resolution`` are None where the file did not state them. For an average, ``scatter`` is the standard
    deviation among its ``count`` spectra. ``error_assumed`` marks an error that no file gave.
    """

    wavenumber: Array
    radiance: Array
    error: Array
    view: View | None = None
    resolution: float | None = None
    name: str = ""
    simulated: bool = False
    latitude: float | None = None
    longitude: float | None = None
    scatter: Array | None = None
    count: int | None = None
    error_assumed: bool = False

    def __post_init__(self) -> None:
        wavenumber = np.asarray(self.wavenumber, dtype=float)
        if wavenumber.ndim != 1 or not 1 <= wavenumber.size <= MAX_CHANNELS:
            raise InputError(f"a spectrum needs a row of 1 to {MAX_CHANNELS:,} wavenumbers.")
        order = np.argsort(wavenumber)
        for field in ("wavenumber", "radiance", "error", "scatter"):
            if field != "scatter" or self.scatter is not None:
                object.__setattr__(self, field, _on_channels(field, getattr(self, field), order))
        if self.wavenumber[0] <= 0 or (np.diff(self.wavenumber) == 0).any():
            raise InputError("a spectrum's wavenumbers must be positive, with none repeated.")
        if self.error.min() <= 0:
            raise InputError(f"the error at {self.wavenumber[self.error.argmin()]:g} cm-1 must be positive.")
        if self.resolution is not None and not 0 <= self.resolution < np.inf:
            raise InputError(f"the resolution is a full width in cm-1, and cannot be {self.resolution}.")
        if self.view is not None and not isinstance(self.view, View):
            raise InputError(f"the view must be a View, such as View.slant(13), and is {self.view!r}.")

    def __repr__(self) -> str:
        band = f"{self.wavenumber.size} channels, {self.wavenumber[0]:g}-{self.wavenumber[-1]:g} cm-1"
        view = "view unknown" if self.view is None else self.view.label
        width = "resolution unknown" if self.resolution is None else f"FWHM {self.resolution:g} cm-1"
        return f"Spectrum({self.name!r}: {band}, {view}, {width}{', simulated' * self.simulated})"

    @property
    def brightness_temperature(self) -> Array:
        """In K; NaN where noise has made the radiance negative."""
        return brightness_temperature(self.wavenumber, self.radiance)

    def replace(self, **changes: Any) -> Spectrum:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    def between(self, lowest: float, highest: float) -> Spectrum:
        """The channels in a range of wavenumbers, ends included."""
        kept = (self.wavenumber >= lowest) & (self.wavenumber <= highest)
        if not kept.any():
            raise InputError(f"{self!r} has no channel within {lowest:g}-{highest:g} cm-1.")
        columns = {field: getattr(self, field) for field in ("wavenumber", "radiance", "error", "scatter")}
        return self.replace(**{field: each[kept] for field, each in columns.items() if each is not None})


def _on_channels(field: str, values: ArrayLike, order: np.ndarray) -> Array:
    array = np.asarray(values, dtype=float)
    if array.shape not in ((), order.shape) or not np.isfinite(array).all():
        raise InputError(f"a spectrum needs a finite {field} in each of its {order.size} channels.")
    ordered = np.broadcast_to(array, order.shape)[order]
    ordered.flags.writeable = False
    return ordered
