"""Everything that is particular to a planet or moon."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ciagen.common.errors import InputError, unknown_name
from ciagen.common.files import data_path
from ciagen.common.numerics.splines import cubic_spline, monotone_cubic
from titanrt.atmosphere.condensation import trace_gas_profiles
from titanrt.parameters import SURFACE, TEMPERATURE, Parameter, lognormal, normal, uniform

_HYDROGEN = 0.88e-3  # Bezard and Vinatier 2020, from CIRS spectra
_SURFACE_TEMPERATURE = 93.5  # K; the last reading of HASI, 3 m above the ground
_LEVELS = 800  # fine enough to place condensation levels


@dataclass(frozen=True, eq=False)
class Body:
    """A planet or moon, with the defaults and plausible ranges of its atmosphere."""

    name: str
    radius: float  # km
    gravity: float  # m s-2, at that radius
    balance_gas: str
    has_surface: bool = True
    surface_pressure: float = 1e5  # Pa, at that radius
    surface_pressures: tuple[float, float] = (0.0, math.inf)  # Pa; the plausible range of the lowest level
    profiles: Callable[[], dict[str, Any]] | None = None  # the fields of its default `Atmosphere`
    # The built-in opacities that its usual model has.
    pairs: tuple[str, ...] = ()
    lines: bool = False
    aerosols: tuple[str, ...] = ()
    # The priors of whatever varies over it or its seasons. It is free, so that other errors allow for it.
    variable: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def has_radius(self, radius: float) -> bool:
        """Whether a radius in km is this body's."""
        return abs(radius / self.radius - 1) < 0.01

    def adapted(self, parameter: Parameter) -> Parameter:
        """The parameter, freed and with this body's prior if it varies here."""
        prior = self.variable.get(parameter.name)
        return parameter if prior is None else replace(parameter, prior=prior, free=True)


def _huygens_profiles() -> dict[str, Any]:
    knots, temperature, methane = np.loadtxt(data_path("titan", "huygens.txt"), unpack=True)
    known = np.log(knots[0] / knots)
    height = np.linspace(0, known[-1], _LEVELS)
    pressure, kelvin = knots[0] * np.exp(-height), cubic_spline(known, temperature)(height)
    gases = {"CH4": monotone_cubic(known, methane)(height), "H2": _HYDROGEN}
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
    pairs=("N2-N2", "CH4-N2", "CH4-CH4", "H2-N2"),
    lines=True,
    aerosols=("haze", "cloud"),
    # The widths are assumed, and meant to be generous. The correlation length is that of Finenko et al. 2022.
    variable={
        TEMPERATURE: {"prior": "profile", "sigma": ((100.0, 2.0), (1.0, 8.0)), "correlation_length": 0.75},
        SURFACE: normal(1.5),
        "haze": uniform(0, 10),
        "cloud": uniform(0, 10),
        "CH4": lognormal(1.25),
        "H2": lognormal(1.3),
        "HCN": lognormal(3),
        "C4H2": lognormal(3),
        "CH3C2H": lognormal(3),
    },
)

# The mean radius in km, and GM in km3 s-2 (JPL's BODY599_GM and so on). Rotation and flattening are left out.
_GIANTS = tuple(
    Body(name, radius, 1e3 * gm / radius**2, "H2", has_surface=False)
    for name, radius, gm in (
        ("Jupiter", 69911.0, 1.266865e8),
        ("Saturn", 58232.0, 3.793121e7),
        ("Uranus", 25362.0, 5.793951e6),
        ("Neptune", 24622.0, 6.835103e6),
    )
)
BODIES = {body.name.lower(): body for body in (TITAN, *_GIANTS)}


def find_body(name: str) -> Body:
    """The body of this name, in any letter case."""
    if (key := name.strip().lower()) not in BODIES:
        raise InputError(unknown_name("body", name, (body.name for body in BODIES.values())))
    return BODIES[key]


def giant_planet(radius: float, gravity: float) -> Body | None:
    """The giant planet that has about this radius at some latitude. Mass tells Uranus from Neptune."""
    near = [body for body in _GIANTS if abs(radius / body.radius - 1) < 0.08]
    return min(near, key=lambda body: abs(body.gravity * body.radius**2 - gravity * radius**2), default=None)


def identify(radius: float, gravity: float, balance_gas: str) -> Body:
    """The body that an atmosphere belongs to. Any other one under nitrogen borrows Titan's defaults."""
    if balance_gas == TITAN.balance_gas and TITAN.has_radius(radius):
        return TITAN
    giant = giant_planet(radius, gravity)
    if giant is not None and giant.balance_gas == balance_gas:
        return giant
    name = f"a body of radius {radius:g} km"
    if balance_gas != TITAN.balance_gas:
        return Body(name, radius, gravity, balance_gas)
    return replace(TITAN, name=name, radius=radius, gravity=gravity, surface_pressures=(0.0, math.inf))
