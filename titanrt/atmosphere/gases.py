"""The names and masses of gases."""

from __future__ import annotations

import re

_ATOMIC_WEIGHTS = {
    **{"H": 1.008, "D": 2.014, "He": 4.0026, "C": 12.011, "N": 14.007, "O": 15.999},
    **{"Ne": 20.180, "P": 30.974, "S": 32.06, "Cl": 35.45, "Ar": 39.95},
}
_ATOM = re.compile(rf"({'|'.join(sorted(_ATOMIC_WEIGHTS, key=len, reverse=True))})(\d*)", re.IGNORECASE)


def canonical_gas(name: str) -> str:
    """A formula in its usual letter case: ``ch4`` is ``CH4``. Any other name is kept."""
    name = name.strip()
    return name if _ATOM.sub("", name) else _ATOM.sub(lambda atom: atom[0].capitalize(), name)


def molar_mass(gas: str) -> float | None:
    """In kg/mol, from the formula; None if the name is not one."""
    if _ATOM.sub("", gas):
        return None
    return 1e-3 * sum(_ATOMIC_WEIGHTS[atom.capitalize()] * int(n or 1) for atom, n in _ATOM.findall(gas))
