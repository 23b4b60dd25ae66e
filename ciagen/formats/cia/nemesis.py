"""NEMESIS CIA .tab files: two Fortran records that hold nine pairs on one fixed grid."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.io import FortranFile

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning, InputError
from ciagen.common.files import PathLike, atomic_path
from ciagen.common.text.lines import read_bytes
from ciagen.formats.cia.units import factor_to_cm5
from ciagen.table import AMAGAT_SQUARED, ONLY_COMPONENT, CiaTable

SLOTS = (
    ("H2-H2", "equilibrium"),
    ("H2-He", "equilibrium"),
    ("H2-H2", "normal"),
    ("H2-He", "normal"),
    ("H2-N2", ONLY_COMPONENT),
    ("CH4-N2", ONLY_COMPONENT),
    ("N2-N2", ONLY_COMPONENT),
    ("CH4-CH4", ONLY_COMPONENT),
    ("CH4-H2", ONLY_COMPONENT),
)
TEMPERATURES = 25
WAVENUMBERS = 1501
USUAL_STEP = 1.0  # cm-1

_TITAN_PAIRS = ("CH4-N2", "N2-N2", "CH4-CH4", "H2-N2")
_RECORD_BYTES = (8 * TEMPERATURES, 4 * WAVENUMBERS * TEMPERATURES * len(SLOTS))
_FILE_BYTES = sum(_RECORD_BYTES) + 16


def read_tab(path: PathLike, units: str | None = None, step: float | None = None) -> list[CiaTable]:
    """The pairs that the file holds. It does not record its wavenumber ``step``."""
    temperature, values = _read_records(path)
    if not (np.isfinite(values).all() and temperature[0] > 0 and (np.diff(temperature) > 0).all()):
        raise InputError("is damaged: its temperatures do not rise, or values are not finite.", path)
    values = values * factor_to_cm5(values.max(), "amagat", units, path)
    if step is None:
        warnings.warn(
            f"{path}: a .tab does not record its wavenumber step; {USUAL_STEP:g} cm-1 is assumed. "
            "Give --cia-step (step=), from the second line of the run's .cia file.",
            DataWarning,
            stacklevel=2,
        )
    wavenumber = _grid(step)
    by_pair: dict[str, dict[str, Array]] = {}
    for slot, (pair, component) in enumerate(SLOTS):
        if values[:, :, slot].any():
            by_pair.setdefault(pair, {})[component] = values[:, :, slot].T
    tables = []
    for pair, components in by_pair.items():
        # Zeros that only pad the grid would hide where the table really ends.
        end = max(2, np.flatnonzero(np.any(list(components.values()), axis=(0, 1)))[-1] + 1)
        trimmed = {name: k[:, :end] for name, k in components.items()}
        tables.append(
            CiaTable.from_grid(pair, temperature, wavenumber[:end], trimmed, source=Path(path).name)
        )
    return tables


def _read_records(path: PathLike) -> tuple[Array, Array]:
    content = read_bytes(path, _FILE_BYTES + 1)
    layout = f"a NEMESIS CIA table has {_FILE_BYTES:,} bytes and starts with {TEMPERATURES} temperatures"
    for order in "<>":
        if content[:4] != np.array(_RECORD_BYTES[0], f"{order}u4").tobytes():
            continue
        if len(content) != _FILE_BYTES:
            size = Path(path).stat().st_size
            raise InputError(f"has {size:,} bytes, but {layout}. It is cut short or of another layout.", path)
        try:
            with FortranFile(path, header_dtype=f"{order}u4") as file:
                temperature, values = file.read_reals(f"{order}f8"), file.read_reals(f"{order}f4")
            with np.errstate(invalid="ignore"):
                return temperature.astype(float), values.astype(float).reshape(WAVENUMBERS, TEMPERATURES, -1)
        except (OSError, ValueError) as error:
            raise InputError(f"is damaged ({error}).", path) from None
    raise InputError(f"is of another kind: {layout} in double precision. Para-H2 tables are not read.", path)


def _grid(step: float | None) -> Array:
    if step is not None and not 0 < step < np.inf:
        raise InputError(f"the wavenumber step must be positive, and is {step}.")
    return np.arange(WAVENUMBERS, dtype=np.float64) * (USUAL_STEP if step is None else float(step))


def write_tab(tables: Sequence[CiaTable], path: PathLike, step: float | None = None) -> None:
    """Put each table in its pair's slot, interpolated to the format's grid. Other slots hold zeros."""
    pairs = dict.fromkeys(pair for pair, _ in SLOTS)
    if strangers := [table.pair for table in tables if table.pair not in pairs]:
        raise InputError(
            f"a .tab has no place for {strangers[0]}, only {', '.join(pairs)}. Write .cia.", path
        )
    wavenumber = _grid(step)
    temperature = _temperatures(tables, path)
    values = np.zeros((WAVENUMBERS, TEMPERATURES, len(SLOTS)), dtype="<f4")
    for table in tables:
        for slot, (pair, component) in enumerate(SLOTS):
            if pair == table.pair:
                name = component if component in table.components else None
                values[:, :, slot] = (
                    table.absorption(wavenumber, temperature, name, check=False).T * AMAGAT_SQUARED
                )
        if table.bands[0][0].wavenumber[-1] > wavenumber[-1]:
            cut = f"{path}: {table.pair} is cut at {wavenumber[-1]:g} cm-1, where the format's grid ends."
            warnings.warn(cut, DataWarning, stacklevel=2)
    if absent := [pair for pair in _TITAN_PAIRS if pair not in {table.pair for table in tables}]:
        warnings.warn(
            f"{path}: NEMESIS takes every pair from one .tab, and this one holds zeros for "
            f"{', '.join(absent)}. Export 'all' for a file with each built-in pair.",
            DataWarning,
            stacklevel=2,
        )
    with atomic_path(path) as partial, FortranFile(partial, "w", header_dtype="<u4") as file:
        file.write_record(temperature.astype("<f8"))
        file.write_record(values)


def _temperatures(tables: Sequence[CiaTable], path: PathLike) -> Array:
    own = tables[0].temperatures
    if own.size == TEMPERATURES and all(np.array_equal(table.temperatures, own) for table in tables):
        return own
    # The first band is the one with the widest range of temperature.
    low = max(table.bands[0][0].temperature for table in tables)
    high = min(table.bands[0][-1].temperature for table in tables)
    if low >= high:
        raise InputError("a .tab needs a range of temperatures that all its pairs cover. Write .cia.", path)
    # Equal ratios suit NEMESIS's linear interpolation, as absorption curves most where it is cold.
    return np.geomspace(low, high, TEMPERATURES)
