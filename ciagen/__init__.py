"""Collision-induced absorption from classical trajectories. The names in ``__all__`` are the public API."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ciagen.common.lazy import find_export

if TYPE_CHECKING:
    from ciagen.common.errors import DataWarning, InputError
    from ciagen.formats.cia.files import load_dataset, read_table, read_tables, write_table, write_tables
    from ciagen.run.calculation import compute_table
    from ciagen.run.quantum import add_quantum
    from ciagen.spectra.moments import (
        partial_partition_sums,
        phase_space_moments,
        spectral_moments,
        sum_rules,
    )
    from ciagen.surfaces.surface import load_surface
    from ciagen.table import AMAGAT_SQUARED, CiaTable

__all__ = [
    "AMAGAT_SQUARED",
    "CiaTable",
    "DataWarning",
    "InputError",
    "add_quantum",
    "compute_table",
    "load_dataset",
    "load_surface",
    "partial_partition_sums",
    "phase_space_moments",
    "read_table",
    "read_tables",
    "spectral_moments",
    "sum_rules",
    "write_table",
    "write_tables",
]

_HOMES = {
    "ciagen.run.calculation": ("compute_table",),
    "ciagen.run.quantum": ("add_quantum",),
    "ciagen.formats.cia.files": ("load_dataset", "read_table", "read_tables", "write_table", "write_tables"),
    "ciagen.spectra.moments": (
        "partial_partition_sums",
        "phase_space_moments",
        "spectral_moments",
        "sum_rules",
    ),
    "ciagen.common.errors": ("DataWarning", "InputError"),
    "ciagen.surfaces.surface": ("load_surface",),
    "ciagen.table": ("AMAGAT_SQUARED", "CiaTable"),
}


def __getattr__(name: str) -> Any:
    return find_export(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return __all__
