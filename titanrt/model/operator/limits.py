"""Which states the model can compute, and what it says about those at or beyond the edge."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import NDArray

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning, InputError
from ciagen.table import EXTRAPOLATION_LIMIT
from titanrt.model.operator.state import SURFACE, TEMPERATURE, StateSpace
from titanrt.opacity.absorber import Conditions
from titanrt.opacity.cia import MIX, PARA_FRACTION, PairAbsorber, is_mixed, mix_ratios
from titanrt.opacity.gas import TRUSTED_WITHIN, GasAbsorber

_ROUNDING = 1e-9


class Limits:
    """The bounds on states, for the tables that serve some wavenumbers."""

    def __init__(self, space: StateSpace, conditions: Conditions, wavenumber: Array) -> None:
        self.space, self.conditions = space, conditions
        tables = dict.fromkeys(each.data for each in space.absorbers if isinstance(each, PairAbsorber))
        self.tabulated = {table: table.temperature_range(wavenumber) for table in tables}
        self.ratios = next((np.array(mix_ratios(table)) for table in tables if is_mixed(table)), None)
        self.has_lines = any(isinstance(each, GasAbsorber) for each in space.absorbers)
        self.coldest = conditions.temperature / (conditions.headroom + _ROUNDING)
        self.warmest = conditions.temperature * (conditions.headroom + _ROUNDING)
        for low, high in self.tabulated.values():
            self.coldest = np.maximum(self.coldest, low / EXTRAPOLATION_LIMIT)
            self.warmest = np.minimum(self.warmest, high * EXTRAPOLATION_LIMIT)
        self.lowest, self.highest = np.zeros(space.nominal.size), np.full(space.nominal.size, 1e30)
        self.lowest[: space.levels + 1] = 1.0  # K
        if PARA_FRACTION in space.index:
            self.highest[space.index[PARA_FRACTION]] = 1.0
        if self.ratios is not None:
            self.lowest[[space.index[name] for name in MIX]] = -1e30

    def allows(self, vectors: Array) -> NDArray[np.bool_]:
        """For each state, whether `check` would let it pass."""
        allowed = np.asarray(((vectors >= self.lowest) & (vectors <= self.highest)).all(axis=1))
        if not allowed.all():
            vectors = np.where(allowed[:, None], vectors, self.space.nominal)
        temperature = self.space.temperature(vectors)
        sound = (temperature >= self.coldest) & (temperature <= self.warmest)
        allowed &= (sound & (self.space.balance(vectors) >= -_ROUNDING)).all(axis=1)
        return allowed & self._mix_absorbs(vectors)

    def check(self, vector: Array) -> None:
        """Refuse a state that cannot be computed, and warn of one that needs extrapolation."""
        space, inside = self.space, (vector >= self.lowest) & (vector <= self.highest)
        if not inside.all():
            name = next(name for name, place in space.index.items() if not inside[place].all())
            rules = {TEMPERATURE: "in kelvin", SURFACE: "in kelvin", PARA_FRACTION: "within 0-1"}
            rule = "finite" if name in MIX else rules.get(name, "finite and not negative")
            raise InputError(f"{name} is {vector[~inside][0]:g}, and must be {rule}.")
        if not self._mix_absorbs(vector[None])[0]:
            found = " and ".join(f"{name} = {vector[space.index[name]]:g}" for name in MIX)
            raise InputError(
                f"{found} make the absorption negative at some wavenumbers. Raise the lower one."
            )
        if space.balance(vector[None]).min() < -_ROUNDING:
            raise InputError("the scaled gases come to more than the whole atmosphere. Lower their scales.")
        temperature = space.temperature(vector)
        for table, tabulated in self.tabulated.items():
            table.check_temperature(temperature, tabulated)
        ratio = temperature / self.conditions.temperature
        departure = np.maximum(ratio, 1 / ratio) if ratio.min() > 0 else np.where(ratio > 0, 1, np.inf)
        worst = departure.argmax()
        if departure[worst] <= min(TRUSTED_WITHIN, self.conditions.headroom + _ROUNDING):
            return
        found = (
            f"at {self.conditions.pressure[worst]:.3g} Pa the temperature is {temperature[worst]:.1f} K, "
            f"and opacities were prepared for {self.conditions.temperature[worst]:.1f} K."
        )
        remedy = "Give the model a temperature profile nearer to this one."
        if departure[worst] > self.conditions.headroom + _ROUNDING:
            raise InputError(f"{found} They serve within a factor {self.conditions.headroom:g}. {remedy}")
        if self.has_lines:
            warnings.warn(f"{found} Line absorption is extrapolated. {remedy}", DataWarning, stacklevel=3)

    def _mix_absorbs(self, vectors: Array) -> NDArray[np.bool_]:
        if self.ratios is None:
            return np.ones(len(vectors), dtype=bool)
        c1, c2 = (vectors[:, self.space.index[name], None] for name in MIX)
        return (c1 + c2 * self.ratios >= 0).all(axis=1)
