"""The classical limit of the translational profiles, by quadrature over orbits, and so with no noise.

An orbit on an isotropic potential is fixed by its least distance and its speed there, whether it is bound,
trapped behind the centrifugal barrier or free. A closed one has lines at the harmonics of its period.
A free one is given a period too, long enough for its lines to merge.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import fft

from ciagen.common.arrays import Array
from ciagen.common.jit.kernel import kernel
from ciagen.pair.units import HBAR
from ciagen.spectra.quantum.angular import planar_shares
from ciagen.spectra.quantum.translation import Collision, add_lines, completed

_DISTANCES, _SPEEDS = 56, 20
_HIGHEST_ENERGY = 16.0  # in kT; head-on collisions go higher by the widest shift, for the sake of the wing
_SUBSTEPS = 8
_MOST_SAMPLES = 2**14
_LINE_SPACING = 2.5  # of a free orbit, in steps of the profile


@kernel
def _half_orbit(
    knots: Any, force: Any, closest: float, spin: float, interval: float, reach: float, out: Any
) -> float:
    """Fill ``out`` with distance and angle from the least distance on, and give the time of the greatest.

    ``force`` is a spline's coefficients per unit mass, on even knots. The time is negative if the pair leaves
    instead, and zero if ``out`` is full first. With an infinite ``reach``, all of ``out`` is filled.
    """
    distance, speed, angle, step = closest, 0.0, 0.0, interval / _SUBSTEPS
    for sample in range(out.shape[1]):
        out[0, sample], out[1, sample] = distance, angle
        if distance > reach:
            return -sample * interval
        for substep in range(_SUBSTEPS):
            distance += 0.5 * step * speed
            knot = min(max(int((distance - knots[0]) / (knots[1] - knots[0])), 0), len(knots) - 2)
            offset = distance - knots[knot]
            push = (
                (force[0, knot] * offset + force[1, knot]) * offset + force[2, knot] + spin**2 / distance**3
            )
            if speed > 0 >= speed + step * push and reach < np.inf:
                return sample * interval + substep * step - speed / push
            speed += step * push
            angle += step * spin / distance**2
            distance += 0.5 * step * speed
    return 0.0


def _starts(collision: Collision) -> Array:
    """Rows of least distance, angular momentum per unit mass, and passages per ps and unit density."""
    potential, mass, thermal = collision.potential, collision.mass, collision.thermal
    fine = np.arange(potential.x[0], collision.reach, 0.01)
    inner = fine[np.argmax(potential(fine) < _HIGHEST_ENERGY * thermal + collision.step * collision.shifts)]
    # The points crowd at the wall, where the Boltzmann factor changes fastest.
    scale, share = 0.7, (np.arange(_DISTANCES)[:, None] + 0.5) / _DISTANCES
    span = math.log1p((collision.reach - inner) / scale)
    distance = inner + scale * np.expm1(span * share)
    width = (distance - inner + scale) * span / _DISTANCES
    # Below the energy of a circular orbit, the distance would be the greatest and not the least.
    circular = distance * potential(distance, 1) / 2
    slowest = np.sqrt(2 * np.maximum(circular, 0) / mass)
    fastest = np.sqrt(slowest**2 + 2 * _HIGHEST_ENERGY * thermal / mass)
    nodes, weights = np.polynomial.legendre.leggauss(_SPEEDS)
    speed = slowest + (fastest - slowest) * (nodes + 1) / 2
    kinetic = mass * speed**2 / 2
    rate = (
        8
        * np.pi**2
        * distance
        * speed
        * 2
        * (kinetic - circular)
        / mass
        * (mass / (2 * np.pi * thermal)) ** 1.5
    )
    rate *= np.exp(-(kinetic + potential(distance)) / thermal) * width * weights * (fastest - slowest) / 2
    return np.stack(np.broadcast_arrays(distance, distance * speed, rate), axis=-1).reshape(-1, 3)


def classical_profiles(collision: Collision) -> Array:
    """What :func:`ciagen.spectra.quantum.translation.quantum_profiles` tends to as hbar tends to zero."""
    top, size, reach = collision.highest_rank, collision.basis_size, collision.reach
    knots, force = collision.potential.x, -collision.potential.derivative().c / collision.mass
    interval = (
        np.pi * HBAR / (1.3 * max(collision.step * collision.shifts, 50 * math.sqrt(collision.temperature)))
    )
    fewest = math.ceil(np.pi * HBAR / (_LINE_SPACING * collision.step * interval))
    path, multiples = np.empty((2, _MOST_SAMPLES)), np.arange(top + 1)[:, None]
    sums = np.zeros((top + 1, collision.shifts + 1, size * (size + 1) // 2))
    for closest, spin, rate in _starts(collision):
        time = _half_orbit(knots, force, closest, spin, interval, reach, path)
        if time > 0:
            # Run it again with a step that divides the half period.
            count = fft.next_fast_len(max(math.ceil(time / interval), 8), real=True)
            if count >= _MOST_SAMPLES:
                continue
            step = time / count
            _half_orbit(knots, force, closest, spin, step, np.inf, path[:, : count + 1])
            distance, angle = path[:, : count + 1]
            precession = angle[-1] / time
        elif time < 0:
            distance, angle = path[:, : round(-time / interval)]
            count, step, precession = fft.next_fast_len(max(len(angle), fewest), real=True), interval, 0.0
        else:
            continue
        turning = np.exp(1j * multiples * (angle - precession * step * np.arange(len(angle))))
        amplitudes = fft.hfft(turning[:, :, None] * collision.basis(distance), 2 * count, axis=1)
        shifts = HBAR * np.abs(2 * np.pi * fft.fftfreq(2 * count, step) + multiples * precession)
        weights = np.full(2 * count, rate * step / (4 * count))
        for m in range(top + 1):
            add_lines(shifts[m] / collision.step, weights, amplitudes[m], sums[m])
    shares = np.zeros((top + 1, top + 1))
    for rank in range(top + 1):
        np.add.at(shares[rank], np.abs(np.arange(-rank, rank + 1)), planar_shares(rank))
    return completed(np.tensordot(shares, sums, 1), collision.step)
