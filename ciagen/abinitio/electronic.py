"""Counterpoise-corrected energies and dipoles of two closed-shell molecules, with PySCF."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pyscf import cc, df, gto, lib, scf
from pyscf.data import elements

from ciagen.abinitio.mp2 import relaxed_mp2
from ciagen.common.errors import InputError, unknown_name
from ciagen.pair.units import HARTREE

Atoms = Sequence[tuple[str, Sequence[float]]]

METHODS = ("mp2", "ccsd(t)")
# Diffuse functions between the molecules, which recover the dispersion that a small basis misses.
_BOND_EXPONENTS = {0: (0.9, 0.3, 0.1), 1: (0.9, 0.3, 0.1), 2: (0.6, 0.2)}
_BOND_SHELLS = [
    [rank, [exponent, 1.0]] for rank, exponents in _BOND_EXPONENTS.items() for exponent in exponents
]


@dataclass(frozen=True)
class Level:
    """A frozen-core level of theory. ``mp2`` gives energies and dipoles; ``ccsd(t)`` energies alone."""

    method: str = "mp2"
    basis: str = "aug-cc-pvtz"
    bond_functions: bool = False

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(unknown_name("method", self.method, METHODS))

    @property
    def gives_dipoles(self) -> bool:
        return self.method == "mp2"


def build_molecule(centres: Atoms, level: Level, bond: np.ndarray | None = None) -> gto.Mole:
    """PySCF's molecule, from positions in bohr, with bond functions at ``bond``."""
    basis: dict[str, Any] = {symbol: level.basis for symbol, _ in centres}
    if bond is not None:
        centres, basis["X"] = [*centres, ("X", tuple(bond))], _BOND_SHELLS
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return gto.M(atom=list(centres), basis=basis, unit="bohr", verbose=0)
    except (RuntimeError, KeyError) as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"PySCF cannot set up these atoms in the basis {level.basis!r} ({reason}). "
            "Use closed-shell molecules and a basis such as aug-cc-pvtz."
        ) from None


class Solver:
    """Solves any set of nuclei in one fixed basis, whose two-electron integrals are computed once."""

    def __init__(self, molecule: gto.Mole, level: Level) -> None:
        self.level = level
        if level.gives_dipoles:
            self._fitting = df.DF(molecule, _auxiliary_basis(molecule, level)).build()
            self._factors = np.concatenate([lib.unpack_tril(block) for block in self._fitting.loop()])
        else:
            self._repulsion = molecule.intor("int2e", aosym="s8")

    def solve(
        self, molecule: gto.Mole, guess: np.ndarray | None = None, perturbation: np.ndarray | float = 0.0
    ) -> tuple[float, np.ndarray | None, np.ndarray]:
        """The energy in hartree, the correlated density (mp2 only) and the Hartree-Fock density.

        ``perturbation`` is added to the one-electron Hamiltonian.
        """
        mean_field = scf.RHF(molecule)
        if self.level.gives_dipoles:
            mean_field = mean_field.density_fit(with_df=self._fitting)
        else:
            mean_field._eri = self._repulsion
        core = mean_field.get_hcore() + perturbation
        mean_field.get_hcore = lambda *_: core
        mean_field.chkfile, mean_field.conv_tol, mean_field.conv_tol_grad = None, 1e-10, 1e-6
        mean_field.kernel(dm0=guess)
        if not mean_field.converged:
            raise ArithmeticError("the Hartree-Fock equations did not converge")
        frozen = int(elements.chemcore(molecule))
        if self.level.gives_dipoles:
            correlation, density = relaxed_mp2(
                self._factors, mean_field.mo_coeff, mean_field.mo_energy, molecule.nelectron // 2, frozen
            )
        else:
            correlation, density = _coupled_cluster(mean_field, frozen), None
        return mean_field.e_tot + correlation, density, mean_field.make_rdm1()


def _auxiliary_basis(molecule: gto.Mole, level: Level) -> dict[str, Any]:
    """The basis's own fitting set where PySCF has one, and an even-tempered one elsewhere."""
    chosen = dict(df.aug_etb(molecule))
    for symbol in set(chosen) - {"X"}:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                chosen[symbol] = gto.basis.load(f"{level.basis}-jkfit", symbol)
        except (RuntimeError, KeyError):
            continue
    return chosen


def _coupled_cluster(mean_field: Any, frozen: int) -> float:
    cluster = cc.CCSD(mean_field, frozen=frozen)
    cluster.conv_tol, cluster.conv_tol_normt, cluster.async_io, cluster.incore_complete = (
        3e-8,
        1e-4,
        False,
        True,
    )
    integrals = cluster.ao2mo()
    cluster.kernel(eris=integrals)
    if not cluster.converged:
        raise ArithmeticError("the coupled-cluster equations did not converge")
    triples = cluster.ccsd_t(eris=integrals) if cluster.nocc > 1 else 0.0
    return float(cluster.e_corr + triples)


def interaction(
    first: Atoms, second: Atoms, level: Level, field: Sequence[float] = (0, 0, 0)
) -> tuple[float, np.ndarray | None]:
    """The interaction energy (cm-1) and induced dipole (e bohr), each molecule taken in the pair's basis.

    The energy falls with a uniform ``field`` (atomic units) by the induced dipole, whatever the method.
    """

    def ghosts(atoms: Atoms) -> Atoms:
        return [(f"ghost-{symbol}", place) for symbol, place in atoms]

    middle = np.mean([np.mean([place for _, place in atoms], axis=0) for atoms in (first, second)], axis=0)
    bond = middle if level.bond_functions else None
    pair = build_molecule([*first, *second], level, bond)
    position = pair.intor("int1e_r")
    solve = partial(Solver(pair, level).solve, perturbation=np.tensordot(field, position, 1))
    energy_1, density_1, guess_1 = solve(build_molecule([*first, *ghosts(second)], level, bond))
    energy_2, density_2, guess_2 = solve(build_molecule([*ghosts(first), *second], level, bond))
    energy, density, _ = solve(pair, guess_1 + guess_2)
    binding = (energy - energy_1 - energy_2) * HARTREE
    if density is None or density_1 is None or density_2 is None:
        return binding, None
    return binding, -np.tensordot(position, density - density_1 - density_2, 2)
