"""The units of CIA tables. They lie so far apart that a wrong one can always be seen."""

from __future__ import annotations

import re
import unicodedata
import warnings

from ciagen.common.errors import DataWarning, InputError, unknown_name
from ciagen.common.files import PathLike
from ciagen.common.units.stated import from_stated, is_kind, is_unit
from ciagen.table import AMAGAT_SQUARED

MAX_POINTS = 2_000_000  # in one spectrum
MAX_SPECTRA = 2_000  # in one file

_FACTORS = {"cm5": 1.0, "amagat": 1 / AMAGAT_SQUARED, "m5": 1e10}
_IN_FULL = {"cm5": "cm5 molecule-2", "amagat": "cm-1 amagat-2", "m5": "m5 molecule-2"}
# The largest value of a table, in cm5 molecule-2. Those of Titan's pairs are near 1e-43.
_PLAUSIBLE_PEAKS = (1e-50, 1e-39)


def unit_name(unit: str, path: PathLike | None = None) -> str:
    """The short name of a unit of absorption, however it is spelt."""
    plain = re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKC", unit).lower())
    if re.fullmatch(r"(1?cm1?)?(amagats?|amg?)2?", plain):
        return "amagat"
    if match := re.fullmatch(r"(c?m5)(mol(ec(ules?)?)?2)?", plain):
        return match[1]
    raise InputError(unknown_name("CIA unit", unit, _FACTORS), path)


def is_absorption_unit(unit: str) -> bool:
    """Whether :func:`factor_to_cm5` understands a unit."""
    try:
        return is_kind(unit, "cm5") or bool(unit_name(unit))
    except InputError:
        return False


def factor_to_cm5(peak: float, stated: str, asked: str | None, path: PathLike) -> float:
    """The factor to cm5 molecule-2 for a table with this largest value, or a refusal naming the option."""
    if is_kind(stated, "cm5") and not any(is_unit(stated, each) for each in _IN_FULL.values()):
        scale = float(from_stated(1, stated, "cm5", "absorption"))  # Such as 1e-6 cm-1 amagat-2.
        return scale * factor_to_cm5(peak * scale, "cm5", None, path)
    stated = unit_name(stated, path)
    chosen = stated if asked is None else unit_name(asked)
    if peak <= 0:
        raise InputError("holds no positive absorption. Was it written with too few decimals?", path)
    low, high = _PLAUSIBLE_PEAKS
    plausible = [name for name, factor in _FACTORS.items() if low <= peak * factor <= high]
    if chosen in plausible:
        return _FACTORS[chosen]
    found = f"its largest value, {peak:.3g}, is implausible in {_IN_FULL[chosen]}"
    if stated in plausible:  # One option serves all the files of a command, and was meant for another.
        warnings.warn(f"{path}: {found}, so it is read in {_IN_FULL[stated]}.", DataWarning, stacklevel=3)
        return _FACTORS[stated]
    if plausible:
        name = plausible[0]
        raise InputError(
            f"{found}. If it is in {_IN_FULL[name]}, give --cia-units {name} (units={name!r}).", path
        )
    raise InputError(f"{found}, and in every unit of --cia-units. Convert it to cm5 molecule-2.", path)
