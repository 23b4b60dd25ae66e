"""Everything that is particular to a planet or moon."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ciagen.common.files import data_path
from titanrt.atmosphere.condensation import trace_gas_profiles

_HYDROGEN = 0.88e-3  # Bezard and Vinatier 2020, from CIRS spectra
_SURFACE_TEMPERATURE = 93.5  # K; the last reading of HASI, 3 m above the ground
_LEVELS = 800  # fine enough to place condensation levels


@dataclass(frozen=True)
class Body:
    """A planet or moon, with the defaults and plausible ranges of its atmosphere."""

    name: str
    radius: float  # km
    gravity: float  # m s-2, at the surface
    balance_gas: str
    surface_pressure: float  # Pa
    surface_pressures: tuple[float, float]  # Pa; the plausible range
    profiles: Callable[[], dict[str, Any]]  # the fields of its default `Atmosphere`

    def has_radius(self, radius: float) -> bool:
        """Whether a radius in km is this body's."""
        return abs(radius / self.radius - 1) < 0.01


def _huygens_profiles() -> dict[str, Any]:
    from scipy.interpolate import CubicSpline, PchipInterpolator

    knots, temperature, methane = np.loadtxt(data_path("titan", "huygens.txt"), unpack=True)
    known = np.log(knots[0] / knots)
    height = np.linspace(0, known[-1], _LEVELS)
    pressure, kelvin = knots[0] * np.exp(-height), CubicSpline(known, temperature)(height)
    gases = {"CH4": PchipInterpolator(known, methane)(height), "H2": _HYDROGEN}
    return {
        "pressure": pressure,
        "temperature": kelvin,
        "mole_fractions": gases | trace_gas_profiles(pressure, kelvin),
        "surface_temperature": _SURFACE_TEMPERATURE,
    }


TITAN = Body(
    name="Titan",
    radius=2575.0,
    gravity=8978.14e9 / 2575e3**2,  # from GM in m3 s-2 (JPL's BODY606_GM)
    balance_gas="N2",
    surface_pressure=146700.0,
    surface_pressures=(3e4, 1e6),  # wide, yet a value in mbar, bar, atm or dyn cm-2 falls outside
    profiles=_huygens_profiles,
)
