"""``ciagen fit``."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from ciagen.common.errors import InputError
from ciagen.common.files import locked

if TYPE_CHECKING:
    from ciagen.pair.molecules import Pair
    from ciagen.surfaces.surface import Surface

EXAMPLES = ("ciagen fit N2-Ar --energies points.csv --dipoles points.csv --out N2-Ar.json",)
_HIGHEST_RANK = 11
_ROOM_TEMPERATURE = 300


def _file(text: str, panel: str | None = None) -> Any:
    return Option(metavar="FILE", help=text, rich_help_panel=panel)


def _fitting(text: str, **limits: Any) -> Any:
    return Option(help=text, rich_help_panel="The fit", **limits)


def fit(
    pair: Annotated[
        str, Argument(help="Two molecules joined by a hyphen. R runs from the first to the second.")
    ],
    energies: Annotated[list[Path], _file("A table of geometries with energy_cm-1. Repeat it for more.")],
    out: Annotated[Path, Option(metavar="FILE.json", help="The surface, for `ciagen run`.")],
    dipoles: Annotated[
        list[Path] | None, _file("The same with mu_x_au... [default: the long range alone]")
    ] = None,
    molecules: Annotated[Path | None, _file("A TOML file of further molecules.", "The points")] = None,
    monomers: Annotated[
        Path | None,
        _file(
            "From `ciagen monomers`, at the points' level of theory. The error of its multipoles and "
            "polarisabilities is taken out of the points.",
            "The points",
        ),
    ] = None,
    first_orientation: Annotated[
        tuple[float, float, float, float],
        Option(
            metavar="W X Y Z",
            help="A quaternion that turns the first molecule, if no column does.",
            rich_help_panel="The points",
        ),
    ] = (1, 0, 0, 0),
    dipole_frame: Annotated[
        str | None,
        Option(
            help="For tables in R and theta, what lies along which axis: molecule-x, molecule-z, "
            "separation-x or separation-z.",
            rich_help_panel="The points",
        ),
    ] = None,
    energy_ranks: Annotated[tuple[int, int], _fitting("Highest harmonic in each molecule.")] = (8, 6),
    dipole_ranks: Annotated[tuple[int, int], _fitting("The same for the dipole.")] = (8, 6),
    energy_terms: Annotated[int, _fitting("Most fitted terms; more are slower.", min=1, max=2000)] = 120,
    dipole_terms: Annotated[int, _fitting("The same for the dipole.", min=1, max=2000)] = 170,
    left_out: Annotated[float, _fitting("The share of points kept back to measure the error.")] = 0.2,
    seed: Annotated[int, _fitting("Chooses those points.", min=0)] = 0,
    credit: Annotated[str, Option(help="Where the points come from, to be stored with the surface.")] = "",
) -> None:
    """Fit a pair's energy and dipole surfaces to tables of points, and say if the fit is poor."""
    given = {name: value for name, value in locals().items() if name != "pair" and value not in (None, "")}
    if not all(0 <= rank <= _HIGHEST_RANK for rank in (*energy_ranks, *dipole_ranks)):
        raise InputError(f"ranks must lie between 0 and {_HIGHEST_RANK}.")
    if out.suffix.lower() != ".json":
        raise InputError("a surface is a JSON file. End the name with .json.", out)

    from ciagen.common.text.headings import report_unused
    from ciagen.formats.points import read_samples
    from ciagen.pair.geometries import Samples
    from ciagen.pair.molecules import find_pair
    from ciagen.surfaces.fitting.procedure import FitSettings, fit_surface, with_constants_of

    found = find_pair(pair, molecules)
    computed = None if monomers is None else _computed_pair(found, monomers)
    settings = FitSettings(energy_ranks, dipole_ranks, energy_terms, dipole_terms, left_out, seed)
    if not dipoles:
        changed = [
            f"--{name.replace('_', '-')}"
            for name in ("dipole_frame", "dipole_ranks", "dipole_terms")
            if given.get(name) != getattr(FitSettings, name, None)
        ]
        report_unused(out, changed, "there are no --dipoles.")

    def read(paths: list[Path], quantity: str, others: list[Path]) -> Samples:
        # A file named twice would put copies of the held-out points into the fit.
        distinct, also = {path.resolve(): path for path in paths}, {path.resolve() for path in others}
        samples = Samples.joined(
            [
                read_samples(path, found, quantity, first_orientation, dipole_frame, alone=real not in also)
                for real, path in distinct.items()
            ]
        )
        return samples if computed is None else with_constants_of(found, computed, samples)

    with locked(out):
        points = (
            read(energies, "energy", dipoles or []),
            read(dipoles, "dipole", energies) if dipoles else None,
        )
        surface = fit_surface(found, *points, settings)
        surface.provenance["command"] = _command(found.name, given)
        surface.save(out)
    _report(surface, out)


def _computed_pair(pair: Pair, path: Path) -> Pair:
    from ciagen.pair.molecules import read_molecules

    held = read_molecules(path)
    for molecule in (pair.first, pair.second):
        if molecule.name not in held or held[molecule.name].atoms != molecule.atoms:
            remedy = f"Make it with `ciagen monomers {pair.name}`."
            raise InputError(f"has no {molecule.name} with these atomic positions. {remedy}", path)
    return type(pair)(first=held[pair.first.name], second=held[pair.second.name])


def _command(pair: str, given: dict[str, Any]) -> str:
    words = ["ciagen", "fit", pair]
    for name, repeated in given.items():
        for value in repeated if isinstance(repeated, list) else [repeated]:
            values = value if isinstance(value, tuple) else [value.name if isinstance(value, Path) else value]
            words += [f"--{name.replace('_', '-')}", *map(str, values)]
    return shlex.join(words)


def _report(surface: Surface, out: Path) -> None:
    from ciagen.surfaces.fitting.verdict import error_table
    from ciagen.surfaces.wall import hottest_temperature

    hottest = hottest_temperature(surface)
    typer.echo(
        f"Wrote {out}: {len(surface.terms)} terms, valid from {surface.inner_radius:g} bohr outwards "
        f"and up to {hottest:.0f} K."
    )
    if hottest < _ROOM_TEMPERATURE:
        typer.echo(
            f"For higher temperatures, add points inside {surface.inner_radius:.1f} bohr. "
            "In `ciagen abinitio`, lower --nearest and --contact."
        )
    for quantity, method in surface.provenance["chosen"].items():
        typer.echo(f"Chosen for the {quantity}: {method}")
    kinds = {"cross-validated": "errors_by_cross_validation", "points left out": "errors_on_points_left_out"}
    typer.echo(error_table({heading: surface.provenance[key] for heading, key in kinds.items()}))
    surface.warn_if_poor(out)
