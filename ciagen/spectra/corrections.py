"""From the classical spectral function to absorption, with the quantum corrections.

A spectral function S is given on an even grid from zero, in bohr^3 (e bohr)^2 per cm-1, along the last axis.
Its integral over positive and negative wavenumbers is V <mu^2>.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import j1

from ciagen.common.arrays import Array
from ciagen.common.jit.kernel import kernel
from ciagen.pair.units import ABSORPTION_PREFACTOR, BOLTZMANN

# The time shift of the two Egelstaff-type corrections, in units of hbar / kT.
TIME_SHIFTS = {"frommhold": 2**-0.5, "egelstaff": 0.5}
CORRECTIONS = ("classical", "schofield", *TIME_SHIFTS)
# The weights of Finenko et al. 2022, which they fitted to Cassini spectra for CH4-N2.
SEMI_EMPIRICAL = {"schofield": 0.35, "frommhold": 0.65}
# Gregory's weights at an integral's lower end. The trapezoid's error would show in a cold wing.
_END_WEIGHTS = (3 / 8, 7 / 6, 23 / 24)
_BESSEL_POINTS = 2**15


def trapezoid_weights(wavenumber: Array) -> Array:
    weights = np.full(len(wavenumber), wavenumber[1] - wavenumber[0])
    weights[[0, -1]] /= 2
    return weights


@kernel
def _tail_kernel(scaled: Array, at: NDArray[np.intp], bessel: Array) -> Array:
    """J1(y) / y above each point, from a table in whose steps the wavenumbers are ``scaled``."""
    out = np.zeros((len(at), len(scaled)))
    for row, start in enumerate(at):
        above, values = scaled[start:], out[row, start:]
        for k in range(len(above)):
            place = np.sqrt(above[k] ** 2 - above[0] ** 2)
            below = np.uint32(place)
            values[k] = bessel[below] + (place - below) * (bessel[below + np.uint32(1)] - bessel[below])
        for k in range(min(len(values), len(_END_WEIGHTS))):
            values[k] *= _END_WEIGHTS[k]
    return out


def time_shifted(wavenumber: Array, spectral: Array, shift: float, at: NDArray[np.intp]) -> Array:
    """C(0) / C(s) times the transform of C(sqrt(t^2 + s^2)), at the indices ``at``; s is per cm-1.

    The transform of cos(w' sqrt(t^2 + s^2)) is a spike at w' and a Bessel tail below it. In frequency,
    each point depends only on higher ones, so the peak's rounding errors cannot swamp a wing that is
    a billion times weaker.
    """
    weights = trapezoid_weights(wavenumber)
    tail = np.empty((*spectral.shape[:-1], len(at)))
    arguments = np.linspace(1e-9, 1.001 * shift * wavenumber[-1], _BESSEL_POINTS)
    bessel, scaled = j1(arguments) / arguments, shift * wavenumber / (arguments[1] - arguments[0])
    weighted = spectral * (shift**2 * wavenumber * weights)
    for block in np.array_split(np.arange(len(at)), len(at) // 64 + 1):
        first = at[block].min()
        tail[..., block] = weighted[..., first:] @ _tail_kernel(scaled[first:], at[block] - first, bessel).T
    rescaling = (spectral @ weights) / (spectral @ (weights * np.cos(shift * wavenumber)))
    return (spectral[..., at] - tail) * rescaling[..., None]


def absorption(
    wavenumber: Array, spectral: Array, temperature: float, correction: str, at: NDArray[np.intp]
) -> Array:
    """The binary absorption coefficient in cm5 molecule-2 at the grid indices ``at``."""
    if correction == "semi-empirical":
        parts = [w * absorption(wavenumber, spectral, temperature, c, at) for c, w in SEMI_EMPIRICAL.items()]
        return np.sum(parts, axis=0)
    kt = BOLTZMANN * temperature
    x = wavenumber[at] / kt
    if correction in TIME_SHIFTS:
        profile = time_shifted(wavenumber, spectral, TIME_SHIFTS[correction] / kt, at)
    else:
        profile = spectral[..., at]
    balance = 1.0 if correction == "classical" else np.exp(x / 2)
    return ABSORPTION_PREFACTOR * wavenumber[at] * -np.expm1(-x) * balance * profile
