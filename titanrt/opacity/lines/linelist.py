"""The lines of one gas, and how their strengths and widths follow pressure and temperature."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import constants

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from titanrt.opacity.lines.partition import REFERENCE_TEMPERATURE, SECOND_RADIATION_CONSTANT, Isotopologue

_COLUMNS = ("position", "intensity", "lower_energy", "width", "width_exponent", "shift", "isotopologue")


@dataclass(frozen=True, eq=False)
class LineList:
    """Lines in HITRAN's conventions, sorted by position. Two lists with the same content are equal."""

    gas: str
    position: Array = field(repr=False)  # cm-1
    intensity: Array = field(repr=False)  # cm per molecule of the gas at 296 K, isotopic abundance included
    lower_energy: Array = field(repr=False)  # cm-1
    width: Array = field(repr=False)  # Lorentz half-width in N2 at 296 K, cm-1/atm
    width_exponent: Array = field(repr=False)
    shift: Array = field(repr=False)  # cm-1/atm
    isotopologue: NDArray[np.intp] = field(repr=False)  # index into isotopologues
    isotopologues: tuple[Isotopologue, ...] = field(repr=False)
    source: str = ""

    def __post_init__(self) -> None:
        columns = np.broadcast_arrays(*(np.atleast_1d(getattr(self, name)) for name in _COLUMNS))
        order = np.argsort(columns[0], kind="stable")
        for name, column in zip(_COLUMNS, columns, strict=True):
            values = column[order].astype(np.intp if name == "isotopologue" else np.float64)
            if not np.isfinite(values).all():
                raise InputError(f"the lines of {self.gas} have a {name} that is not a finite number.")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        if not len(self) or self.position[0] <= 0 or min(self.intensity.min(), self.width.min()) < 0:
            raise InputError(f"{self.gas} needs lines above 0 cm-1, with no negative intensity or width.")

    def __len__(self) -> int:
        return len(self.position)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LineList) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def digest(self) -> str:
        content = hashlib.sha256(repr((self.gas, self.isotopologues)).encode())
        for name in _COLUMNS:
            content.update(getattr(self, name).tobytes())
        return content.hexdigest()

    def between(self, low: float, high: float) -> slice:
        """The lines whose positions lie in a range of wavenumbers."""
        return slice(*np.searchsorted(self.position, [low, high]).tolist())

    def intensity_at(self, temperature: float, lines: slice = slice(None)) -> Array:
        """Intensities in cm per molecule, in local thermodynamic equilibrium."""
        sums = np.array(
            [form.partition_sum([REFERENCE_TEMPERATURE, temperature]) for form in self.isotopologues]
        )
        cold, warm = -SECOND_RADIATION_CONSTANT / np.array([temperature, REFERENCE_TEMPERATURE])
        position = self.position[lines]
        population = (sums[:, 0] / sums[:, 1])[self.isotopologue[lines]] * np.exp(
            (cold - warm) * self.lower_energy[lines]
        )
        return self.intensity[lines] * population * np.expm1(cold * position) / np.expm1(warm * position)

    def lorentz_width(self, pressure: float, temperature: float, lines: slice = slice(None)) -> Array:
        """Half-widths at half maximum in cm-1, at a pressure in Pa."""
        cooling = np.exp(np.log(REFERENCE_TEMPERATURE / temperature) * self.width_exponent[lines])
        return pressure / constants.atm * self.width[lines] * cooling

    def doppler_width(self, temperature: float, lines: slice = slice(None)) -> Array:
        """Standard deviations of the Doppler profiles, in cm-1."""
        mass = np.array([form.mass for form in self.isotopologues]) * constants.u
        speed = np.sqrt(constants.k * temperature / mass)
        return self.position[lines] * (speed / constants.c)[self.isotopologue[lines]]
