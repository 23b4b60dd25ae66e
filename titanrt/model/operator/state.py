"""From named parameters to temperatures, altitudes and amounts of absorbers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError, unknown_name
from titanrt.atmosphere.bodies import TITAN
from titanrt.atmosphere.column import Column
from titanrt.atmosphere.gases import molar_mass
from titanrt.opacity.absorber import AIR, Absorber, Conditions, amagat
from titanrt.transfer.inputs import Chain, States
from titanrt.transfer.paths import hydrostatic_altitude

TEMPERATURE, SURFACE = "temperature", "surface_temperature"
TRACE = 1e-4  # scaling a gas rarer than this neither displaces N2 nor changes the mean mass


class StateSpace:
    """The parameters of a model. A state is a vector: the levels' temperatures, the surface's, the rest."""

    def __init__(self, column: Column, absorbers: Sequence[Absorber], nominal: Mapping[str, Any]) -> None:
        self.column, self.absorbers = column, tuple(absorbers)
        self.levels = column.levels.pressure.size
        scalars = [SURFACE, *(name for name in nominal if name not in (TEMPERATURE, SURFACE))]
        self.index: dict[str, Any] = {TEMPERATURE: slice(0, self.levels)}
        self.index |= {name: self.levels + place for place, name in enumerate(scalars)}
        self.nominal = np.r_[nominal[TEMPERATURE], [nominal[name] for name in scalars]]
        # Structure finer than the levels stays in the points, whatever the levels are set to.
        resolved = column.spread(column.levels.temperature)
        self._fine_structure = column.average(lambda air: air.temperature) - resolved
        self._prepare_gases()
        self._prepare_absorbers()

    def _prepare_gases(self) -> None:
        """Mole fractions and the mean molar mass are linear in the state."""
        needed = {gas for absorber in self.absorbers for gas in absorber.densities} - {AIR, TITAN.balance_gas}
        self._gases = [TITAN.balance_gas, *sorted(needed)]
        self._gas_places = np.array([self.index[gas] for gas in self._gases[1:]], dtype=int)
        self.fractions = {
            gas: self.column.average(lambda air, gas=gas: air.composition[gas])  # type: ignore[misc]
            for gas in self._gases
        }
        self._fractions = np.array(list(self.fractions.values()))
        self._displaced = self._fractions[1:] * (self._fractions[1:].max(axis=1, initial=0) > TRACE)[:, None]
        nitrogen = molar_mass(TITAN.balance_gas) or 0.0
        excess = np.array([(molar_mass(gas) or nitrogen) - nitrogen for gas in self._gases[1:]])
        self._excess_mass = excess[:, None] * self._displaced
        self._mass = constants.R / self.column.points.gas_constant

    def _prepare_absorbers(self) -> None:
        count, points = len(self.absorbers), self.column.pressure.size
        rows = {gas: row for row, gas in enumerate([*self._gases, AIR])}
        self._partners = np.full((2, count), rows[AIR] + 1)  # a row of ones stands in for no second gas
        self._places = np.zeros((2, count), dtype=int)
        self._constants, self._slopes = np.ones((2, count)), np.zeros((2, count))
        self._profiles = np.empty((count, points))
        self._order = np.array([len(absorber.densities) for absorber in self.absorbers])[:, None]
        for at, absorber in enumerate(self.absorbers):
            self._profiles[at] = absorber.profile
            self._partners[: len(absorber.densities), at] = [rows[gas] for gas in absorber.densities]
            for order, factor in enumerate(absorber.factors):
                self._places[order, at] = self.index[factor.parameter]
                self._constants[order, at], self._slopes[order, at] = factor.constant, factor.slope

    def place(self, name: str) -> Any:
        if name not in self.index:
            raise InputError(unknown_name("parameter", name, self.index))
        return self.index[name]

    def named(self, vector: Array) -> dict[str, Any]:
        return {
            name: vector[place].copy() if name == TEMPERATURE else float(vector[place])
            for name, place in self.index.items()
        }

    def vectors(self, values: Mapping[str, ArrayLike], batched: bool) -> Array:
        """States on (state, place). In a batch, a value without the leading axis serves for every state."""
        arrays = {name: np.asarray(value, dtype=float) for name, value in values.items()}
        count = 1
        for name, array in arrays.items():
            shape = self.nominal[self.place(name)].shape
            if batched and array.ndim == len(shape) + 1 and array.shape[1:] == shape:
                if count not in (1, len(array)) and len(array) != 1:
                    raise InputError(f"{name} has a batch of {len(array)}, and another parameter of {count}.")
                count = count if len(array) == 1 else len(array)
            elif array.shape != shape:
                wanted = f"one value for each of the model's {self.levels} levels" if shape else "one number"
                raise InputError(f"{name} needs {wanted}, and has the shape {array.shape}.")
        vectors = np.empty((count, self.nominal.size))
        vectors[:] = self.nominal
        for name, array in arrays.items():
            vectors[:, self.index[name]] = array
        return vectors

    def temperature(self, vectors: Array) -> Array:
        """On (state, point)."""
        return self.column.spread(vectors[..., : self.levels]) + self._fine_structure

    def balance(self, vectors: Array) -> Array:
        """The mole fraction of N2 on (state, point)."""
        return self._fractions[0] - self._added(vectors, self._displaced)

    def _added(self, vectors: Array, per_gas: Array) -> Array:
        # Not a matrix product, whose rounding would depend on the size of the batch.
        return ((vectors[:, self._gas_places, None] - 1) * per_gas).sum(axis=1)

    def _molar_mass(self, vectors: Array) -> Array:
        return self._mass + self._added(vectors, self._excess_mass)

    def _rise_per_kelvin(self, vectors: Array) -> Array:
        """The scale height in km per kelvin, under surface gravity."""
        return (1e-3 * constants.R / self.column.source.gravity) / self._molar_mass(vectors)

    def _densities(self, vectors: Array, temperature: Array) -> Array:
        """In amagat, on (state, row, point): the gases, the air, and a row of ones."""
        density = np.ones((len(vectors), len(self._gases) + 2, temperature.shape[1]))
        density[:, 0] = self.balance(vectors)
        density[:, 1:-2] = vectors[:, self._gas_places, None] * self._fractions[1:]
        density[:, :-1] *= amagat(self.column.pressure, temperature)[:, None]
        return density

    def _factors(self, vectors: Array) -> Array:
        return self._constants + self._slopes * vectors[:, self._places]

    def states(self, vectors: Array, conditions: Conditions, coldest_row: int) -> States:
        temperature, radius = self.temperature(vectors), float(self.column.source.radius)
        scale_height = temperature * self._rise_per_kelvin(vectors)
        altitude = hydrostatic_altitude(scale_height, self.column.thickness, radius)
        density, factors = self._densities(vectors, temperature), self._factors(vectors)
        amounts = density.take(self._partners[0], axis=1)
        amounts *= density.take(self._partners[1], axis=1)
        amounts *= (factors[:, 0] * factors[:, 1])[:, :, None] * self._profiles
        surface = vectors[:, self.levels].copy()
        return States(temperature, surface, altitude, amounts, conditions.temperature, coldest_row)

    def chain(self, vector: Array, states: States, names: Sequence[str]) -> tuple[Chain, dict[str, Any]]:
        """The derivatives of `states` at one state, and the columns that the named parameters get."""
        scalars = [name for name in dict.fromkeys(names) if name not in (TEMPERATURE, SURFACE)]
        places = np.array([self.place(name) for name in scalars], dtype=int)
        temperature, first = states.temperature[0], self.levels + 1
        density, factors = (
            self._densities(vector[None], states.temperature)[0],
            self._factors(vector[None])[0],
        )
        one, other = density[self._partners]

        own_factor = self._places == places[:, None, None]  # (scalar, factor, absorber)
        slopes = (own_factor * (self._slopes * factors[::-1])).sum(axis=1)[:, :, None] * (one * other)
        gases, rows = np.nonzero(places[:, None] == self._gas_places)
        added = np.zeros((gases.size, *density.shape))
        added[:, 0] = -self._displaced[rows] * density[-2]
        added[np.arange(gases.size), rows + 1] = self._fractions[rows + 1] * density[-2]
        product_rule = added[:, self._partners[0]] * other + one * added[:, self._partners[1]]
        slopes[gases] += (factors[0] * factors[1])[:, None] * product_rule
        slopes *= self._profiles
        absorber, scalar = np.nonzero(slopes.any(axis=2).T)

        per_kelvin, heavy = self._rise_per_kelvin(vector[None])[0], self._excess_mass[rows].any(axis=1)
        chain = Chain(
            columns=first + places.size,
            amount_per_kelvin=-self._order * states.amount[0] / temperature,
            bounds=np.searchsorted(absorber, np.arange(len(self.absorbers) + 1)),
            amount_column=first + scalar,
            amount_slope=np.ascontiguousarray(slopes[scalar, absorber]),
            thickness=self.column.thickness,
            lift=(1 + states.altitude[0] / self.column.source.radius) ** 2,
            height_per_kelvin=per_kelvin,
            height_column=first + gases[heavy],
            height_slope=-self._excess_mass[rows[heavy]]
            * temperature
            * per_kelvin
            / self._molar_mass(vector[None]),
            near_level=self.column.stencil[0],
            near_weight=self.column.stencil[1],
        )
        columns = {TEMPERATURE: self.index[TEMPERATURE], SURFACE: self.levels}
        return chain, columns | {name: first + order for order, name in enumerate(scalars)}
