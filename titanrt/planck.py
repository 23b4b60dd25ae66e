"""Planck's law in the project's units: cm-1, K and W cm-2 sr-1 (cm-1)-1."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants

from ciagen.common.arrays import Array
from ciagen.common.units import in_units

RADIANCE_UNITS = "W cm-2 sr-1 (cm-1)-1"
FIRST_RADIATION = 2 * constants.h * (100 * constants.c) ** 2  # W cm2 sr-1
SECOND_RADIATION = constants.h * 100 * constants.c / constants.k  # cm K


def planck(wavenumber: ArrayLike, temperature: ArrayLike) -> Array:
    """The radiance of a black body."""
    nu = np.asarray(wavenumber, dtype=float)
    x = SECOND_RADIATION * nu / np.asarray(temperature, dtype=float)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(nu == 0, 0.0, FIRST_RADIATION * nu**3 / np.expm1(x))[()]


def planck_derivative(wavenumber: ArrayLike, temperature: ArrayLike) -> Array:
    """The change in a black body's radiance per kelvin."""
    nu, kelvin = np.asarray(wavenumber, dtype=float), np.asarray(temperature, dtype=float)
    x = SECOND_RADIATION * nu / kelvin
    with np.errstate(invalid="ignore"):
        return np.where(nu == 0, 0.0, planck(nu, kelvin) * x / kelvin / -np.expm1(-x))[()]


def brightness_temperature(wavenumber: ArrayLike, radiance: ArrayLike) -> Array:
    """The temperature of a black body that is as bright.

    Parameters
    ----------
    wavenumber : array_like
        In cm-1, or a quantity: a wavenumber, a wavelength or a frequency.
    radiance : array_like
        In W cm-2 sr-1 (cm-1)-1, or a quantity for each unit of wavenumber, wavelength or frequency.

    Returns
    -------
    numpy.ndarray
        In K, with the broadcast shape of the arguments. NaN where the radiance is not positive.

    Examples
    --------
    >>> print(brightness_temperature([100, 400], [2.363e-7, 5.73e-8]).round(1))
    [80. 80.]
    """
    nu = np.asarray(in_units(wavenumber, "cm-1", "wavenumber"), dtype=float)
    value = np.asarray(in_units(radiance, RADIANCE_UNITS, "radiance", wavenumber=nu), dtype=float)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return SECOND_RADIATION * nu / np.log1p(FIRST_RADIATION * nu**3 / np.where(value > 0, value, np.nan))
