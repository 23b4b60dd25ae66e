"""From energy levels and transition moments to a line list."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import constants

from ciagen.common.arrays import Array
from titanrt.opacity.lines.linelist import LineList
from titanrt.opacity.lines.partition import (
    REFERENCE_TEMPERATURE,
    SECOND_RADIATION_CONSTANT,
    Isotopologue,
    fit_series,
)

Constants = dict[str, Any]

_DEBYE = 1e-21 / constants.c  # C m
# Intensity in cm per molecule of a transition of 1 debye at 1 cm-1.
INTENSITY_PER_DEBYE_SQUARED = (
    1e4 * 2 * np.pi**2 * _DEBYE**2 / (3 * constants.epsilon_0 * constants.h * constants.c)
)

_PRUNING_TEMPERATURE = 180.0  # K


@dataclass(frozen=True)
class Transitions:
    """The lines of one isotopologue, and the rotational levels of its vibrational ground state."""

    position: Array
    lower_energy: Array
    strength: Array  # debye^2, summed over all degenerate states, nuclear spin included
    rotation: Array  # the larger J of the two levels, on which the width depends
    level_energy: Array
    level_weight: Array


def partition_sum(form: Constants, transitions: Transitions, temperature: Array) -> Array:
    """The direct rotational sum times that of harmonic vibrations."""
    coldness = -SECOND_RADIATION_CONSTANT / np.asarray(temperature)[..., None]
    wavenumber, degeneracy = np.transpose(form["vibrations"])
    vibration = np.prod((-np.expm1(coldness * wavenumber)) ** -degeneracy, axis=-1)
    return vibration * (np.exp(coldness * transitions.level_energy) @ transitions.level_weight)


def assemble(gas: str, forms: list[Constants], transitions: list[Transitions]) -> LineList:
    """Join the isotopologues, and drop the faintest lines up to the stated share of each band."""
    isotopologues, columns = [], []
    for index, (form, lines) in enumerate(zip(forms, transitions, strict=True)):
        isotopologue = Isotopologue(
            form["name"], form["mass_u"], fit_series(partial(partition_sum, form, lines))
        )
        isotopologues.append(isotopologue)
        intensity, cold = (
            form["abundance"] * _intensity(lines, isotopologue, temperature)
            for temperature in (REFERENCE_TEMPERATURE, _PRUNING_TEMPERATURE)
        )
        width = np.interp(lines.rotation, form["width_at_j"], form["width"])
        index_column = np.full(len(width), index)
        columns.append([lines.position, intensity, lines.lower_energy, width, index_column, cold])
    position, intensity, lower_energy, width, index_column, cold = np.hstack(columns)

    molecule = forms[0]
    origins = np.array([band["origin"] for band in molecule.get("bands", [{"origin": 0.0}])])
    band = np.abs(position[:, None] - origins).argmin(axis=1)
    kept = np.zeros(len(position), bool)
    for members in (np.flatnonzero(band == number) for number in range(len(origins))):
        rising = members[np.argsort(cold[members], kind="stable")]
        kept[rising] = np.cumsum(cold[rising]) > molecule["dropped_share"] * cold[members].sum()
    return LineList(
        gas,
        position[kept],
        intensity[kept],
        lower_energy[kept],
        width[kept],
        width_exponent=molecule["width_exponent"],
        shift=np.zeros(1),
        isotopologue=index_column[kept],
        isotopologues=tuple(isotopologues),
        source=molecule["label"],
    )


def _intensity(lines: Transitions, isotopologue: Isotopologue, temperature: float) -> Array:
    coldness = -SECOND_RADIATION_CONSTANT / temperature
    population = np.exp(coldness * lines.lower_energy) / isotopologue.partition_sum(temperature)
    return (
        INTENSITY_PER_DEBYE_SQUARED
        * lines.position
        * lines.strength
        * population
        * -np.expm1(coldness * lines.position)
    )


def rotor_energy(form: Constants, j: Any) -> Array:
    """B J(J+1) with its centrifugal terms, in cm-1."""
    squared = j * (j + 1.0)
    return squared * (form["B"] - squared * (form["D"] - squared * form.get("H", 0.0)))
