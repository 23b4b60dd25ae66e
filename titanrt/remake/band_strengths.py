"""Compute the strengths of the bending bands of C4H2 and CH3C2H with PySCF.

    python -m titanrt.remake.band_strengths data/lines/band_strengths.toml

Double-harmonic approximation. Both molecules have at least C3v symmetry, so the geometry is relaxed in
the totally symmetric coordinates and only one component of the degenerate ones is displaced.
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass

import numpy as np
from scipy import constants, linalg, optimize
from scipy.spatial.transform import Rotation

from ciagen.common.arrays import Array
from ciagen.common.files import atomic_path, check_writable, version

FUNCTIONAL = "b3lyp"
BASIS = "def2-tzvpd"
STEP = 0.02  # bohr
MASSES = {"H": 1.00782503, "C": 12.0}

_BOHR = constants.value("Bohr radius")
_HARTREE = constants.value("Hartree energy")
_CM1_PER_ROOT_CURVATURE = np.sqrt(_HARTREE / constants.u) / _BOHR / (200 * np.pi * constants.c)
_KM_PER_MOL = constants.N_A * constants.e**2 / (12e3 * constants.epsilon_0 * constants.c**2 * constants.u)

_TURNS = Rotation.from_rotvec(np.outer([0, 1, 2], [0, 0, 2 * np.pi / 3])).as_matrix()
_C3V = [*_TURNS, *(_TURNS @ np.diag([1.0, -1.0, 1.0]))]

# Starting geometries in bohr, along z.
MOLECULES = {
    "C4H2": ("HCCCCH", np.outer([-5.57, -3.565, -1.29, 1.29, 3.565, 5.57], [0, 0, 1.0])),
    "CH3C2H": (
        "HCCCHHH",
        np.vstack([np.outer([-7.02, -5.015, -2.75, 0], [0, 0, 1.0]), _TURNS @ [1.93, 0, 0.735]]),
    ),
}


@dataclass(frozen=True)
class DegenerateModes:
    wavenumber: Array  # cm-1, harmonic
    intensity: Array  # km/mol, both components together
    zeta: Array  # Coriolis coupling about the axis


def degenerate_modes(atoms: str, start: Array, basis: str = BASIS) -> DegenerateModes:
    """The doubly degenerate vibrations of a molecule with a threefold axis along z."""
    surface = _Surface(atoms, basis)
    symmetric = linalg.orth(_projector(start, [1 / 6] * 6), rcond=1e-6)

    def energy_and_slope(shift: Array) -> tuple[float, Array]:
        energy, gradient, _ = surface.at(start.ravel() + symmetric @ shift)
        return energy, symmetric.T @ gradient

    relaxed = optimize.minimize(
        energy_and_slope, np.zeros(symmetric.shape[1]), jac=True, options={"gtol": 4e-4}
    )
    geometry = start.ravel() + symmetric @ relaxed.x

    sideways = linalg.orth(_projector(start, [turn[0, 0] / 3 for turn in _C3V]), rcond=1e-6)
    _, rest_gradient, rest_dipole = surface.at(geometry)
    moved = [surface.at(geometry + STEP * direction) for direction in sideways.T]
    hessian = np.array([sideways.T @ (gradient - rest_gradient) for _, gradient, _ in moved]) / STEP
    dipole_slope = np.array([dipole[0] - rest_dipole[0] for _, _, dipole in moved]) / STEP

    mass = np.repeat([MASSES[atom] for atom in atoms], 3)
    positions = geometry.reshape(-1, 3)
    rigid = np.array([np.tile([1.0, 0, 0], len(atoms)), np.cross([0, 1.0, 0], positions).ravel()])
    internal = linalg.null_space(rigid * mass @ sideways)
    kinetic = internal.T @ (sideways.T * mass) @ sideways @ internal
    curvature, vectors = linalg.eigh(internal.T @ (hessian + hessian.T) @ internal / 2, kinetic)

    along_x = sideways @ internal @ vectors
    along_y = _projector(start, [turn[1, 0] / 3 for turn in _C3V]) @ along_x
    zeta = (mass[::3, None] * (along_x[0::3] * along_y[1::3] - along_x[1::3] * along_y[0::3])).sum(axis=0)
    intensity = 2 * _KM_PER_MOL * (dipole_slope @ internal @ vectors) ** 2
    return DegenerateModes(_CM1_PER_ROOT_CURVATURE * np.sqrt(curvature), intensity, zeta)


def _projector(positions: Array, coefficients: list[float]) -> Array:
    """A weighted sum of the operations of C3v, acting on the displacements of all atoms."""
    total = np.zeros((positions.size, positions.size))
    for coefficient, operation in zip(coefficients, _C3V, strict=True):
        lands_on = np.linalg.norm(positions[:, None] - positions @ operation.T, axis=2) < 1e-6
        total += coefficient * np.kron(lands_on, operation)
    return total


class _Surface:
    """Energy, gradient and dipole in atomic units, each calculation starting from the last one's density."""

    def __init__(self, atoms: str, basis: str) -> None:
        self.atoms, self.basis, self.density = atoms, basis, None

    def at(self, geometry: Array) -> tuple[float, Array, Array]:
        from pyscf import gto

        placed = list(zip(self.atoms, geometry.reshape(-1, 3), strict=True))
        molecule = gto.M(atom=placed, unit="bohr", basis=self.basis, verbose=0)
        field = molecule.RKS(xc=FUNCTIONAL).density_fit().run(self.density, conv_tol=1e-10)
        if not field.converged:
            raise RuntimeError(f"the self-consistent field of {self.atoms} did not converge")
        self.density = field.make_rdm1()
        gradient = field.Gradients().set(grid_response=True).kernel()
        return field.e_tot, gradient.ravel(), field.dip_moment(unit="au", verbose=0)


def main() -> None:
    parser = argparse.ArgumentParser(description="Compute the bending band strengths of C4H2 and CH3C2H.")
    parser.add_argument("out")
    out = parser.parse_args().out
    check_writable(out)
    text = [
        "# Computed, not measured: the degenerate modes in the double-harmonic approximation. "
        "No random numbers.",
        f'command = "python -m {__spec__.name} data/lines/band_strengths.toml"',
        f'version = "{version()}"',
        f'method = "{FUNCTIONAL}/{BASIS}, PySCF"',
    ]
    for gas, (atoms, start) in MOLECULES.items():
        modes = degenerate_modes(atoms, start)
        text += [
            f"\n[{gas}]",
            f"harmonic_wavenumber_cm1 = {modes.wavenumber.round(1).tolist()}",
            f"intensity_km_per_mol = {modes.intensity.round(2).tolist()}",
            f"zeta = {modes.zeta.round(4).tolist()}",
        ]
        print(*text[-4:], sep="\n", flush=True)
    with atomic_path(out) as partial:
        partial.write_text("\n".join(text) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
