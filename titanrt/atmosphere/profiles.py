"""Temperature and composition against pressure, in hydrostatic balance over a spherical surface."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from titanrt.atmosphere.bodies import TITAN, Body
from titanrt.atmosphere.gases import canonical_gas, molar_mass

_WEIGHTLESS_BELOW = 1e-4


@dataclass(frozen=True, eq=False)
class Atmosphere:
    """Levels from the surface up; they may be given in either order.

    Pressure is in Pa, temperature in K, the radius in km and the surface gravity in m s-2. A mole fraction
    is a number or a profile. N2, unless given, is the balance. The surface is at the highest pressure, and
    as warm as the air there unless given.
    """

    pressure: Array
    temperature: Array
    mole_fractions: Mapping[str, Any] = field(default_factory=dict)
    surface_temperature: float | None = None
    surface_emissivity: float = 1.0
    radius: float = TITAN.radius
    gravity: float = TITAN.gravity

    def __post_init__(self) -> None:
        pressure = np.asarray(self.pressure, dtype=float)
        if pressure.ndim != 1 or pressure.size < 2 or not (np.isfinite(pressure) & (pressure > 0)).all():
            raise InputError("an atmosphere needs at least two levels, each with a positive pressure in Pa.")
        upwards = slice(None, None, 1 if pressure[0] > pressure[-1] else -1)
        if (stalls := np.flatnonzero(np.diff(pressure[upwards]) >= 0)).size:
            raise InputError(
                f"pressure must fall at every step upwards, and does not at {pressure[upwards][stalls[0]]:g} "
                "Pa. Sort the levels and remove repeated ones."
            )

        def profile(name: str, values: ArrayLike) -> Array:
            array = np.asarray(values, dtype=float)
            if array.shape not in ((), pressure.shape) or not np.isfinite(array).all():
                raise InputError(f"{name} needs a finite value on each of the {pressure.size} levels.")
            ordered = np.broadcast_to(array, pressure.shape)[upwards].copy()
            ordered.flags.writeable = False
            return ordered

        gases = {canonical_gas(gas): profile(gas, x) for gas, x in self.mole_fractions.items()}
        if len(gases) < len(self.mole_fractions):
            raise InputError(f"a gas is given twice among {', '.join(self.mole_fractions)}. Keep one.")
        object.__setattr__(self, "mole_fractions", gases)
        object.__setattr__(self, "temperature", profile("temperature", self.temperature))
        object.__setattr__(self, "pressure", profile("pressure", pressure))
        self._check_values()

    def _check_values(self) -> None:
        coldest = min(self.skin_temperature, self.temperature.min())
        if not (coldest > 0 and np.isfinite(self.skin_temperature)):
            raise InputError(f"a temperature of {coldest:g} is impossible. Give temperatures in kelvin.")
        if not (0 < self.radius < np.inf and 0 < self.gravity < np.inf and 0 <= self.surface_emissivity <= 1):
            raise InputError("radius and gravity must be positive, and the surface emissivity within 0-1.")
        low, high = TITAN.surface_pressures
        if TITAN.has_radius(self.radius) and not low <= self.pressure[0] <= high:
            raise InputError(
                f"the lowest level is at {self.pressure[0]:g} Pa, and Titan's surface is near 146700 Pa. "
                "Give pressures in Pa (1 mbar is 100 Pa) down to the surface, or another body's radius."
            )
        for gas, x in self.mole_fractions.items():
            if x.min() < 0 or x.max() > 1:
                raise InputError(
                    f"{gas} runs from {x.min():g} to {x.max():g}. Give mole fractions within 0-1, "
                    "not per cent or ppm."
                )
            if molar_mass(gas) is None and x.max() > _WEIGHTLESS_BELOW:
                raise InputError(f"the mass of {gas!r} is unknown. Name the gas by its formula.")
        total = sum(self.mole_fractions.values(), np.zeros(1))
        if total.max() > 1.01:
            raise InputError(f"mole fractions sum to {total.max():.4g}. Leave N2 out to make it the balance.")

    @classmethod
    def titan(cls) -> Atmosphere:
        """Titan at the Huygens site, with hydrogen and the trace gases."""
        return _default_atmosphere(TITAN)

    @classmethod
    def from_altitude(
        cls,
        altitude: ArrayLike,
        temperature: ArrayLike,
        surface_pressure: float = TITAN.surface_pressure,
        **others: Any,
    ) -> Atmosphere:
        """An atmosphere on altitudes in km; the lowest is the surface. ``others`` are as in the class."""
        z = np.asarray(altitude, dtype=float)
        if z.ndim != 1 or z.size < 2 or not ((np.diff(z) > 0).all() or (np.diff(z) < 0).all()):
            raise InputError("altitudes must rise or fall at every step. Sort them and remove repeated ones.")
        if np.ptp(z) > others.get("radius", TITAN.radius):
            raise InputError(f"the altitudes span {np.ptp(z):g}, more than the radius. Give them in km.")
        z = z - z.min()
        draft = cls(surface_pressure * np.exp(-z / z.max()), np.asarray(temperature), **others)
        z = np.sort(z)
        geopotential = 1e3 * draft.gravity * z * draft.radius / (draft.radius + z)
        thickness = np.diff(geopotential) / _layer_means(draft.gas_constant * draft.temperature)
        return draft.replace(pressure=surface_pressure * np.exp(-np.r_[0, np.cumsum(thickness)]))

    def replace(self, **changes: Any) -> Atmosphere:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    def with_gases(self, mole_fractions: Mapping[str, ArrayLike]) -> Atmosphere:
        """A copy with these gases added or replaced; profiles are on `pressure`. N2 takes up the change."""
        changes = {canonical_gas(gas): x for gas, x in mole_fractions.items()}
        kept = {gas: x for gas, x in self.mole_fractions.items() if gas != TITAN.balance_gas}
        return self.replace(mole_fractions=kept | changes)

    def at(self, pressure: ArrayLike) -> Atmosphere:
        """The same atmosphere on other levels, by monotone cubics in ln p; constant beyond its ends."""
        from scipy.interpolate import PchipInterpolator

        levels = np.asarray(pressure, dtype=float)
        known = -np.log(self.pressure)
        wanted = np.clip(-np.log(levels), known[0], known[-1])

        def mole_fraction(x: Array) -> Array:
            if x.min() > 0:
                return np.minimum(np.exp(PchipInterpolator(known, np.log(x))(wanted)), 1)
            return np.interp(wanted, known, x)

        return self.replace(
            pressure=levels,
            temperature=PchipInterpolator(known, self.temperature)(wanted),
            mole_fractions={gas: mole_fraction(x) for gas, x in self.mole_fractions.items()},
        )

    @property
    def skin_temperature(self) -> float:
        """The temperature of the surface, whether given or taken from the air."""
        return float(self.temperature[0] if self.surface_temperature is None else self.surface_temperature)

    @property
    def composition(self) -> dict[str, Array]:
        """The mole fractions, N2 included."""
        others = sum(self.mole_fractions.values(), np.zeros(self.pressure.size))
        return {TITAN.balance_gas: np.maximum(1 - others, 0), **self.mole_fractions}

    @property
    def gas_constant(self) -> Array:
        """The specific gas constant on each level, in J kg-1 K-1. Whatever is not listed weighs as N2."""
        nitrogen = molar_mass(TITAN.balance_gas) or 0.0
        excess = [x * ((molar_mass(gas) or nitrogen) - nitrogen) for gas, x in self.mole_fractions.items()]
        return constants.R / sum(excess, np.full(self.pressure.size, nitrogen))

    @cached_property
    def altitude(self) -> Array:
        """Hydrostatic altitude above the surface, in km."""
        from scipy.interpolate import CubicSpline, PchipInterpolator

        height = np.log(self.pressure[0] / self.pressure)
        curve = CubicSpline if np.diff(height).min() > 0.02 else PchipInterpolator  # close levels are noisy
        geopotential = curve(height, self.gas_constant * self.temperature).antiderivative()(height)
        flat = 1e-3 * geopotential / self.gravity
        if flat[-1] >= self.radius:
            raise InputError(
                "the top of this atmosphere is not bound by gravity. Check its units and radius."
            )
        return flat / (1 - flat / self.radius)


@cache
def _default_atmosphere(body: Body) -> Atmosphere:
    return Atmosphere(**body.profiles(), radius=body.radius, gravity=body.gravity)


def _layer_means(values: Array) -> Array:
    return (values[1:] + values[:-1]) / 2
