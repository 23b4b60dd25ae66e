"""Units as people spell them, and their conversion to the project's own."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import constants

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError, unknown_name

_LIGHT_SPEED = 100 * constants.c  # cm/s

# Each table gives the size of its units in the project's own.
WAVENUMBERS = {"cm-1": 1.0, "m-1": 0.01, "GHz": 1e9 / _LIGHT_SPEED, "THz": 1e12 / _LIGHT_SPEED}
WAVELENGTHS = {"um": 1e-4, "nm": 1e-7, "mm": 0.1, "m": 100.0}  # in cm
PRESSURES = {
    **{"Pa": 1.0, "mbar": 100.0, "bar": 1e5, "atm": constants.atm},
    **{"hPa": 100.0, "kPa": 1e3, "ubar": 0.1, "Torr": constants.torr},
}
ALTITUDES = {"km": 1.0, "m": 1e-3}
FRACTIONS = {"fraction": 1.0, "percent": 1e-2, "ppm": 1e-6, "ppb": 1e-9}

_POWERS = {"w": 1.0, "mw": 1e-3, "uw": 1e-6, "nw": 1e-9, "erg": 1e-7}
_AREAS = {"cm": 1.0, "m": 1e4}
_SYNONYMS = {
    **dict.fromkeys(("micron", "microns", "micrometer", "micrometers", "micrometre", "micrometres"), "um"),
    **dict.fromkeys(("1/cm", "/cm", "cm1", "kayser"), "cm-1"),
    **dict.fromkeys(("1", "vmr", "mol/mol", "molefraction", "v/v"), "fraction"),
    **dict.fromkeys(("meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("kilometer", "kilometers", "kilometre", "kilometres"), "km"),
    **dict.fromkeys(("kelvin", "kelvins", "degk"), "k"),
    **{"1/m": "m-1", "mb": "mbar", "millibar": "mbar", "bars": "bar", "pascal": "pa", "pascals": "pa"},
    **{"%": "percent", "ppmv": "ppm", "ppbv": "ppb", "ergs": "erg", "ster": "sr", "str": "sr", "sec": "s"},
}
_SCALE = re.compile(r"\s*[x*]?\s*(?:1e|10\^?)([+-]\d{1,2})\s*")


def _normalise(unit: str) -> str:
    plain = unicodedata.normalize("NFKC", unit).lower().replace("\u03bc", "u").replace("\u2212", "-")
    return re.sub(r"[\^{}$]|\*\*", "", plain).strip()


def spelling(unit: str) -> str:
    """A simple unit in lower case, with synonyms and typography resolved."""
    plain = re.sub("[ _]", "", _normalise(unit))
    return _SYNONYMS.get(plain, plain)


def find_unit(unit: str, table: Mapping[str, float]) -> str | None:
    """The table's name for a unit, or None."""
    return next((name for name in table if name.lower() == spelling(unit)), None)


def unit_name(unit: str, table: Mapping[str, float], quantity: str) -> str:
    """The table's name for a unit, or a refusal with a suggestion."""
    if (name := find_unit(unit, table)) is None:
        raise InputError(unknown_name(f"unit of {quantity}", unit, table))
    return name


def spectral_unit(unit: str) -> str:
    return unit_name(unit, WAVENUMBERS | WAVELENGTHS, "wavenumber or wavelength")


def to_wavenumber(values: Array, unit: str) -> Array:
    """Wavenumbers, frequencies or wavelengths as cm-1."""
    name = spectral_unit(unit)
    return values * WAVENUMBERS[name] if name in WAVENUMBERS else 1 / (values * WAVELENGTHS[name])


@dataclass(frozen=True)
class RadianceUnit:
    """A unit of spectral radiance: W cm-2 sr-1 times ``scale``, for each ``interval``."""

    scale: float
    interval: str | None  # None if the name left it out

    def factor(self, wavenumber: Array) -> Array:
        """What turns a value at each wavenumber into W cm-2 sr-1 (cm-1)-1."""
        if self.interval in WAVELENGTHS:
            return self.scale / (WAVELENGTHS[self.interval] * wavenumber**2)
        per_wavenumber = _LIGHT_SPEED if self.interval == "hz" else 1.0
        return np.full(wavenumber.shape, self.scale * per_wavenumber)


def find_radiance_unit(unit: str) -> RadianceUnit | None:
    """Understand ``nW/cm2/sr/cm-1``, ``W m-2 sr-1 um-1``, ``mW/(m2 sr cm-1)`` and the like.

    Signs of exponents are ignored: people write them every way, and only one sense is a radiance.
    """
    plain = re.sub(r"(?<=m) (?=[12]\b)", "", _normalise(unit).replace("_", " "))
    scale = 1.0
    if multiplier := _SCALE.match(plain):
        scale, plain = 10.0 ** int(multiplier[1]), plain[multiplier.end() :]
    if re.search(r"[03-9]|\d\d", plain):
        return None
    factors = [(_SYNONYMS.get(name, name), n == "2") for name, n in re.findall(r"([a-z]+)-?(\d?)", plain)]
    if not factors or factors[0][0] not in _POWERS or factors[0][1]:
        return None
    power = factors[0][0]
    areas = [name for name, squared in factors if squared]
    others = [name for name, squared in factors[1:] if not squared and name != "per"]
    intervals = [name for name in others if name != "sr" and (name, power) != ("s", "erg")]
    if len(areas) != 1 or areas[0] not in _AREAS or len(intervals) > 1:
        return None
    if intervals and (intervals[0] not in ("cm", "um", "nm", "hz") or "sr" not in others):
        return None  # Without the steradian it is a flux.
    return RadianceUnit(scale * _POWERS[power] / _AREAS[areas[0]], intervals[0] if intervals else None)


def radiance_unit(unit: str) -> RadianceUnit:
    if (found := find_radiance_unit(unit)) is None:
        raise InputError(
            f"unknown unit of radiance {unit!r}. Give --units (units=) as K for brightness temperature, or "
            "as in nW/cm2/sr/cm-1, with W, mW, uW, nW or erg/s; cm2 or m2; and cm-1, um, nm or Hz."
        )
    return found


def is_bare_power(unit: str) -> bool:
    """Whether a unit is only the W or nW by which people shorten a unit of radiance."""
    return spelling(unit) in _POWERS


def is_kelvin(unit: str) -> bool:
    return spelling(unit) == "k"
