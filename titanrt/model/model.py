"""An atmosphere and everything that absorbs in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ciagen.common.errors import InputError
from ciagen.common.files import PathLike
from ciagen.table import CiaTable
from titanrt.atmosphere.column import DEFAULT_LAYERS, Column
from titanrt.atmosphere.profiles import Atmosphere
from titanrt.model import inputs
from titanrt.model.inputs import Gases, Lines, Particles, Tables
from titanrt.model.operator.forward import Operator
from titanrt.model.operator.state import SURFACE, TEMPERATURE, StateSpace
from titanrt.model.synthesis import requested_channels, spectrum_dataset
from titanrt.observation.geometry import View
from titanrt.observation.instrument import Channels, LineShape
from titanrt.opacity.absorber import Absorber
from titanrt.opacity.aerosol import Aerosol, AerosolAbsorber
from titanrt.opacity.cia import MIX, PARA_FRACTION, TITAN_PAIRS, has_spin_isomers, is_mixed, pair_absorbers
from titanrt.opacity.gas import GasAbsorber
from titanrt.opacity.lines import LineList

if TYPE_CHECKING:
    import xarray as xr


class Model:
    """An immutable model of thermal emission. `titan` gives the usual one; `replace` changes a copy.

    The constructor uses exactly what it is given. ``parameters`` sets any of `parameters` by name.
    """

    def __init__(
        self,
        atmosphere: Atmosphere,
        cia: Sequence[CiaTable] = (),
        lines: Sequence[LineList] = (),
        aerosols: Mapping[str, Aerosol] | None = None,
        layers: int = DEFAULT_LAYERS,
        parameters: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self._cia = {table.pair: table for table in cia}
        self._lines = {each.gas: each for each in lines}
        self._aerosols = dict(aerosols or {})
        self._column = Column(atmosphere, layers)
        given = dict(parameters or {})
        absorbers = self._absorbers(PARA_FRACTION in given)
        nominal = self._nominal(absorbers)
        if PARA_FRACTION in given.keys() - nominal.keys():
            raise InputError(
                "para_fraction needs an H2-N2 table with para and ortho parts, as the built-in has."
            )
        if (given.keys() & MIX.keys()) - nominal.keys():
            raise InputError(
                "c1 and c2 need a CH4-N2 table with schofield and frommhold parts, as the built-in has. "
                "Scale any other with the parameter 'CH4-N2'."
            )
        self._space = StateSpace(self._column, absorbers, nominal)
        self._space.nominal = self._space.vectors(given, batched=False)[0]
        self._given = {name: value for name, value in self.parameters.items() if name in given}

    @classmethod
    def titan(
        cls,
        atmosphere: Atmosphere | PathLike | None = None,
        *,
        cia: Tables = (),
        lines: Lines = True,
        haze: Particles = True,
        cloud: Particles = True,
        gases: Gases | None = None,
        layers: int = DEFAULT_LAYERS,
        parameters: Mapping[str, ArrayLike] | None = None,
    ) -> Model:
        """Titan with every built-in opacity.

        ``cia`` and ``lines`` take tables, line lists or files that add to or replace the built-in ones.
        ``haze`` and ``cloud`` take an `Aerosol`, or text tables of its profile or spectrum.
        False leaves lines or an aerosol out. ``gases`` takes mole fractions by gas, or a text table of
        profiles. Gases that an ``atmosphere`` lacks are taken from Huygens.
        """
        tables = inputs.read_cia(cia)
        tables = {pair: tables.get(pair) or inputs.builtin_cia(pair) for pair in TITAN_PAIRS} | tables
        line_lists, aerosols = (
            inputs.choose_lines({}, lines),
            inputs.choose_aerosols({}, haze=haze, cloud=cloud),
        )
        air = Atmosphere.titan() if atmosphere is None else inputs.choose_atmosphere(atmosphere)
        air = inputs.completed(inputs.with_gases(air, gases), Atmosphere.titan(), tables, line_lists)
        return cls(air, list(tables.values()), list(line_lists.values()), aerosols, layers, parameters)

    def replace(
        self,
        atmosphere: Atmosphere | PathLike | None = None,
        *,
        cia: Tables = (),
        lines: Lines | None = None,
        haze: Particles | None = None,
        cloud: Particles | None = None,
        gases: Gases | None = None,
        layers: int | None = None,
        parameters: Mapping[str, ArrayLike | None] | None = None,
    ) -> Model:
        """A copy with changes, given as to `titan`. A parameter set to None returns to its default."""
        tables = self._cia | inputs.read_cia(cia)
        line_lists = self._lines if lines is None else inputs.choose_lines(self._lines, lines)
        aerosols = inputs.choose_aerosols(self._aerosols, haze=haze, cloud=cloud)
        air, kept = self._column.source, dict(self._given)
        if atmosphere is not None:
            air = inputs.choose_atmosphere(atmosphere)
            kept = {name: value for name, value in kept.items() if name not in (TEMPERATURE, SURFACE)}
        air = inputs.completed(inputs.with_gases(air, gases), self._column.source, tables, line_lists)
        layers = self.layers if layers is None else layers
        if TEMPERATURE in kept and layers != self.layers:
            kept[TEMPERATURE] = self._column.regrid(kept[TEMPERATURE], Column(air, layers))
        parts = air, list(tables.values()), list(line_lists.values()), aerosols, layers
        if kept:  # what was set for an absorber goes with it
            available = Model(*parts).parameters.keys()
            spin = any(map(has_spin_isomers, tables.values()))
            kept = {
                name: v for name, v in kept.items() if name in available or (name == PARA_FRACTION and spin)
            }
        changed = {**kept, **(parameters or {})}
        return Model(*parts, {name: value for name, value in changed.items() if value is not None})

    @property
    def parameters(self) -> dict[str, Any]:
        """Every named parameter with its value."""
        return self._space.named(self._space.nominal)

    @cached_property
    def atmosphere(self) -> Atmosphere:
        """The atmosphere on the model's levels, with the parameters applied."""
        values, levels = self.parameters, self._column.levels
        changed = {
            gas: x * values[gas] for gas, x in levels.mole_fractions.items() if values.get(gas, 1) != 1
        }
        scaled = levels.with_gases(changed) if changed else levels
        return scaled.replace(temperature=values[TEMPERATURE], surface_temperature=values[SURFACE])

    @property
    def layers(self) -> int:
        return self._column.thickness.size

    @property
    def cia(self) -> dict[str, CiaTable]:
        return dict(self._cia)

    @property
    def lines(self) -> dict[str, LineList]:
        return dict(self._lines)

    @property
    def aerosols(self) -> dict[str, Aerosol]:
        return dict(self._aerosols)

    def operator(self, channels: Channels | Sequence[Channels], exact: bool = False) -> Operator:
        """The model prepared for these views and channels, for fast repeated calls and Jacobians.

        An ``exact`` one works line by line at every call, and only at the model's own temperatures.
        """
        return Operator(self._space, [channels] if isinstance(channels, Channels) else channels, exact)

    def spectrum(
        self,
        emission_angle: ArrayLike | None = None,
        *,
        tangent_altitude: ArrayLike | None = None,
        views: View | Sequence[View] = (),
        resolution: float = 15.5,
        band: tuple[float, float] = (50.0, 650.0),
        wavenumber: ArrayLike | None = None,
        line_shape: LineShape | PathLike = "hamming",
        exact: bool = False,
    ) -> xr.Dataset:
        """Simulated radiance, brightness temperature and each absorber's vertical optical depth.

        The views are the emission angles (degrees), tangent altitudes (km) and ``views``, in that order;
        13 and 59 degrees if there are none. ``resolution`` is the FWHM in cm-1, and 0 is monochromatic.
        Channels cover ``band`` at about half the FWHM apart, unless ``wavenumber`` lists them.
        ``exact`` computes line by line, which is the slow reference for the default.
        """
        channels = requested_channels(
            emission_angle, tangent_altitude, views, resolution, band, wavenumber, line_shape
        )
        return spectrum_dataset(self.operator(channels, exact), self._cia.values())

    def __repr__(self) -> str:
        names = ", ".join(dict.fromkeys(absorber.name for absorber in self._space.absorbers))
        return f"<Model of {self.layers} layers with {names or 'no absorbers'}>"

    def _absorbers(self, para_fraction_given: bool) -> list[Absorber]:
        pairs = [part for table in self._cia.values() for part in pair_absorbers(table, para_fraction_given)]
        absorbers = [*pairs, *map(GasAbsorber, self._lines.values())]
        present = self._column.source.composition
        for absorber in absorbers:
            for gas in set(absorber.densities) - present.keys():
                raise InputError(
                    f"{absorber.name} absorption needs a mole fraction of {gas}, and the atmosphere has only "
                    f"{', '.join(present)}. Give one, as in gases={{{gas!r}: 1e-6}}."
                )
        for name in self._aerosols.keys() & {*present, *self._cia, *MIX, TEMPERATURE, SURFACE, PARA_FRACTION}:
            raise InputError(f"the aerosol {name!r} has the name of another parameter. Rename it.")
        return absorbers + [
            AerosolAbsorber(name, each, self._column) for name, each in self._aerosols.items()
        ]

    def _nominal(self, absorbers: Sequence[Absorber]) -> dict[str, Any]:
        source = self._column.source
        nominal = {TEMPERATURE: self._column.levels.temperature, SURFACE: source.skin_temperature}
        if any(map(is_mixed, self._cia.values())):
            nominal |= {name: weight for name, (_, weight) in MIX.items()}
        nominal |= {factor.parameter: 1.0 for each in absorbers for factor in each.factors} | nominal
        absorbing = {gas for each in absorbers for gas in each.densities}
        return nominal | {gas: 1.0 for gas in source.mole_fractions if gas in absorbing and gas != "N2"}
