"""NEMESIS atmospheres: .ref, which may hold several latitudes, and .prf."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning, InputError
from ciagen.common.text.lines import to_number
from ciagen.common.text.records import Records
from titanrt.formats.gases import NEMESIS_GASES
from titanrt.formats.profiles.raw import MAX_LEVELS, Column, RawProfile

_TITAN = 11
_SCALED_TO_ONE = 1  # the AMFORM under which mole fractions are normalised
_MAX_GASES = 500
_MAX_LATITUDES = 1000


def read_ref(path: Path, latitude: float | None, body_is_given: bool) -> RawProfile:
    """The profile nearest to ``latitude``, with each gas summed over its isotopologues."""
    records = Records(path)
    form = records.take_count("AMFORM", 2, least=0)
    count = records.take_count("the number of latitudes", _MAX_LATITUDES) if len(records.peek()) == 1 else 1
    profiles = [_read_profile(records, form, body_is_given) for _ in range(count)]
    records.finish()
    found, profile = min(profiles, key=lambda each: abs(each[0] - (latitude or 0)))
    if count > 1 and found != latitude:
        latitudes = ", ".join(f"{each:g}" for each, _ in profiles)
        note = f"{path}: holds latitudes {latitudes}, of which {found:g} is used. latitude= chooses another."
        warnings.warn(note, DataWarning, stacklevel=3)
    return profile


def _read_profile(records: Records, form: int, body_is_given: bool) -> tuple[float, RawProfile]:
    fields = records.take("planet, latitude, levels, gases and perhaps molecular weight", 4, 5)
    planet = records.count(fields[0], "the planet", 1000)
    if planet != _TITAN and not body_is_given:
        complaint = (
            f"is for planet {planet}, and Titan is {_TITAN}. For another body give radius= and gravity=."
        )
        raise InputError(complaint, records.path, records.line)
    latitude = records.number(fields[1], "the latitude")
    levels = records.count(fields[2], "the number of levels", MAX_LEVELS, least=2)
    identifiers = [
        records.count(records.take("a gas and its isotopologue", 2)[0], "the gas", 10_000)
        for _ in range(records.count(fields[3], "the number of gases", _MAX_GASES, least=0))
    ]
    while (title := records.peek()) and all(to_number(field) is None for field in title[:2]):
        records.take("the title")
    layout = f"km, atm, K and {len(identifiers)} mole fractions"
    rows, lines = records.take_rows(levels, 3 + len(identifiers), layout, wrap=True)
    fractions, total = rows[:, 3:], rows[:, 3:].sum(axis=1, keepdims=True)
    if form == _SCALED_TO_ONE and (total > 0).all():
        fractions = fractions / total
    gases: dict[str, Array] = {}
    for identifier, fraction in zip(identifiers, fractions.T, strict=True):
        if gas := NEMESIS_GASES.get(identifier):
            gases[gas] = gases.get(gas, np.zeros(levels)) + fraction
    if unknown := sorted(set(identifiers) - set(NEMESIS_GASES)):
        note = f"{records.path}: gases {', '.join(map(str, unknown))} are not known here, and are left out."
        warnings.warn(note, DataWarning, stacklevel=4)
    return latitude, RawProfile(
        Path(records.path),
        Column(rows[:, 2], "K"),
        Column(rows[:, 1], "atm"),
        Column(rows[:, 0], "km"),
        {gas: Column(fraction, "fraction") for gas, fraction in gases.items()},
        lines,
    )
