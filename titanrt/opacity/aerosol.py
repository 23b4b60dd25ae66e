"""Absorbing particles: the main haze, the nitrile ice cloud, and a user's own tables of either."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning, InputError
from ciagen.common.files import PathLike, data_path
from titanrt.atmosphere.column import Column
from titanrt.atmosphere.profiles import Atmosphere
from titanrt.observation.geometry import FWHM_PER_SIGMA
from titanrt.opacity.absorber import AIR, Absorber, Conditions, Factor, amagat
from titanrt.services import service
from titanrt.transfer.inputs import ONE_ROW, Table

_ALTITUDES = np.arange(0, 1000.25, 0.25)  # km
_NEGLIGIBLE_EDGE = 0.01  # of the peak


@dataclass(frozen=True, eq=False)
class Aerosol:
    """Extinction in km-1 against altitude in km, times a spectrum that is 1 at ``reference`` cm-1.

    Both are linear between entries. There are no particles beyond the listed altitudes, and the spectrum
    keeps its end values. Particles absorb and emit; they are far too small to scatter at these wavelengths.
    """

    altitude: Array
    extinction: Array
    wavenumber: Array
    spectrum: Array
    reference: float

    def __post_init__(self) -> None:
        for axis, name in (("altitude", "extinction"), ("wavenumber", "spectrum")):
            x, y = np.asarray(getattr(self, axis), dtype=float), np.asarray(getattr(self, name), dtype=float)
            if x.ndim != 1 or x.size < 2 or x.shape != y.shape or not np.isfinite([x, y]).all():
                raise InputError(f"an aerosol needs a finite {name} at each of two or more values of {axis}.")
            if np.unique(x).size < x.size or y.min() < 0:
                raise InputError(f"an aerosol needs distinct values of {axis}, and no negative {name}.")
            object.__setattr__(self, axis, np.sort(x))
            object.__setattr__(self, name, y[np.argsort(x)])
        norm = np.interp(self.reference, self.wavenumber, self.spectrum, 0, 0)
        if not norm > 0:
            raise InputError(
                f"an aerosol's spectrum must be positive at {self.reference:g} cm-1, where its extinction is "
                f"given. This one covers {self.wavenumber[0]:g}-{self.wavenumber[-1]:g} cm-1."
            )
        object.__setattr__(self, "spectrum", self.spectrum / norm)

    @classmethod
    def haze(cls, optical_depth: float = 0.006) -> Aerosol:
        """Titan's main haze, with this vertical optical depth at 500 cm-1.

        The profile follows Doose et al. 2016 (taken at second hand): the optical depth above z goes as
        1 / (6 + exp(z / 45 km)) down to 55 km, below which extinction is 1.35 times its value there.
        """
        altitude = np.insert(_ALTITUDES, np.searchsorted(_ALTITUDES, 55.0), 55.0 - 1e-6)
        growth = np.exp(np.maximum(altitude, 55.0) / 45.0)
        shape = growth / (6 + growth) ** 2 * np.where(altitude < 55.0, 1.35, 1.0)
        return cls(altitude, _scaled(altitude, shape, optical_depth), *_haze_spectrum(), reference=500.0)

    @classmethod
    def cloud(
        cls,
        optical_depth: float = 0.002,
        altitude: float = 90.0,
        thickness: float = 35.0,
        centre: float = 160.0,
        width: float = 70.0,
    ) -> Aerosol:
        """A nitrile ice cloud: a Gaussian layer (km) with a Gaussian band (cm-1). Widths are FWHM.

        The optical depth is vertical, at the band's centre. Every default is an assumption.
        """
        if not (thickness >= 1 and width > 0 and centre > 0 and 0 <= altitude <= _ALTITUDES[-1]):
            raise InputError("a cloud needs a positive centre and width, and to be 1 km thick at 0-1000 km.")
        offsets = np.linspace(-3, 3, 601)
        band = _gaussian(offsets) * (np.abs(offsets) < 3)
        extinction = _scaled(_ALTITUDES, _gaussian((_ALTITUDES - altitude) / thickness), optical_depth)
        return cls(_ALTITUDES, extinction, centre + width * offsets, band, reference=centre)

    @property
    def optical_depth(self) -> float:
        """Vertical, at the reference wavenumber."""
        return float(np.trapezoid(self.extinction, self.altitude))

    def with_table(self, path: PathLike) -> Aerosol:
        """A copy whose profile or spectrum, whichever the file holds, comes from that text table."""
        changes = service("read_aerosol")(path)
        try:
            return replace(self, **changes)
        except InputError as error:
            raise InputError(str(error), path) from None


class AerosolAbsorber(Absorber):
    """Particles ride with the air: their mixing ratio at each pressure is fixed in the model's atmosphere."""

    densities = (AIR,)

    def __init__(self, name: str, aerosol: Aerosol, column: Column) -> None:
        self.name, self.aerosol, self.factors = name, aerosol, (Factor(name),)
        fine = column.samples
        height = -np.log(fine.pressure)

        def per_amagat(air: Atmosphere) -> Array:
            from scipy.interpolate import CubicSpline

            altitude = np.maximum(CubicSpline(height, fine.altitude)(-np.log(air.pressure)), 0)
            extinction = np.interp(altitude, aerosol.altitude, aerosol.extinction, 0, 0)
            return extinction / amagat(air.pressure, air.temperature)

        self.profile = column.average(per_amagat)
        low, high = aerosol.altitude[[0, -1]]
        abrupt = aerosol.extinction[[0, -1]] > _NEGLIGIBLE_EDGE * aerosol.extinction.max()
        if (abrupt & [low > 0, high < fine.altitude[-1]]).any():
            message = f"the {name} profile covers only {low:g}-{high:g} km. It is taken as zero elsewhere."
            warnings.warn(message, DataWarning, stacklevel=2)

    def table(self, wavenumber: Array, conditions: Conditions) -> Table:
        values = np.interp(wavenumber, self.aerosol.wavenumber, self.aerosol.spectrum)
        return Table(ONE_ROW, values[None, None], values > 0)

    def check_coverage(self, wavenumber: Array, temperature: Array) -> None:
        low, high = self.aerosol.wavenumber[[0, -1]]
        if ((self.aerosol.spectrum[[0, -1]] > 0) & [wavenumber.min() < low, wavenumber.max() > high]).any():
            message = f"the {self.name} spectrum covers only {low:g}-{high:g} cm-1. Its end values are kept."
            warnings.warn(message, DataWarning, stacklevel=2)


def small_particle_spectrum(wavenumber: ArrayLike, n: ArrayLike, k: ArrayLike) -> Array:
    """Absorption, but for a constant, by spheres much smaller than the wavelength, of index n + ik."""
    permittivity = (np.asarray(n) + 1j * np.asarray(k)) ** 2
    return np.asarray(wavenumber) * ((permittivity - 1) / (permittivity + 2)).imag


def _gaussian(offset: Array) -> Array:
    return np.exp(-((offset * FWHM_PER_SIGMA) ** 2) / 2)


def _scaled(altitude: Array, shape: Array, optical_depth: float) -> Array:
    return shape * (optical_depth / np.trapezoid(shape, altitude))


@cache
def _haze_spectrum() -> tuple[Array, Array]:
    from scipy.interpolate import PchipInterpolator

    knots, values = np.loadtxt(data_path("titan", "haze.txt"), unpack=True)
    wavenumber = np.arange(0, knots[-1] + 0.5)
    return wavenumber, PchipInterpolator(knots, values)(wavenumber)
