"""The engine's units (bohr, picosecond, cm-1 of energy, e bohr) and constants in them, from CODATA."""

import math

from scipy import constants

_JOULE_PER_CM1 = constants.h * constants.c * 100
_BOHR_M = constants.value("Bohr radius")

BOHR_CM = _BOHR_M * 100
HARTREE = constants.value("Hartree energy") / _JOULE_PER_CM1
BOLTZMANN = constants.k / _JOULE_PER_CM1
HBAR = constants.hbar / _JOULE_PER_CM1 * 1e12
DALTON = constants.atomic_mass * (_BOHR_M * 1e12) ** 2 / _JOULE_PER_CM1
LIGHT_CM_PER_PS = constants.c * 1e-10
LOSCHMIDT_CM3 = constants.value("Loschmidt constant (273.15 K, 101.325 kPa)") * 1e-6

# Turns nu (1 - exp(-x)) S, with S in bohr^3 (e bohr)^2 per cm-1, into cm5 molecule-2.
ABSORPTION_PREFACTOR = 4 * math.pi**2 / 3 * constants.fine_structure * BOHR_CM**5
