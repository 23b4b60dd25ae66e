"""Reading tables of energies and dipoles at given geometries."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from ciagen.common.files import PathLike
from ciagen.common.text.columns import Columns, read_columns
from ciagen.pair.geometries import Geometries
from ciagen.pair.molecules import Molecule, Pair
from ciagen.surfaces.fitting.greedy import Samples

_SEPARATION = ("Rx_bohr", "Ry_bohr", "Rz_bohr")
_VALUES = {"energy": ("energy_cm-1",), "dipole": ("mu_x_au", "mu_y_au", "mu_z_au")}
_ORIENTATION = re.compile(r"[nq][12]?[wxyz]")


def _spelling(heading: str) -> str:
    """A heading, unit included, without its case and punctuation."""
    return re.sub(r"[^a-z0-9]", "", heading.lower())


def _columns(table: Columns, names: Sequence[str]) -> Array:
    headings = [_spelling(heading.text) for heading in table.headings]
    for name in names:
        if headings.count(_spelling(name)) != 1:
            found = ", ".join(heading.text for heading in table.headings[:20]) or "no header"
            raise InputError(
                f"needs exactly one column named {name!r}, in the unit that the name states. Found {found}.",
                table.path,
                table.header_line,
            )
    return np.stack([table.numbers(headings.index(_spelling(name))) for name in names], axis=1)


def _refuse_first(table: Columns, bad: NDArray[np.bool_], complaint: str) -> None:
    if bad.any():
        raise InputError(complaint, table.path, table.lines[int(bad.argmax())])


def _unit_rows(table: Columns, names: list[str], unclaimed: set[str]) -> Array:
    rows = _columns(table, names)
    unclaimed.difference_update(names)
    length = np.linalg.norm(rows, axis=1, keepdims=True)
    _refuse_first(
        table, abs(length[:, 0] - 1) > 0.01, f"({', '.join(names)}) must have length 1. Normalise it."
    )
    return rows / length


def _axes(
    table: Columns, molecule: Molecule, labels: list[str], unclaimed: set[str], turn: Rotation
) -> Array:
    letter, components = ("n", "xyz") if molecule.shape == "linear" else ("q", "wxyz")
    for label in labels if molecule.shape != "atom" else ():
        names = [f"{letter}{label}{component}" for component in components]
        if unclaimed.intersection(names):
            rows = _unit_rows(table, names, unclaimed)
            if molecule.shape == "linear":
                return rows[:, None, :]
            return molecule.rotated_axes(Rotation.from_quat(np.roll(rows, -1, axis=1)))
    return np.repeat(molecule.rotated_axes(turn), len(table.rows), axis=0)


def read_samples(
    path: PathLike, pair: Pair, quantity: str, first_orientation: Sequence[float] = (1, 0, 0, 0)
) -> Samples:
    """The geometries of a table with their ``"energy"`` or ``"dipole"``.

    A molecule with no orientation columns is unrotated, or the first turned by the quaternion (w, x, y, z).
    """
    if not np.linalg.norm(first_orientation) > 0:
        raise InputError("the first molecule's orientation must be a quaternion other than zero.")
    table = read_columns(path, lambda name: _spelling(name).startswith(("rx", "ry", "rz")))
    separation = _columns(table, _SEPARATION)
    _refuse_first(
        table, np.linalg.norm(separation, axis=1) < 1, "the molecules are under 1 bohr apart. Check R."
    )

    unclaimed = {
        name for heading in table.headings if _ORIENTATION.fullmatch(name := _spelling(heading.text))
    }
    # nx, ny, nz need no number where only one molecule can be meant.
    unnumbered = [""] if (pair.first.shape == "linear") != (pair.second.shape == "linear") else []
    turn = Rotation.from_quat(np.roll(first_orientation, -1))
    axes_a = _axes(table, pair.first, ["1", *unnumbered], unclaimed, turn)
    axes_b = _axes(table, pair.second, ["2", *unnumbered], unclaimed, Rotation.identity())
    if unclaimed:
        raise InputError(
            f"the columns {', '.join(sorted(unclaimed))} orient neither molecule of {pair.name}. Check the "
            "pair's order; a linear molecule takes n1x... or n2x..., a spherical top q1w... or q2w...",
            path,
            table.header_line,
        )
    return Samples(Geometries(separation, axes_a, axes_b), _columns(table, _VALUES[quantity]))
