"""The options that several commands share, and the model that they describe."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ciagen.common.errors import InputError

if TYPE_CHECKING:
    from titanrt.model.model import Model

EXIT_NOT_CONVERGED = 3


def option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


Out = Annotated[Path, option("DIR", "The folder for the results.")]
Overwrite = Annotated[bool, flag("--overwrite", "Replace an earlier run in DIR.")]
Angle = Annotated[float | None, option("DEGREES", "The emission angle, for files that do not state it.")]
Resolution = Annotated[
    float | None, option("FWHM", "The resolution in cm-1, for files that do not state it.")
]
LineShape = Annotated[
    str | None, option("NAME", "hamming (default), boxcar, triangle, gaussian, sinc, or a table.")
]

Cia = Annotated[list[Path] | None, option("FILE", "Replace a pair's table (.nc, .cia, .tab). Repeatable.")]
CiaUnits = Annotated[str | None, option("UNITS", "The units of the --cia files, if not cm5 molecule-2.")]
CiaStep = Annotated[float | None, option("CM-1", "The wavenumber step of a .tab file.")]
AtmosphereFile = Annotated[list[Path] | None, option("FILE", "Replace the atmosphere. Repeat to join parts.")]
PressureUnits = Annotated[str | None, option("UNITS", "Of --atmosphere. Overrules the file.")]
AltitudeUnits = PressureUnits
FractionUnits = Annotated[str | None, option("UNITS", "Of the gases in --atmosphere that state none.")]
Lines = Annotated[
    list[Path] | None, option("FILE", "Add or replace a gas's lines (HITRAN .par). Repeatable.")
]
Haze = Annotated[list[Path] | None, option("FILE", "A table of the haze's profile or spectrum. Repeatable.")]
Cloud = Annotated[list[Path] | None, option("FILE", "Likewise for the nitrile cloud.")]
Gases = Annotated[Path | None, option("FILE", "Replace gas profiles with a table.")]
Without = Annotated[list[str] | None, option("PART", "Leave out the lines, haze or cloud. Repeatable.")]
Layers = Annotated[int | None, option("N", "The number of layers.")]


def build_model(options: Mapping[str, Any]) -> Model:
    """The model that a command's options ask for."""
    from ciagen.common.errors import unknown_name
    from ciagen.formats.cia.files import read_tables
    from titanrt.formats.profiles.files import read_atmosphere
    from titanrt.model.model import Model
    from titanrt.opacity.cia import TITAN_PAIRS

    parts = given(options, "lines", "haze", "cloud", "gases", "layers")
    for part in options["without"] or ():
        if part.lower() not in (optional := ("lines", "haze", "cloud")):
            raise InputError(f"--without: {unknown_name('part', part, optional)}")
        if parts.get(part.lower()):
            raise InputError(f"--without {part} contradicts --{part.lower()}. Give one of them.")
        parts[part.lower()] = False
    if options["atmosphere"]:
        units = given(options, "pressure_units", "altitude_units", "fraction_units")
        parts["atmosphere"] = read_atmosphere(options["atmosphere"], **units)
    tables = list(options["cia"] or ())
    if options["cia_units"] or options["cia_step"] is not None:
        files = [read_tables(path, units=options["cia_units"], step=options["cia_step"]) for path in tables]
        # A file of several pairs is there for those that Titan has.
        tables = [table for file in files for table in file if len(file) == 1 or table.pair in TITAN_PAIRS]
    return Model.titan(cia=tables, **parts)


def given(options: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """Those of the named options that the user gave."""
    return {name: options[name] for name in names if options.get(name) not in (None, [], ())}


def split_assignments(flag: str, texts: Sequence[str] | None, bare: str | None = None) -> dict[str, Any]:
    """Read NAME=VALUE words. A name alone stands for ``bare``, if that is given."""
    from ciagen.common.text.lines import parse_number

    values: dict[str, Any] = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals and bare is None:
            raise InputError(f"{flag} {text} needs a value, as in {flag} haze=1.5.")
        values[name.strip()] = parse_number(value, f"{flag} {text}", None, name) if equals else bare
    return values
