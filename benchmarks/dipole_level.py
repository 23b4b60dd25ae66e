"""How the N2-N2 dipole, and so the zeroth moment, depends on the level of theory.

The surface is measured multipoles plus the short range of MP2/aug-cc-pVTZ. Ten of its points, drawn in
proportion to their share of M0, are computed again in a smaller basis, and five of them in a larger one and
with CCSD(T). The results are kept in data/abinitio/N2-N2_levels.json; without that file they are computed,
in about fifteen minutes. The errors printed are those of the mean over the points.
"""

from __future__ import annotations

import json
from dataclasses import replace

import numpy as np

from ciagen import load_surface, phase_space_moments
from ciagen.common.files import atomic_path, data_path, version
from ciagen.formats.points import read_samples
from ciagen.pair.molecules import Molecule, Pair, find_pair
from ciagen.pair.units import BOLTZMANN, HARTREE
from ciagen.surfaces.long_range import long_range_terms
from ciagen.surfaces.terms import evaluate, summed

STORE = data_path("abinitio") / "N2-N2_levels.json"
DOUBLE, COUPLED = "mp2/aug-cc-pvdz", "ccsd(t)/aug-cc-pvdz"
TRIPLE, QUADRUPLE = "mp2/aug-cc-pvtz", "mp2/aug-cc-pvqz"
# The costly levels get every other point.
STRIDES = {DOUBLE: 1, COUPLED: 2, QUADRUPLE: 2}
TEMPERATURE, DRAWS, FIELD = 100.0, 10, 2e-3

SURFACE = load_surface("N2-N2")
POINTS = read_samples(data_path("abinitio", "N2-N2.csv"), SURFACE.pair, "dipole")
DIPOLE = SURFACE.dipole(POINTS.geometries)
DIRECTION = DIPOLE / np.linalg.norm(DIPOLE, axis=1, keepdims=True)


def drawn_points() -> list[int]:
    """Rows in proportion to their share of M0. The table's own density falls as R^-5."""
    distance = POINTS.geometries.distance
    boltzmann = np.exp(-SURFACE.energy(POINTS.geometries) / (BOLTZMANN * TEMPERATURE))
    order = np.argsort(distance)
    share = np.cumsum((boltzmann * np.sum(DIPOLE**2, axis=1) * distance**5)[order])
    return order[np.searchsorted(share, (np.arange(DRAWS) + 0.5) / DRAWS * share[-1])].tolist()


def pair_dipole(name: str, row: int) -> float:
    """The component along the surface's dipole, which is all that M0 feels to first order."""
    from ciagen.abinitio.electronic import Level, interaction

    level, at = Level(*name.split("/")), POINTS.geometries.select(row)
    first, second = (
        [(element, centre + z * axis[0]) for element, _, _, z in SURFACE.pair.first.atoms]
        for centre, axis in ((0, at.axes_a), (at.separation, at.axes_b))
    )
    if level.gives_dipoles:
        return float(interaction(first, second, level)[1] @ DIRECTION[row])
    along, against = (interaction(first, second, level, f * DIRECTION[row])[0] for f in (FIELD, -FIELD))
    return (against - along) / (2 * FIELD * HARTREE)


def monomer(name: str) -> dict[str, float]:
    """The constants that lead the long range, as derivatives of the energy."""
    from ciagen.abinitio.electronic import Level, Solver, build_molecule

    level = Level(*name.split("/"))
    atoms = [(element, place) for element, *place in SURFACE.pair.first.atoms]
    system = build_molecule(atoms, level)
    solver, size = Solver(system, level), system.nao
    unperturbed, _, guess = solver.solve(system)

    def derivatives(operator: np.ndarray, step: float) -> tuple[float, float]:
        up, down = (solver.solve(system, guess, sign * step * operator)[0] for sign in (1, -1))
        return (up - down) / (2 * step), (up + down - 2 * unperturbed) / step**2

    r1, r2, r4 = (system.intor("int1e_" + "r" * n).reshape((3,) * n + (size, size)) for n in (1, 2, 4))
    legendre_2 = (3 * r2[2, 2] - np.trace(r2)) / 2
    legendre_4 = (35 * r4[2, 2, 2, 2] - 30 * np.trace(r4)[2, 2] + 3 * np.trace(np.trace(r4))) / 8
    across, along = (-derivatives(r1[axis], 5e-3)[1] for axis in (0, 2))
    z = atoms[0][1][2]
    return {
        "quadrupole": 14 * z**2 - derivatives(legendre_2, 2e-4)[0],
        "hexadecapole": 14 * z**4 - derivatives(legendre_4, 1e-5)[0],
        "polarizability": (along + 2 * across) / 3,
        "polarizability_anisotropy": along - across,
    }


def results() -> dict:
    """The stored values, with any that are missing computed and saved."""
    header = {"format_version": 1, "command": "python benchmarks/dipole_level.py", "version": version()}
    store = json.loads(STORE.read_text(encoding="utf-8")) if STORE.exists() else header | {"units": "atomic"}
    for name, stride in STRIDES.items():
        held = store.setdefault(name, {})
        for key in ("monomer", *map(str, drawn_points()[::stride])):
            if key not in held:
                held[key] = monomer(name) if key == "monomer" else pair_dipole(name, int(key))
                with atomic_path(STORE) as partial:
                    partial.write_text(json.dumps(store, indent=1) + "\n", encoding="utf-8")
    return store


def beyond_series(values: np.ndarray, rows: list[int], molecule: Molecule) -> np.ndarray:
    """What the surface takes from a calculation: its dipole less its own multipole series."""
    terms = long_range_terms(Pair(first=molecule, second=molecule))
    return values - np.sum(evaluate(terms, POINTS.geometries.select(rows), True) * DIRECTION[rows], axis=1)


def main() -> None:
    store, rows = results(), drawn_points()
    triple = find_pair("N2-N2", data_path("abinitio", "N2-N2_monomers.toml")).first
    whole = {TRIPLE: np.sum(POINTS.values * DIRECTION, axis=1)[rows]}
    molecules = {TRIPLE: triple}
    for name in STRIDES:
        whole[name] = np.array([store[name].get(str(row), np.nan) for row in rows])
        molecules[name] = triple.model_copy(update=store[name]["monomer"])
    short = {name: beyond_series(whole[name], rows, molecules[name]) for name in whole}

    def in_m0(change: np.ndarray) -> str:
        each = (2 * change / np.linalg.norm(DIPOLE[rows], axis=1))[np.isfinite(change)]
        return f"{each.mean():+7.1%} +- {each.std(ddof=1) / len(each) ** 0.5:.1%}"

    print(f"{'Change in M0 at 100 K':48}{'the bare points':>16}{'the surface':>20}")
    for start, end in ((DOUBLE, COUPLED), (DOUBLE, TRIPLE), (TRIPLE, QUADRUPLE)):
        print(
            f"{start:>19} to {end:25}{in_m0(whole[end] - whole[start])}    {in_m0(short[end] - short[start])}"
        )
    for name, molecule in {**molecules, "the surface": SURFACE.pair.first}.items():
        print(f"{name:20} quadrupole {molecule.quadrupole:.3f}, polarisability {molecule.polarizability:.2f}")

    # The measured quadrupole is (4.97 +- 0.16)e-40 C m2; see data/molecules.toml.
    larger = SURFACE.pair.first.model_copy(
        update={"quadrupole": SURFACE.pair.first.quadrupole * (1 + 0.16 / 4.97)}
    )
    added, removed = (
        long_range_terms(Pair(first=each, second=each)) for each in (larger, SURFACE.pair.first)
    )
    change = {key: added[key] - value for key, value in removed.items() if key[0].part != "energy"}
    after, before = (
        phase_space_moments(each, TEMPERATURE, 512)["m0"].item()
        for each in (replace(SURFACE, terms=summed(SURFACE.terms, change)), SURFACE)
    )
    print(f"One standard deviation of the measured quadrupole: {after / before - 1:+.1%}")


if __name__ == "__main__":
    main()
