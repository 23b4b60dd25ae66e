"""Perpendicular bands of a symmetric top, or of a linear molecule as a top that has only k = 0.

A hot band is a displaced copy of its cold band, with the harmonic oscillator's strength. The sum over
all of them is then the band strength at every temperature.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import constants

from ciagen.common.arrays import Array
from titanrt.opacity.lines.catalogue.transitions import (
    INTENSITY_PER_DEBYE_SQUARED,
    Constants,
    Transitions,
    rotor_energy,
)

_HIGHEST_J, _HIGHEST_K = 180, 28
_HIGHEST_HOT_STATE = 1150.0  # cm-1
_HIGHEST_LOWER_LEVEL = 1700.0  # cm-1


def bending_transitions(form: Constants, intensities: list[float]) -> Transitions:
    """``intensities`` are those of the degenerate modes in km/mol, in ascending order of wavenumber."""
    highest_k = _HIGHEST_K if "A" in form else 0
    j, k = (grid.ravel() for grid in np.mgrid[: _HIGHEST_J + 1, -highest_k : highest_k + 1])
    j, k = j[abs(k) <= j], k[abs(k) <= j]
    energy = _top_energy(form, j, k)
    spin = np.where(k % 3 == 0, 4.0, 2.0) if "A" in form else np.where(j % 2, 3.0, 1.0)
    # In an excited bend of a linear molecule each J has a level of either parity, so the alternation goes.
    hot_spin = spin if "A" in form else np.full(len(j), 2.0)

    columns = []
    for band in form["bands"]:
        intensity = intensities[band["computed_mode"]] * 1e5 / constants.N_A  # cm per molecule
        moment_squared = intensity / (INTENSITY_PER_DEBYE_SQUARED * band["origin"])
        branches = [_branch(form, band, j, k, change) for change in (-1, 0, 1)]
        for vibration, factor, displacement in _lower_states(form, band):
            for (upper, share), change in zip(branches, (-1, 0, 1), strict=True):
                strength = moment_squared * factor * share * (hot_spin if vibration else spin)
                kept = (share > 0) & (vibration + energy < _HIGHEST_LOWER_LEVEL)
                line = [upper - energy + displacement, vibration + energy, strength, j + max(change, 0)]
                columns.append(np.array(line)[:, kept])
    position, lower_energy, strength, rotation = np.hstack(columns)
    return Transitions(position, lower_energy, strength, rotation, energy, spin * (2 * j + 1))


def _top_energy(form: Constants, j: Array, k: Array) -> Array:
    axial = form.get("A", 0.0) - form["B"] - form.get("DJK", 0.0) * j * (j + 1) - form.get("DK", 0.0) * k**2
    return rotor_energy(form, j) + axial * k**2


def _branch(form: Constants, band: Constants, j: Array, k: Array, change: int) -> tuple[Array, Array]:
    """Upper energies and Hönl-London factors for k -> k + 1, which coincides with -k -> -k - 1."""
    upper_j, upper_k = j + change, k + 1
    upper = (
        band["origin"] + _top_energy(form | band, upper_j, upper_k) - 2 * band.get("A_zeta", 0.0) * upper_k
    )
    # Where k = l, the Q branch ends on the upper member of an l doublet and the others on the lower.
    upper += (k == 0) * (-0.5 if change else 0.5) * band["q"] * upper_j * (upper_j + 1)
    above_zero = np.maximum(j, 1)
    share = {
        1: (j + k + 1) * (j + k + 2) / (j + 1),
        0: (j + k + 1) * (j - k) * (2 * j + 1) / (above_zero * (j + 1)),
        -1: (j - k - 1) * (j - k) / above_zero,
    }[change]
    return upper, share / 2


def _lower_states(form: Constants, band: Constants) -> Iterator[tuple[float, float, float]]:
    """Each vibrational state's energy, its band's strength against the cold band's, and its displacement."""
    modes = [
        (wavenumber, degeneracy)
        for wavenumber, degeneracy in form["vibrations"]
        if wavenumber < _HIGHEST_HOT_STATE
    ]
    for quanta in itertools.product(
        *(range(int(_HIGHEST_HOT_STATE / wavenumber) + 1) for wavenumber, _ in modes)
    ):
        energy = sum(count * wavenumber for count, (wavenumber, _) in zip(quanta, modes, strict=True))
        if energy < _HIGHEST_HOT_STATE:
            states = np.prod(
                [
                    (count + 1) ** (degeneracy - 1)
                    for count, (_, degeneracy) in zip(quanta, modes, strict=True)
                ]
            )
            yield energy, states * (quanta[band["mode"]] + 2) / 2, form["hot_band_displacement"] * energy
