"""``ciagen export``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ciagen.common.errors import InputError

EXAMPLES = (
    "ciagen export CH4-N2 --out CH4-N2.cia",
    "ciagen export table.nc --correction schofield --out schofield.cia",
    "ciagen export all --out titan.tab",
)


def export(
    sources: Annotated[
        list[str], Argument(metavar="PAIR_OR_FILE...", help="Built-in pairs, 'all' of them, or table files.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="HITRAN .cia, NEMESIS .tab, .csv or .nc.")],
    correction: Annotated[
        str | None,
        Option(
            help="schofield, frommhold, egelstaff, classical or semi-empirical. [default: the table's own]"
        ),
    ] = None,
    cia_units: Annotated[str | None, Option(help="The input's unit if unusual: cm5, amagat or m5.")] = None,
    cia_step: Annotated[float | None, Option(metavar="CM-1", help="The wavenumber step of a .tab.")] = None,
) -> None:
    """Write CIA tables in another program's format."""
    from ciagen.formats.cia.files import check_destination, read_tables, write_tables

    check_destination(out)
    if out.exists() and any(Path(source).exists() and out.samefile(source) for source in sources):
        raise InputError("is also an input, and would be overwritten. Choose another name.", out)
    tables = [table for source in sources for table in read_tables(source, units=cia_units, step=cia_step)]
    write_tables(tables, out, correction, step=cia_step)
    typer.echo(f"Wrote {out}: {', '.join(table.pair for table in tables)}.")
