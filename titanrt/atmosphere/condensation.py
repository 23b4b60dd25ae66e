"""Default trace-gas profiles, limited by condensation. Sources are in data/lines/trace_gases.toml."""

from __future__ import annotations

import tomllib
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError, unknown_name
from ciagen.common.files import data_path


@cache
def _gases() -> dict[str, Any]:
    return tomllib.loads(data_path("lines", "trace_gases.toml").read_text(encoding="utf-8"))


def trace_gas_profiles(pressure: ArrayLike, temperature: ArrayLike) -> dict[str, Array]:
    """Low-latitude mole fractions of CO, HCN, C4H2 and CH3C2H on levels in Pa and K, in either order."""
    profiles = {}
    for gas, entry in _gases().items():
        aloft = np.exp(
            np.interp(np.log(pressure), np.log(entry["pressure_pa"]), np.log(entry["mole_fraction"]))
        )
        profiles[gas] = condensation_limited(gas, pressure, temperature, aloft)
    return profiles


def saturation_pressure(gas: str, temperature: ArrayLike) -> Array:
    """The vapour pressure in Pa over the gas's own ice, by Clausius and Clapeyron."""
    if gas not in _gases():
        raise InputError(unknown_name("gas with a known vapour pressure", gas, _gases()))
    ice = _gases()[gas]["ice"]
    return ice["pressure_pa"] * np.exp(
        ice["latent_heat_k"] * (1 / ice["temperature_k"] - 1 / np.asarray(temperature))
    )


def condensation_limited(
    gas: str, pressure: ArrayLike, temperature: ArrayLike, mole_fraction: ArrayLike
) -> Array:
    """A gas that comes from above: no level holds more than the driest saturated level above it passed on."""
    pressure = np.atleast_1d(np.asarray(pressure, float))
    saturated = np.broadcast_to(saturation_pressure(gas, temperature) / pressure, pressure.shape)
    wanted = np.broadcast_to(np.asarray(mole_fraction, float), pressure.shape)
    downwards = np.argsort(pressure)
    ceiling = np.empty_like(pressure)
    ceiling[downwards] = np.minimum.accumulate(np.where(saturated < wanted, saturated, np.inf)[downwards])
    return np.minimum(wanted, ceiling)
