"""The multipoles and polarisabilities of single molecules at the MP2 level."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from ciagen.abinitio.electronic import Level, Solver, build_molecule
from ciagen.common.files import PathLike, atomic_path, version
from ciagen.pair.molecules import CUBE_AXES, FORMAT_VERSION, Molecule

_FIELD = 1e-3  # atomic units; hyperpolarisabilities then add about 1e-5 of the response
_X, _Y, _Z = range(3)


def computed_molecule(molecule: Molecule, basis: str) -> Molecule:
    """The molecule with every electric property replaced by its MP2 value in ``basis``."""
    positions = molecule.positions
    if molecule.shape in CUBE_AXES:
        positions = positions @ np.linalg.lstsq(molecule.axes, CUBE_AXES[molecule.shape])[0]
    level = Level("mp2", basis)
    system = build_molecule(
        [(atom[0], tuple(at)) for atom, at in zip(molecule.atoms, positions, strict=True)], level
    )
    solver, size = Solver(system, level), system.nao
    operators = {rank: system.intor("int1e_" + "r" * rank).reshape(-1, size, size) for rank in range(1, 5)}

    def moments(field: np.ndarray) -> dict[int, np.ndarray]:
        """The charge distribution's Cartesian moments, with their traces."""
        density = np.asarray(solver.solve(system, perturbation=np.tensordot(field, operators[1], 1))[1])
        nuclei, found = system.atom_charges()[:, None].astype(float), {}
        for rank, operator in operators.items():
            nuclei = (nuclei[:, :, None] * positions[:, None, :]).reshape(len(positions), -1)
            found[rank] = (nuclei.sum(axis=0) - np.tensordot(operator, density, 2)).reshape((3,) * rank)
        return found

    def response(axis: int) -> dict[int, np.ndarray]:
        along, against = (moments(sign * _FIELD * np.eye(3)[axis]) for sign in (1, -1))
        return {rank: (along[rank] - against[rank]) / (2 * _FIELD) for rank in along}

    permanent, by_z = moments(np.zeros(3)), response(_Z)
    values: dict[str, Any] = {"polarizability": by_z[1][_Z]}
    if molecule.shape != "atom":
        values["hexadecapole"] = _axial(permanent[4], _Z)
        values["dipole_octupole_polarizability"] = [_axial(by_z[3], _Z)]
    if molecule.shape == "tetrahedral":
        values["octupole"] = 2.5 * permanent[3][_X, _Y, _Z]
        values["dipole_quadrupole_polarizability"] = 1.5 * by_z[2][_X, _Y]
    if molecule.shape == "linear":
        by_x = response(_X)
        values["polarizability"] = (by_z[1][_Z] + 2 * by_x[1][_X]) / 3
        values["polarizability_anisotropy"] = by_z[1][_Z] - by_x[1][_X]
        values["quadrupole"] = _axial(permanent[2], _Z)
        values["dipole_octupole_polarizability"].append(_axial(by_x[3], _X))
        if not molecule.is_centrosymmetric:
            values |= {"dipole": permanent[1][_Z], "octupole": _axial(permanent[3], _Z)}
    frame = molecule.model_dump(include={"name", "shape", "mass_u", "rotational_constant_cm1", "atoms"})
    return Molecule(**frame, **{key: np.round(value, 5).tolist() for key, value in values.items()})


def _axial(moment: np.ndarray, axis: int) -> float:
    """The traceless component along one axis: the mean of r^l P_l(cos theta), for l from 2 to 4."""
    rank, trace = moment.ndim, np.trace(moment)
    along, mixed = moment[(axis,) * rank], trace[(axis,) * (rank - 2)]
    if rank == 4:
        return float(35 * along - 30 * mixed + 3 * np.trace(trace)) / 8
    return float((2 * rank - 1) * along - (2 * rank - 3) * mixed) / 2


def write_molecules(molecules: Iterable[Molecule], path: PathLike, command: str) -> None:
    """Write a file that ``--molecules`` accepts."""
    lines = [
        f"# Frozen-core MP2 properties in atomic units, computed with PySCF by titanrt {version()}",
        f"# command: {command}",
        f"format_version = {FORMAT_VERSION}",
    ]
    for molecule in molecules:
        content = molecule.model_dump(exclude_defaults=True, exclude={"name", "sources"})
        lines += [
            "",
            f"[{molecule.name}]",
            *(f"{key} = {json.dumps(value)}" for key, value in content.items()),
        ]
    with atomic_path(path) as partial:
        partial.write_text("\n".join([*lines, ""]), encoding="utf-8")
