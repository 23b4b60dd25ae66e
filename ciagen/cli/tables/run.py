"""``ciagen run``."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ciagen.cli.tables.quantum import sum_rule_report
from ciagen.common.errors import InputError
from ciagen.common.runtime.console import report

EXAMPLES = (
    "ciagen run CH4-N2 --temperatures 80 300 --precision 0.02 --out table.nc",
    "ciagen run N2-N2 --temperatures 70:120:10 --correction quantum --out table.nc",
    "ciagen run CH4-N2 --temperatures 70:400:10 --precision 0.01 --scheduler tcp://HOST:8786 --out table.nc",
)
_LONGEST_RANGE = 10_000


def parse_temperatures(words: list[str]) -> list[float]:
    """Numbers, and ranges FIRST:LAST:STEP that include both ends."""
    temperatures: list[float] = []
    for word in words:
        try:
            numbers = [float(part) for part in word.split(":")]
        except ValueError:
            numbers = []
        if len(numbers) == 1:
            temperatures += numbers
        elif (
            len(numbers) == 3
            and numbers[2] > 0
            and 0 <= numbers[1] - numbers[0] < _LONGEST_RANGE * numbers[2]
        ):
            first, last, step = numbers
            temperatures += [
                round(first + i * step, 9) for i in range(math.floor((last - first) / step + 1e-9) + 1)
            ]
        else:
            raise InputError(
                f"{word!r} is not a temperature. Give kelvins, as in 80 300, or a range, as in 70:400:10."
            )
    return temperatures


def run(
    pair: Annotated[str, Argument(help="A built-in pair, or a surface file made by `ciagen fit`.")],
    temperatures: Annotated[list[str], Option(metavar="K...", help="Values, or ranges such as 70:400:10.")],
    out: Annotated[Path, Option(metavar="FILE.nc", help="The table. Its checkpoint is kept beside it.")],
    precision: Annotated[
        float | None,
        Option(help="Relative standard error in every 20 cm-1 cell to 500 cm-1. [default: 0.02]"),
    ] = None,
    trajectories: Annotated[int | None, Option(help="Stop after this many, whatever the precision.")] = None,
    correction: Annotated[
        str | None,
        Option(
            help="The one that the precision refers to and that is exported by default. "
            "quantum is computed only if it is named here. "
            "[default: semi-empirical for CH4-N2, quantum for CH4-CH4, else egelstaff]"
        ),
    ] = None,
    smooth: Annotated[bool, Option(help="Smooth in wavenumber with local quadratic fits.")] = True,
    seed: Annotated[int, Option(help="The same seed gives the same table on any number of workers.")] = 0,
    estimator: Annotated[
        str, Option(help="windowed; or the paper's stitched, correlation or flux.")
    ] = "windowed",
    time_step: Annotated[float | None, Option(metavar="FS", help="[default: chosen for the pair]")] = None,
    window: Annotated[float | None, Option(metavar="PS", help="Sets the resolution. [default: 66.7]")] = None,
    outer_radius: Annotated[float | None, Option(metavar="BOHR", help="[default: 32]")] = None,
    max_wavenumber: Annotated[float | None, Option(metavar="CM-1", help="[default: 800]")] = None,
    batch_size: Annotated[int | None, Option(help="Trajectories in one task. [default: 2048]")] = None,
    workers: Annotated[
        int | None, Option(help="Threads on this machine. [default: one for each core]")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
) -> None:
    """Compute a CIA table.

    The same command resumes a stopped run, and a finer precision extends a finished one.
    """
    options: dict[str, Any] = {name: value for name, value in locals().items() if value is not None}
    options["temperatures"] = parse_temperatures(temperatures)

    from ciagen.run.calculation import compute_table
    from ciagen.run.tabulate import PRECISION_UP_TO

    try:
        table = compute_table(**options)
    except KeyboardInterrupt:
        if Path(f"{out}.checkpoint").exists():
            report("note", f"the same command resumes from {out}.checkpoint.")
        raise

    default = table.attrs["default_component"]
    error = table["cell_relative_error"].sel(component=default).where(table["cell"] < PRECISION_UP_TO).max()
    m0, m2 = (float(abs(table[f"{m}_spectrum"] / table[f"{m}_phase_space"] - 1).max()) for m in ("m0", "m2"))
    typer.echo(
        f"Wrote {out}: {table.attrs['pair']}, {table.attrs['trajectories']:,} trajectories "
        f"({table.attrs['energy_drifted']} lost energy conservation, "
        f"{table.attrs['left_range']} left the range).\n"
        f"Largest cell error ({default}) {float(error):.2%}. M0 and M2 are within {m0:.2%} and {m2:.2%} "
        f"of their phase-space values.\n{sum_rule_report(table)}"
    )
