"""Reading tables of energies and dipoles at given geometries."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import constants
from scipy.spatial.transform import Rotation

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError, unknown_name
from ciagen.common.files import PathLike
from ciagen.common.text.columns import Columns, plain_name, read_columns
from ciagen.common.text.headings import report_unused
from ciagen.pair.geometries import Geometries, Samples, axes_of
from ciagen.pair.molecules import Molecule, Pair
from ciagen.pair.units import BOHR_CM, BOLTZMANN, HARTREE

UNTURNED = (1, 0, 0, 0)
# What lies along which axis, for the dipoles of a table in R and theta.
FRAMES = ("molecule-x", "molecule-z", "separation-x", "separation-z")

_KJ_PER_MOL = 1e3 / (constants.N_A * constants.h * constants.c * 100)
_EV = HARTREE / constants.value("Hartree energy in eV")
_DEBYE = 1e-21 / constants.c / constants.value("atomic unit of electric dipole mom.")
# Each unit's spellings and size. Here "au" is the atomic unit, which it is nowhere else in the project.
_LENGTHS = {"bohr bohrs au a0": 1.0, "angstrom angstroms ang \u00e5": 1e-8 / BOHR_CM, "nm": 1e-7 / BOHR_CM}
_ANGLES = {"deg degree degrees": constants.degree, "rad radian radians": 1.0}
_DIPOLES = {"au e*bohr ea0": 1.0, "debye D": _DEBYE}
_ENERGIES = {
    "cm-1 1/cm": 1.0,
    "hartree Eh au": HARTREE,
    "mEh": 1e-3 * HARTREE,
    "uEh \u03bcEh": 1e-6 * HARTREE,
    "kJ/mol kJ/mol-1": _KJ_PER_MOL,
    "kcal/mol kcal/mol-1": constants.calorie * _KJ_PER_MOL,
    "eV": _EV,
    "meV": 1e-3 * _EV,
    "K kelvin": BOLTZMANN,
}
_Kind = tuple[tuple[str, ...], dict[str, float]]
_COLUMNS: dict[str, _Kind] = {
    **{f"R{axis}": ((f"R{axis}",), _LENGTHS) for axis in "xyz"},
    **{f"mu_{axis}": ((f"mu{axis}", f"dipole{axis}"), _DIPOLES) for axis in "xyz"},
    "mu": (("mu", "dipole"), _DIPOLES),
    "R": (("R", "distance"), _LENGTHS),
    "theta": (("theta", "\u03b8", "angle"), _ANGLES),
    "energy": (("energy", "E", "V"), _ENERGIES),
}
_VECTOR = ("mu_x", "mu_y", "mu_z")
_ORIENTATION = re.compile(r"[nq][12]?[wxyz]")


class _Table:
    """Columns by meaning, in the engine's units, with a record of which have been used."""

    def __init__(self, columns: Columns) -> None:
        self.columns, self.used = columns, set[int]()
        self.spellings = [plain_name(heading.name + heading.unit) for heading in columns.headings]

    def refusal(self, complaint: str) -> InputError:
        return InputError(complaint, self.columns.path, self.columns.header_line)

    def refuse_first(self, bad: NDArray[np.bool_], complaint: str) -> None:
        if bad.any():
            raise InputError(complaint, self.columns.path, self.columns.lines[int(bad.argmax())])

    def matches(self, name: str) -> dict[int, float]:
        """The columns that have this meaning, and the size of each one's unit."""
        names, units = _COLUMNS.get(name, ((name,), {"": 1.0}))
        sizes = {
            plain_name(each + unit): size
            for each in names
            for spellings, size in units.items()
            for unit in spellings.split(" ")
        }
        return {index: sizes[spelling] for index, spelling in enumerate(self.spellings) if spelling in sizes}

    def read(self, *names: str) -> Array:
        values = []
        for name in names:
            units = [each.split()[0] for each in _COLUMNS[name][1]] if name in _COLUMNS else []
            matches, usual = self.matches(name), plain_name(name + "".join(units[:1]))
            # A table may give a value in two units. The other is then reported as unused.
            matches = {
                index: size for index, size in matches.items() if self.spellings[index] == usual
            } or matches
            if len(matches) != 1:
                wanted = (
                    f"'{name}_{units[0]}', or with a unit of {', '.join(units[1:])}" if units else repr(name)
                )
                found = ", ".join(heading.text for heading in self.columns.headings[:20]) or "no header"
                raise self.refusal(f"needs exactly one column named {wanted}. Found {found}.")
            ((index, size),) = matches.items()
            self.used.add(index)
            values.append(self.columns.numbers(index) * size)
        return np.stack(values, axis=1)


def _axes(table: _Table, molecule: Molecule, labels: list[str], turn: Rotation) -> Array:
    letter, components = ("n", "xyz") if molecule.shape == "linear" else ("q", "wxyz")
    for label in labels if molecule.shape != "atom" else ():
        names = [f"{letter}{label}{component}" for component in components]
        if any(map(table.matches, names)):
            rows = table.read(*names)
            length = np.linalg.norm(rows, axis=1)
            complaint = f"({', '.join(names)}) must have length 1. Normalise it."
            table.refuse_first(abs(length - 1) > 0.01, complaint)
            return axes_of(molecule, rows)
    return np.repeat(molecule.rotated_axes(turn), len(table.columns.rows), axis=0)


def _cartesian(table: _Table, pair: Pair, quantity: str, turn: Rotation) -> Samples:
    # nx, ny, nz need no number where only one molecule can be meant.
    unnumbered = [""] if (pair.first.shape == "linear") != (pair.second.shape == "linear") else []
    axes_a = _axes(table, pair.first, ["1", *unnumbered], turn)
    if turn.magnitude() and (table.used or pair.first.shape == "atom"):
        report_unused(table.columns.path, ["--first-orientation"], "columns orient it, or it is an atom.")
    axes_b = _axes(table, pair.second, ["2", *unnumbered], Rotation.identity())
    geometries = Geometries(table.read("Rx", "Ry", "Rz"), axes_a, axes_b)
    return Samples(geometries, table.read("energy") if quantity == "energy" else table.read(*_VECTOR))


def _planar_dipoles(table: _Table, along: int) -> Array:
    """The components along this axis and across it, which is on whichever other axis has values."""
    given = {axis: table.read(name)[:, 0] for axis, name in enumerate(_VECTOR) if table.matches(name)}
    if along not in given or len(given) < 2:
        raise table.refusal(f"needs a column '{_VECTOR[along]}_au', and one for the component across it.")
    lengthwise = given.pop(along)
    *outside, across = sorted(given.values(), key=np.linalg.norm)
    if np.linalg.norm(outside) > 0.01 * np.linalg.norm([lengthwise, across]):
        raise table.refusal("the dipoles do not lie in one plane. Give Rx, Ry, Rz and the molecule's axis.")
    return np.stack([across, 0 * across, lengthwise], axis=1)


def _polar(table: _Table, pair: Pair, quantity: str, frame: str | None) -> Samples:
    """An atom and a linear molecule at an angle theta to R, or two atoms. They are put in the xz plane."""
    distance, has_angle = table.read("R"), pair.freedoms > 3
    table.refuse_first(distance[:, 0] < 0, "a distance cannot be negative. Check R.")
    theta = table.read("theta") if has_angle else 0 * distance
    if has_angle and np.ptp(theta) < 0.1:
        raise table.refusal("theta spans under 6 degrees. Check its unit, or add other angles.")
    fixed, tilted = [0, 0, 1] + 0 * distance, np.hstack([np.sin(theta), 0 * theta, np.cos(theta)])
    direction, axis = (fixed, tilted) if (frame or "").startswith("separation") else (tilted, fixed)
    geometries = Geometries(distance * direction, axis[:, None], axis[:, None])
    if quantity == "energy":
        return Samples(geometries, table.read("energy"))
    if not has_angle:
        names = [name for name in ("mu", *_VECTOR) if table.matches(name)] or ["mu"]
        return Samples(geometries, max(map(table.read, names), key=np.linalg.norm) * direction)
    if frame is None:
        raise table.refusal(
            "R and theta do not say which way the dipole's axes point. State what lies along which axis "
            f"with --dipole-frame: {', '.join(FRAMES)}."
        )
    return Samples(geometries, _planar_dipoles(table, "xyz".index(frame[-1])))


def _check_origin(table: _Table, pair: Pair) -> None:
    """A table from ``ciagen abinitio`` says which molecules it is for."""
    for note in table.columns.notes:
        if match := re.match(r"\W*atoms \(bohr\): (\[.*\])", note):
            try:
                stated = [[tuple(atom) for atom in each] for each in json.loads(match[1])]
            except (ValueError, TypeError):  # A spreadsheet has quoted it afresh.
                continue
            ours = [list(pair.first.atoms), list(pair.second.atoms)]
            if pair.freedoms == 3 and stated == ours[::-1]:  # Two atoms absorb alike in either order.
                continue
            theirs, wanted = (
                [sorted(str(atom[:1]) for atom in each) for each in both] for both in (stated, ours)
            )
            if theirs != wanted:
                raise InputError(
                    f"holds points for other molecules than {pair.name}. Check the pair and its order.",
                    table.columns.path,
                )
            if stated != ours:
                report_unused(
                    table.columns.path, ["its atoms' positions"], "they differ from the molecules'."
                )
        elif re.search(r"\bunits?\s*[:=]", note, re.IGNORECASE):
            report_unused(table.columns.path, [note], "units are taken from the columns' names.")


def read_samples(
    path: PathLike,
    pair: Pair,
    quantity: str,
    first_orientation: Sequence[float] = UNTURNED,
    frame: str | None = None,
    alone: bool = False,
) -> Samples:
    """The geometries of a table with their ``"energy"`` (cm-1) or ``"dipole"`` (e bohr).

    A molecule with no orientation columns is unrotated, or the first turned by the quaternion (w, x, y, z).
    Columns that are not used are reported; those of the other quantity only if this one is read ``alone``.
    """
    if not 0 < np.linalg.norm(first_orientation) < np.inf:
        raise InputError("the first molecule's orientation must be a quaternion other than zero.")
    if frame not in (None, *FRAMES):
        raise InputError(unknown_name("dipole frame", str(frame), FRAMES))
    table = _Table(read_columns(path, lambda name: plain_name(name).startswith(("rx", "ry", "rz", "energy"))))
    _check_origin(table, pair)
    turn = Rotation.from_quat(np.roll(first_orientation, -1))
    if pair.freedoms <= 5 and table.matches("R") and not table.matches("Rx"):
        samples, idle = _polar(table, pair, quantity, frame), ["--first-orientation"] * bool(turn.magnitude())
    else:
        samples = _cartesian(table, pair, quantity, turn)
        idle = ["--dipole-frame"] * bool(frame and quantity == "dipole")
    table.refuse_first(samples.geometries.distance < 1, "the molecules are under 1 bohr apart. Check R.")
    report_unused(path, idle, "it does not apply to these coordinates.")

    unused = [name for index, name in enumerate(table.spellings) if index not in table.used]
    if unclaimed := sorted(filter(_ORIENTATION.fullmatch, unused)):
        raise table.refusal(
            f"the columns {', '.join(unclaimed)} orient neither molecule of {pair.name}. Check the "
            "pair's order; a linear molecule takes n1x... or n2x..., a spherical top q1w... or q2w..."
        )
    other, option = (("mu", *_VECTOR), "--dipoles") if quantity == "energy" else (("energy",), "--energies")
    others = [index for name in other for index in table.matches(name)]
    names = [table.columns.headings[index].text for index in others if alone]
    report_unused(path, names, f"to fit them, give the file to {option} too.")
    table.columns.report_others({*table.used, *others}, f"a fit of {pair.name} has no use for them.")
    return samples
