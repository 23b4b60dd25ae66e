"""``ciagen fit``."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ciagen.common.errors import InputError
from ciagen.common.files import check_writable

EXAMPLES = ("ciagen fit N2-Ar --energies points.csv --dipoles points.csv --out N2-Ar.json",)
_HIGHEST_RANK = 11


def fit(
    pair: Annotated[
        str, Argument(help="Two molecules joined by a hyphen. R runs from the first to the second.")
    ],
    energies: Annotated[Path, Option(metavar="FILE", help="A table of geometries with energy_cm-1.")],
    out: Annotated[Path, Option(metavar="FILE.json", help="The surface, for `ciagen run`.")],
    dipoles: Annotated[
        Path | None, Option(metavar="FILE", help="A table with mu_x_au... [default: the long range alone]")
    ] = None,
    molecules: Annotated[
        Path | None, Option(metavar="FILE", help="A TOML file of further molecules.")
    ] = None,
    first_orientation: Annotated[
        tuple[float, float, float, float],
        Option(metavar="W X Y Z", help="A quaternion that turns the first molecule, if no column does."),
    ] = (1, 0, 0, 0),
    energy_ranks: Annotated[tuple[int, int], Option(help="Highest harmonic in each molecule.")] = (8, 6),
    dipole_ranks: Annotated[tuple[int, int], Option(help="The same for the dipole.")] = (8, 6),
    energy_terms: Annotated[int, Option(min=1, max=2000, help="Most fitted terms; more are slower.")] = 120,
    dipole_terms: Annotated[int, Option(min=1, max=2000, help="The same for the dipole.")] = 170,
    left_out: Annotated[float, Option(help="The share of points kept back to measure the error.")] = 0.2,
    seed: Annotated[int, Option(min=0, help="Chooses those points.")] = 0,
    credit: Annotated[str, Option(help="Where the points come from, to be stored with the surface.")] = "",
) -> None:
    """Fit a pair's energy and dipole surfaces to tables of points."""
    given = {name: value for name, value in locals().items() if name != "pair" and value not in (None, "")}
    if not all(0 <= rank <= _HIGHEST_RANK for rank in (*energy_ranks, *dipole_ranks)):
        raise InputError(f"ranks must lie between 0 and {_HIGHEST_RANK}.")
    if out.suffix.lower() != ".json":
        raise InputError("a surface is a JSON file. End the name with .json.", out)
    check_writable(out)

    from ciagen.formats.points import read_samples
    from ciagen.pair.molecules import find_pair
    from ciagen.surfaces.fitting.greedy import FitSettings, fit_surface

    found = find_pair(pair, molecules)
    surface = fit_surface(
        found,
        read_samples(energies, found, "energy", first_orientation),
        None if dipoles is None else read_samples(dipoles, found, "dipole", first_orientation),
        FitSettings(energy_ranks, dipole_ranks, energy_terms, dipole_terms, left_out, seed),
    )
    words = ["ciagen", "fit", found.name]
    for name, value in given.items():
        values = value if isinstance(value, tuple) else [value.name if isinstance(value, Path) else value]
        words += [f"--{name.replace('_', '-')}", *map(str, values)]
    surface.provenance["command"] = shlex.join(words)
    surface.save(out)

    typer.echo(f"Wrote {out}: {len(surface.terms)} terms, valid from {surface.inner_radius:g} bohr outwards.")
    for name, error in surface.provenance["errors_on_points_left_out"].items():
        typer.echo(f"On points left out, {name.replace('_', ' ')}: {error:.3g}")
