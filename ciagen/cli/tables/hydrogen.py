"""``ciagen hydrogen``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ciagen.cli.tables.quantum import sum_rule_report
from ciagen.common.errors import InputError
from ciagen.common.files import locked
from ciagen.common.runtime.console import progress


def hydrogen(
    out: Annotated[Path, typer.Option(help="The netCDF file to write.")],
    temperatures: Annotated[
        list[str] | None,
        typer.Option(metavar="K...", help="Values or ranges, from 40 to 500.", show_default="50:400:10"),
    ] = None,
) -> None:
    """Compute the H2-N2 table for para, ortho and equilibrium hydrogen, with quantum rotation.

    Finished profiles are kept in the cache folder, so the same command resumes a stopped run.
    """
    from ciagen.cli.tables.run import parse_temperatures
    from ciagen.formats.netcdf import write_dataset
    from ciagen.recipes.surfaces import hydrogen_surface
    from ciagen.run.quantum import with_sum_rules
    from ciagen.spectra.hydrogen import hydrogen_table, profile_temperatures

    if out.suffix.lower() != ".nc":
        raise InputError("must end in .nc. `ciagen export` then turns it into other formats.", out)
    wanted = parse_temperatures(temperatures or ["50:400:10"])
    steps = 2 * len(profile_temperatures(wanted))
    command = "ciagen hydrogen" + "".join(f" --temperatures {word}" for word in temperatures or ())
    with locked(out), progress("H2-N2 profiles", steps) as bar:
        surface = hydrogen_surface()
        table = with_sum_rules(hydrogen_table(surface, wanted, bar.advance), surface, all_orders=True)
        # The rules are those of hydrogen in spin equilibrium.
        for name in ("m0_ratio", "m1_ratio"):
            table[name] = table[name].sel(component="equilibrium", drop=True)
        write_dataset(table.assign_attrs(surface.provenance, command=command, seed="none"), out, "cia_table")
    judged = table[["m0_quantum", "m0_ratio", "m1_ratio"]].expand_dims(component=["equilibrium"])
    typer.echo(f"Wrote {out}.\n{sum_rule_report(judged)}")
