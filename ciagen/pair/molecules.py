"""Rigid molecules: shape, inertia and electric properties, built in or from a user's TOML file."""

from __future__ import annotations

from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator
from scipy.spatial.transform import Rotation

from ciagen.common.errors import InputError, unknown_name
from ciagen.common.files import PathLike, data_path
from ciagen.common.text.headings import report_unused
from ciagen.common.text.settings import check_format_version, read_toml, validate
from ciagen.pair.units import DALTON, HBAR

FORMAT_VERSION = 1

# The frame in which a spherical top's tensor components are quoted.
CUBE_AXES = {
    "tetrahedral": np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3),
    "octahedral": np.eye(3),
}

# Each electric constant, and the rank of the harmonic that the molecule's symmetry has to allow for it.
_CONSTANT_RANKS = {
    "polarizability": 0,
    "polarizability_anisotropy": 2,
    "dipole": 1,
    "quadrupole": 2,
    "octupole": 3,
    "hexadecapole": 4,
    "dipole_quadrupole_polarizability": 3,
    "dipole_octupole_polarizability": 4,
}


class Molecule(BaseModel):
    """An atom, linear molecule or spherical top. Electric properties are Buckingham's, in atomic units."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: str = Field(pattern=r"^[A-Za-z][A-Za-z0-9]{0,8}$")
    shape: Literal["atom", "linear", "tetrahedral", "octahedral"]
    mass_u: float = Field(gt=0)
    rotational_constant_cm1: float = Field(default=0.0, ge=0)
    atoms: tuple[tuple[str, float, float, float], ...] = Field(min_length=1)
    polarizability: float = 0.0
    polarizability_anisotropy: float = 0.0
    dipole: float = 0.0
    quadrupole: float = 0.0
    octupole: float = 0.0
    hexadecapole: float = 0.0
    dipole_quadrupole_polarizability: float = 0.0
    dipole_octupole_polarizability: tuple[float, ...] = ()
    sources: dict[str, str] = {}

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.shape != "atom" and self.rotational_constant_cm1 == 0:
            raise ValueError("a molecule that rotates needs rotational_constant_cm1")
        if self.shape == "linear" and np.abs(self.positions[:, :2]).max() > 1e-6:
            raise ValueError("the atoms of a linear molecule must lie on the z axis")
        if self.shape in CUBE_AXES:
            axes, ideal = self.axes, CUBE_AXES[self.shape]
            if axes.shape != ideal.shape or not np.allclose(axes @ axes.T, ideal @ ideal.T, atol=1e-4):
                raise ValueError(f"the outermost atoms do not form a {self.shape} figure about the origin")
        if self.is_centrosymmetric and (self.dipole or self.octupole):
            raise ValueError("a molecule with a centre of symmetry has no dipole or octupole")
        return self

    @property
    def positions(self) -> NDArray[np.float64]:
        """Where the atoms are, in bohr from the centre of mass."""
        return np.array([atom[1:] for atom in self.atoms], dtype=float)

    @property
    def is_centrosymmetric(self) -> bool:
        inverted = {(element, *np.round([-x, -y, -z], 4)) for element, x, y, z in self.atoms}
        return inverted == {(element, *np.round([x, y, z], 4)) for element, x, y, z in self.atoms}

    @property
    def axes(self) -> NDArray[np.float64]:
        """Unit vectors, equivalent by symmetry, that fix the orientation. An atom has one that is ignored."""
        if self.shape not in CUBE_AXES:
            return np.array([[0.0, 0.0, 1.0]])
        lengths = np.linalg.norm(self.positions, axis=1)
        axes: list[NDArray[np.float64]] = []
        for position, length in zip(self.positions, lengths, strict=True):
            if length > 0.999 * lengths.max() and all(position @ axis > -0.999 * length for axis in axes):
                axes.append(position / length)
        return np.array(axes)

    @property
    def rotational_freedoms(self) -> int:
        return {"atom": 0, "linear": 2}.get(self.shape, 3)

    @property
    def inverse_inertia(self) -> float:
        """In the engine's units; zero for an atom."""
        return 0.0 if self.shape == "atom" else 2 * self.rotational_constant_cm1 / HBAR**2

    def ranks(self, highest: int) -> list[int]:
        """The ranks of the spherical harmonics that the molecule's symmetry allows."""
        forbidden = {"atom": range(1, highest + 1), "tetrahedral": (1, 2, 5), "octahedral": (2,)}
        step = 2 if self.is_centrosymmetric else 1
        return [rank for rank in range(0, highest + 1, step) if rank not in forbidden.get(self.shape, ())]

    def restricted_to(self, other: Molecule) -> Molecule:
        """This molecule without the electric constants that ``other`` lacks."""
        lacking = [key for key in _CONSTANT_RANKS if not getattr(other, key)]
        return self.model_copy(update={key: getattr(other, key) for key in lacking})

    def idle_constants(self) -> list[str]:
        """The values that are given, but that the molecule's symmetry leaves no place for."""
        idle = [
            key for key, rank in _CONSTANT_RANKS.items() if getattr(self, key) and rank not in self.ranks(4)
        ]
        if len(self.dipole_octupole_polarizability) > (room := 2 if self.shape == "linear" else 1):
            idle.append(f"dipole_octupole_polarizability[{room}:]")
        return idle + ["rotational_constant_cm1"] * bool(
            self.shape == "atom" and self.rotational_constant_cm1
        )

    def rotated_axes(self, rotations: Rotation) -> NDArray[np.float64]:
        """The axes in each orientation, of shape (orientations, axes, 3)."""
        return self.axes @ rotations.as_matrix().reshape(-1, 3, 3).transpose(0, 2, 1)


class Pair(BaseModel):
    """Two molecules. The separation runs from the first to the second."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    first: Molecule
    second: Molecule

    @property
    def name(self) -> str:
        return f"{self.first.name}-{self.second.name}"

    @property
    def is_like(self) -> bool:
        return self.first.name == self.second.name

    @cached_property
    def reduced_mass(self) -> float:
        """In the engine's units."""
        return DALTON / (1 / self.first.mass_u + 1 / self.second.mass_u)

    @property
    def freedoms(self) -> int:
        """The number of momenta."""
        return 3 + self.first.rotational_freedoms + self.second.rotational_freedoms


def read_molecules(path: PathLike) -> dict[str, Molecule]:
    """The molecules of a TOML file, one to a table."""
    tables = read_toml(path)
    check_format_version(tables, FORMAT_VERSION, path)
    tables.pop("format_version", None)
    molecules = {}
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise InputError(
                f"{name!r} stands outside any molecule. Put it under a heading such as [N2].", path
            )
        molecules[name] = validate(Molecule, {"name": name, **table}, path)
        reason = f"the symmetry of {name} ({molecules[name].shape}) has no place for it."
        report_unused(path, molecules[name].idle_constants(), reason)
        if table.get("name", name) != name or sum(key.lower() == name.lower() for key in tables) > 1:
            raise InputError(f"[{name}] has a second name or spelling. Keep one heading for it.", path)
    return molecules


def find_pair(name: str, molecules_file: PathLike | None = None) -> Pair:
    """The pair called ``A-B``. A user's file adds to the built-in molecules or replaces them."""
    known = read_molecules(data_path("molecules.toml"))
    own = {} if molecules_file is None else read_molecules(molecules_file)
    known = {key: molecule for key, molecule in known.items() if key not in own} | own
    by_lower_case = {key.lower(): molecule for key, molecule in known.items()}
    parts = name.split("-")
    if len(parts) != 2:
        raise InputError(f"{name!r} is not a pair. Join two molecules with a hyphen, as in CH4-N2.")
    for part in parts:
        if part.lower() not in by_lower_case:
            raise InputError(unknown_name("molecule", part, known) + " Define others with --molecules FILE.")
    if molecules_file is not None and not {key.lower() for key in own} & set(name.lower().split("-")):
        report_unused(molecules_file, own or ["the file"], f"{name} is made of built-in molecules.")
    return Pair(first=by_lower_case[parts[0].lower()], second=by_lower_case[parts[1].lower()])
