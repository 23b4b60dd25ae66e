"""CIA tables as CSV, one row for each temperature and wavenumber."""

from __future__ import annotations

import csv
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning, InputError
from ciagen.common.files import PathLike, atomic_path
from ciagen.common.text.columns import read_columns
from ciagen.common.text.lines import csv_text, excerpt
from ciagen.formats.cia.units import MAX_SPECTRA, factor_to_cm5
from ciagen.table import CiaTable, canonical_pair

_NAMES = ("pair", "band", "temperature", "wavenumber", "absorption")


def read_csv(path: PathLike, units: str | None = None) -> list[CiaTable]:
    """One table for each pair in the file."""
    columns = read_columns(path, _NAMES)
    temperature = columns.numbers(columns.require_unit(columns.require("temperature", "T"), "K"))
    wavenumber = columns.numbers(columns.require_unit(columns.require("wavenumber", "nu"), "cm-1", "1/cm"))
    value_column, band_column = columns.require("absorption", "k"), columns.find("band")
    absorption, stated = columns.numbers(value_column), columns.headings[value_column].unit
    absorption = absorption * factor_to_cm5(absorption.max(), stated or "cm5", units, path)
    if not stated and units is None:
        assumed = f"{path}: absorption has no unit; cm5 molecule-2 is assumed. --cia-units settles it."
        warnings.warn(assumed, DataWarning, stacklevel=2)
    bands = [""] * len(columns.rows) if band_column is None else columns.cells(band_column)
    spectra: dict[tuple[str, str, float], list[int]] = {}
    for row, key in enumerate(zip(columns.cells(columns.require("pair")), bands, temperature, strict=True)):
        spectra.setdefault(key, []).append(row)
    if len(spectra) > MAX_SPECTRA:
        raise InputError(f"holds more than {MAX_SPECTRA:,} spectra, the limit.", path)
    by_pair: dict[str, list[tuple[float, Array, Array]]] = {}
    for (pair, _, kelvin), rows in spectra.items():
        try:
            if not re.fullmatch(r"\w+ *- *\w+", pair, re.ASCII):
                raise InputError(f"expected a pair such as CH4-N2 but found {excerpt(pair)}.")
            if kelvin <= 0 or np.unique(wavenumber[rows]).size < max(2, len(rows)):
                raise InputError(
                    "each spectrum needs a temperature in K and two or more distinct wavenumbers."
                )
            by_pair.setdefault(canonical_pair(pair), []).append((kelvin, wavenumber[rows], absorption[rows]))
        except InputError as error:
            raise InputError(str(error), path, columns.lines[rows[0]]) from None
    return [CiaTable.from_blocks(pair, blocks, source=Path(path).name) for pair, blocks in by_pair.items()]


def write_csv(tables: Sequence[CiaTable], path: PathLike) -> None:
    """Write the default component of each table, with its standard error where there is one."""
    header = ["pair", "component", "band", "temperature (K)", "wavenumber (cm-1)"]
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow([*header, "absorption (cm5 molecule-2)", "standard_error (cm5 molecule-2)"])
        for table in tables:
            name = table.default_component
            for number, band in enumerate(table.bands):
                for isotherm in band:
                    shared = [csv_text(table.pair), csv_text(name), number, isotherm.temperature]
                    error = isotherm.standard_error.get(name, np.full(isotherm.wavenumber.size, np.nan))
                    values = np.column_stack([isotherm.wavenumber, isotherm.absorption[name], error])
                    writer.writerows([*shared, *row] for row in values.tolist())
