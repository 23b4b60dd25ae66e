"""From the files, switches and objects that a user gives to the parts of a model."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ciagen.common.errors import DataWarning, InputError
from ciagen.common.files import PathLike
from ciagen.table import CiaTable
from titanrt.atmosphere.condensation import trace_gas_profiles
from titanrt.atmosphere.profiles import Atmosphere
from titanrt.formats.opacities.hitran import read_line_lists
from titanrt.opacity.aerosol import Aerosol
from titanrt.opacity.cia import TITAN_PAIRS
from titanrt.opacity.lines import BUILTIN_GASES, LineList, builtin_lines

Gases = Mapping[str, ArrayLike] | PathLike
Tables = CiaTable | PathLike | Sequence[CiaTable | PathLike]
Lines = bool | LineList | PathLike | Sequence[LineList | PathLike]
Particles = bool | Aerosol | PathLike | Sequence[PathLike]

_HIGH_ENOUGH = 1e-5  # of the surface pressure; about 380 km on Titan


def _listed(value: Any, expected: str, *kinds: type) -> list[Any]:
    """One file or object, or several."""
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    for item in items:
        if not isinstance(item, (str, os.PathLike, *kinds)):
            raise InputError(f"{expected}, not {item!r}. To scale an absorber, name it in parameters.")
    return items


@cache
def builtin_cia(pair: str) -> CiaTable:
    from ciagen.formats.cia.files import read_table

    return read_table(pair)


def read_cia(cia: Tables) -> dict[str, CiaTable]:
    """By pair. A file of several pairs, such as a NEMESIS .tab, is there for those that Titan has."""
    from ciagen.formats.cia.files import read_tables

    tables = {}
    for source in _listed(() if cia is None else cia, "cia takes tables or files", CiaTable):
        found = [source] if isinstance(source, CiaTable) else read_tables(source)
        if len(found) > 1:
            if unused := sorted({table.pair for table in found} - set(TITAN_PAIRS)):
                message = f"{source}: {', '.join(unused)} left out. To use one, give it as a table by itself."
                warnings.warn(message, DataWarning, stacklevel=3)
            found = [table for table in found if table.pair in TITAN_PAIRS]
        for table in found:
            if table.pair in tables:
                warnings.warn(
                    f"{table.pair} is given twice; {table.label} is used.", DataWarning, stacklevel=3
                )
            tables[table.pair] = table
    return tables


def choose_atmosphere(atmosphere: Atmosphere | PathLike) -> Atmosphere:
    if isinstance(atmosphere, Atmosphere):
        return atmosphere
    from titanrt.formats.profiles.files import read_atmosphere

    return read_atmosphere(atmosphere)


def _extended(air: Atmosphere, donor: Atmosphere) -> Atmosphere:
    """Continue an atmosphere that ends where haze and lines still emit."""
    top = air.pressure[-1]
    above = donor.pressure[donor.pressure < 0.9 * top]
    if top <= _HIGH_ENOUGH * air.pressure[0] or above.size == 0:
        return air
    message = (
        f"the atmosphere ends at {top:.3g} Pa. Above that its mole fractions are kept, and its temperature "
        "is joined to the model's own."
    )
    warnings.warn(message, DataWarning, stacklevel=4)
    own, joint = air.at(np.r_[air.pressure, above]), donor.at(np.r_[donor.pressure[0] + top, top, above])
    offset = (air.temperature[-1] - joint.temperature[1]) * above / top  # fades over a scale height
    return own.replace(temperature=np.r_[air.temperature, joint.temperature[2:] + offset])


def completed(
    air: Atmosphere, donor: Atmosphere, tables: Mapping[str, CiaTable], lines: Mapping[str, LineList]
) -> Atmosphere:
    air = _extended(air, donor)
    needed = {*lines, *(gas for table in tables.values() for gas in table.gases)}
    missing = [gas for gas in donor.mole_fractions if gas in needed and gas not in air.composition]
    if not missing:
        return air
    message = f"the atmosphere gives no {', '.join(missing)}; the model's own profiles are used."
    warnings.warn(message, DataWarning, stacklevel=3)
    # On the levels of both, so that a coarse atmosphere does not blur the borrowed profiles.
    inside = donor.pressure[(donor.pressure < air.pressure[0]) & (donor.pressure > air.pressure[-1])]
    pressure = air.pressure if air.pressure.size >= inside.size else np.union1d(air.pressure, inside)[::-1]
    air, borrowed = air.at(pressure), dict(donor.at(pressure).mole_fractions)
    # A built-in trace gas condenses where the new temperatures say, not where the old ones did.
    before, after = (trace_gas_profiles(each.pressure, each.temperature) for each in (donor, air))
    borrowed |= {
        gas: after[gas] for gas in missing if np.array_equal(before.get(gas, ()), donor.mole_fractions[gas])
    }
    return air.with_gases({gas: borrowed[gas] for gas in missing})


def choose_lines(current: Mapping[str, LineList], lines: Lines) -> dict[str, LineList]:
    if lines is False:
        return {}
    chosen = dict(current) or {gas: builtin_lines(gas) for gas in BUILTIN_GASES}
    for source in [] if lines is True else _listed(lines, "lines takes True, False or files", LineList):
        found = [source] if isinstance(source, LineList) else read_line_lists(source)
        chosen |= {each.gas: each for each in found}
    return chosen


def choose_aerosols(current: Mapping[str, Aerosol], **choices: Particles | None) -> dict[str, Aerosol]:
    chosen = dict(current)
    for name, choice in choices.items():
        if choice is False:
            chosen.pop(name, None)
        elif isinstance(choice, Aerosol):
            chosen[name] = choice
        elif choice is not None:
            aerosol = chosen.get(name) or getattr(Aerosol, name)()
            for path in (
                [] if choice is True else _listed(choice, f"{name} takes True, False, an Aerosol or files")
            ):
                aerosol = aerosol.with_table(path)
            chosen[name] = aerosol
    return chosen


def with_gases(air: Atmosphere, gases: Gases | None) -> Atmosphere:
    if gases is None:
        return air
    if isinstance(gases, Mapping):
        return air.with_gases(gases)
    from titanrt.formats.opacities.tables import read_gas_profiles

    return air.with_gases(read_gas_profiles(gases, air, {*BUILTIN_GASES, "H2", *air.mole_fractions}))
