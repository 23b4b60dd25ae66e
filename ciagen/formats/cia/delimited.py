"""CIA tables as CSV, one row for each temperature and wavenumber."""

from __future__ import annotations

import csv
import re
import warnings
from collections.abc import Sequence

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning, InputError
from ciagen.common.files import PathLike, atomic_path
from ciagen.common.text.columns import Columns, plain_name, read_columns
from ciagen.common.text.lines import csv_text, excerpt, to_number
from ciagen.common.units.stated import from_stated
from ciagen.formats.cia.hitran import table_of
from ciagen.formats.cia.units import MAX_SPECTRA, factor_to_cm5, is_absorption_unit
from ciagen.table import ONLY_COMPONENT, CiaTable, Isotherm, canonical_pair

_NAMES = ("pair", "band", "temperature", "wavenumber", "absorption")
_ERROR = re.compile(r"standarderror|error|uncertainty|sigma")


def read_csv(path: PathLike, units: str | None = None) -> list[CiaTable]:
    """One table for each pair. Components are columns of their own, or rows told apart by ``component``."""
    columns = read_columns(path, _NAMES).with_described_units()
    axes = columns.require("temperature", "T", "temp"), columns.require("wavenumber", "nu", "wn", "frequency")
    temperature, wavenumber = columns.quantity(axes[0], "K", "K"), columns.quantity(axes[1], "cm-1", "cm-1")
    keys = [
        columns.find("pair"),
        columns.find("band", "source", "reference", "set"),
        columns.find("component"),
    ]
    values, errors = _value_columns(columns, {*axes, *keys})
    columns.report_others(
        {*axes, *keys, *values.values(), *errors.values()}, "a CIA table has no use for them."
    )
    absorption, error = _in_cm5(columns, values, errors, units)
    pairs, bands, components = (
        [""] * len(columns.rows) if key is None else columns.cells(key) for key in keys
    )
    if keys[0] is None:
        stated = [each.value for each in columns.statements if plain_name(each.name) == "pair"]
        pairs = stated[:1] * len(columns.rows) or columns.cells(columns.require("pair"))
    spectra: dict[tuple[str, str, float], dict[str, list[int]]] = {}
    for row, key in enumerate(zip(pairs, bands, temperature, strict=True)):
        spectra.setdefault(key, {}).setdefault(components[row], []).append(row)
    if len(spectra) > MAX_SPECTRA:
        raise InputError(f"holds more than {MAX_SPECTRA:,} spectra, the limit.", path)
    by_pair: dict[str, list[tuple[str, Isotherm]]] = {}
    for (pair, band, kelvin), rows in spectra.items():
        try:
            if not re.fullmatch(r"\w+ *- *\w+", pair, re.ASCII):
                raise InputError(f"expected a pair such as CH4-N2 but found {excerpt(pair)}.")
            found = by_pair.setdefault(canonical_pair(pair), [])
            found.append((band, _isotherm(kelvin, wavenumber, absorption, error, rows)))
            if found[-1][1].absorption.keys() != found[0][1].absorption.keys():
                raise InputError("every temperature of a pair needs the same components.")
        except InputError as problem:
            raise InputError(str(problem), path, columns.lines[next(iter(rows.values()))[0]]) from None
    return [
        table_of(pair, [each for _, each in found], [band for band, _ in found], path)
        for pair, found in by_pair.items()
    ]


def _value_columns(columns: Columns, taken: set[int | None]) -> tuple[dict[str, int], dict[str, int]]:
    """The column of each component, and of its standard error."""
    free = {index: each for index, each in enumerate(columns.headings) if index not in taken and each.name}
    spreads = {
        _ERROR.sub("", plain_name(each.name)): index
        for index, each in free.items()
        if _ERROR.search(plain_name(each.name))
    }
    main = columns.find("absorption", "k", "cia", "absorption coefficient")
    free = {index: each for index, each in free.items() if index != main and index not in spreads.values()}
    named = [index for index, each in free.items() if is_absorption_unit(each.unit)]
    if main is None and not named:
        named = [
            index
            for index, each in free.items()
            if not each.unit and to_number(columns.rows[0][index]) is not None
        ]
    values = (
        {}
        if main is None and named
        else {ONLY_COMPONENT: main if main is not None else columns.require("absorption")}
    )
    values |= {free[index].name.lower().replace("_", "-"): index for index in named}
    errors = {
        name: spreads[key]
        for name, index in values.items()
        if (key := plain_name(columns.headings[index].name)) in spreads
    }
    if "" in spreads and (len(values) == 1 or main is not None):
        errors[next(iter(values))] = spreads[""]
    return values, {
        name: index
        for name, index in errors.items()
        if is_absorption_unit(columns.headings[index].unit or "cm5")
    }


def _in_cm5(
    columns: Columns, values: dict[str, int], errors: dict[str, int], units: str | None
) -> tuple[dict[str, Array], dict[str, Array]]:
    absorption, error = {}, {}
    for name, index in values.items():
        numbers, stated = columns.numbers(index), columns.headings[index].unit
        factor = factor_to_cm5(numbers.max(), stated or "cm5", units, columns.path)
        absorption[name] = numbers * factor
        if not stated and units is None:
            note = f"{columns.headings[index].name} has no unit; cm5 molecule-2 is assumed."
            warnings.warn(f"{columns.path}: {note} --cia-units settles it.", DataWarning, stacklevel=3)
        if name in errors:
            if (own := columns.headings[errors[name]].unit) not in ("", stated):
                factor = float(from_stated(1, own, "cm5", "standard error"))
            error[name] = columns.numbers(errors[name], gaps=True) * factor
    return absorption, error


def _isotherm(
    kelvin: float,
    wavenumber: Array,
    absorption: dict[str, Array],
    error: dict[str, Array],
    rows: dict[str, list[int]],
) -> Isotherm:
    """``rows`` are by the cell in the column ``component``. If that has one value, it is only a label."""
    rows = {label: sorted(each, key=wavenumber.__getitem__) for label, each in rows.items()}
    grid = wavenumber[next(iter(rows.values()))]
    if kelvin <= 0 or np.unique(grid).size < max(2, grid.size):
        raise InputError("each spectrum needs a temperature in K and two or more distinct wavenumbers.")
    if len(rows) > 1 and (
        len(absorption) > 1 or any(not np.array_equal(wavenumber[each], grid) for each in rows.values())
    ):
        raise InputError("components in rows need the same wavenumbers, and one column of absorption.")
    values, errors = (
        {
            label if len(rows) > 1 else name: column[each]
            for name, column in by_name.items()
            for label, each in rows.items()
            if np.isfinite(column[each]).any()
        }
        for by_name in (absorption, error)
    )
    return Isotherm(kelvin, grid, values, errors)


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
