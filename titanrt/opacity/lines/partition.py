"""Isotopologues and their total internal partition sums."""

from __future__ import annotations

import csv
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.chebyshev import chebval
from numpy.typing import ArrayLike
from scipy import constants

from ciagen.common.arrays import Array
from ciagen.common.files import data_path

SECOND_RADIATION_CONSTANT = 100 * constants.h * constants.c / constants.k  # cm K
REFERENCE_TEMPERATURE = 296.0  # K, of intensities and widths
MIN_TEMPERATURE, MAX_TEMPERATURE = 30.0, 600.0
SERIES_TERMS = 9

_DOMAIN = np.log([MIN_TEMPERATURE, MAX_TEMPERATURE])


@dataclass(frozen=True)
class Isotopologue:
    """One isotopic form of a gas. ``series`` is the Chebyshev series of ln Q in ln T."""

    name: str
    mass: float  # u
    series: tuple[float, ...]

    def partition_sum(self, temperature: ArrayLike) -> Array:
        scaled = 2 * (np.log(temperature) - _DOMAIN[0]) / (_DOMAIN[1] - _DOMAIN[0]) - 1
        return np.exp(chebval(scaled, self.series))


def fit_series(partition_sum: Callable[[Array], Array]) -> tuple[float, ...]:
    """Condense a function of temperature into the series that an isotopologue holds."""
    series = Chebyshev.interpolate(lambda log: np.log(partition_sum(np.exp(log))), SERIES_TERMS - 1, _DOMAIN)
    return tuple(map(float, np.real(series.coef)))


@cache
def hitran_isotopologues() -> dict[tuple[int, int], tuple[str, Isotopologue]]:
    """The gas and the isotopologue behind each pair of HITRAN numbers."""
    with data_path("lines", "isotopologues.csv").open(encoding="utf-8") as stream:
        _, *rows = csv.reader(line for line in stream if not line.startswith("#"))
    return {
        (int(molecule), int(number)): (gas, Isotopologue(name, float(mass), tuple(map(float, series))))
        for molecule, number, gas, name, mass, *series in rows
    }
