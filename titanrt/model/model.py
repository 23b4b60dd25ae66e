"""An atmosphere and everything that absorbs in it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning, InputError
from ciagen.common.files import PathLike
from ciagen.table import CiaTable
from titanrt.atmosphere.bodies import TITAN, Body
from titanrt.atmosphere.column import DEFAULT_LAYERS, shared_column
from titanrt.atmosphere.condensation import Saturation, condenses, saturation
from titanrt.atmosphere.profiles import Atmosphere
from titanrt.model import inputs
from titanrt.model.declarations import declare, find
from titanrt.model.inputs import Gases, Lines, Particles, Tables
from titanrt.model.operator import limits
from titanrt.model.operator.forward import Operator, Values
from titanrt.model.operator.state import StateSpace
from titanrt.model.synthesis import requested_channels, spectrum_dataset
from titanrt.observation.geometry import View
from titanrt.observation.instrument import Channels, LineShape
from titanrt.opacity.absorber import Absorber
from titanrt.opacity.aerosol import Aerosol, AerosolAbsorber
from titanrt.opacity.cia import PARA_FRACTION, Correction, corrected, pair_absorbers
from titanrt.opacity.gas import GasAbsorber
from titanrt.opacity.lines import LineList
from titanrt.parameters import SURFACE, TEMPERATURE, Parameter, profile_name

if TYPE_CHECKING:
    import xarray as xr


class Model:
    """An immutable model of thermal emission. `titan` gives the usual one; `replace` changes a copy.

    The constructor uses exactly what it is given.

    Parameters
    ----------
    atmosphere : Atmosphere
        It must hold every gas that absorbs.
    cia : sequence of CiaTable, default none
        One table for each colliding pair.
    lines : sequence of LineList, default none
        One list for each gas.
    aerosols : mapping of str to Aerosol, default none
        Each name is also that of its scale.
    layers : int, default 52
        From 20 to 2000.
    parameters : mapping, optional
        Values for any of `declarations`, each in its declared unit. Setting an optional one switches it on.
    absorbers : sequence of Absorber, default none
        Opacities of your own.
    correction : str or mapping of pair to str, optional
        The quantum correction, such as ``"quantum"``, of every table that has a choice of them, or of the
        pairs named. By default each table's own; for CH4-N2 that is ``"semi-empirical"``, which alone has
        the weights c1 and c2.
    condensation : bool, default False
        Whether methane and the trace gases follow their vapour pressures as the temperature changes.

    Examples
    --------
    >>> model = titanrt.Model.titan(lines=False, parameters={"haze": 2})
    >>> model.parameters["haze"], model.declarations["cloud_altitude"].unit
    (2.0, 'km')
    """

    def __init__(
        self,
        atmosphere: Atmosphere,
        cia: Sequence[CiaTable] = (),
        lines: Sequence[LineList] = (),
        aerosols: Mapping[str, Aerosol] | None = None,
        layers: int = DEFAULT_LAYERS,
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        absorbers: Sequence[Absorber] = (),
        correction: Correction | None = None,
        condensation: bool = False,
    ) -> None:
        self._tables, self._lines = inputs.by_name(cia, "pair"), inputs.by_name(lines, "gas")
        self._cia, self._aerosols = corrected(self._tables, correction), dict(aerosols or {})
        self._own = inputs.listed_absorbers(absorbers)
        self._correction, self._condensation = correction, bool(condensation)
        self._column = shared_column(atmosphere, layers)
        self._set_parameters(parameters or {})
        if condensation and not any(map(condenses, self._space.composition.gases[1:])):
            message = "condensation is not used, since no gas that absorbs here has a known vapour pressure."
            warnings.warn(message, DataWarning, stacklevel=2)

    def _set_parameters(self, parameters: Mapping[str, ArrayLike]) -> None:
        spin = PARA_FRACTION in map(str.lower, parameters)
        absorbers = [
            *(part for table in self._cia.values() for part in pair_absorbers(table, spin)),
            *map(GasAbsorber, self._lines.values()),
            *(AerosolAbsorber(name, each, self._column) for name, each in self._aerosols.items()),
            *self._own,
        ]
        self._declared = declare(self._column, absorbers, parameters)
        given = {find(name, self._declared): value for name, value in parameters.items()}
        if len(given) < len(parameters):
            raise InputError(f"a parameter is given twice among {', '.join(parameters)}. Keep one.")
        active = {name: each for name, each in self._declared.items() if not each.optional or name in given}
        self._space = space = StateSpace(self._column, absorbers, active, self._condensation)
        space.nominal = space.vectors(given, batched=False)[0]
        limits.check_values(space, space.nominal, *limits.bounds(space))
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
        absorbers: Sequence[Absorber] = (),
        correction: Correction | None = None,
        condensation: bool = False,
    ) -> Model:
        """Titan with every built-in opacity.

        Parameters
        ----------
        atmosphere : Atmosphere or path, optional
            By default Huygens's, which also supplies the gases and heights that another lacks. One whose
            balance gas is not N2 gets nothing of Titan's, and only the opacities that are given.
        cia : CiaTable, path or a sequence of them, default none
            Each adds or replaces its pair.
        lines : bool, LineList, path or a sequence of them, default True
            False leaves lines out. A HITRAN file replaces a gas's lines over the bands that it spans.
        haze, cloud : bool, Aerosol, path or two paths, default True
            False leaves it out. Files are text tables of its profile or its spectrum.
        gases : mapping or path, optional
            Mole fractions by gas, or a text table of profiles.
        layers : int, default 52
            From 20 to 2000.
        parameters : mapping, optional
            Values for any of `declarations`, each in its declared unit.
        absorbers : sequence of Absorber, default none
            Opacities of your own.
        correction : str or mapping of pair to str, optional
            The quantum correction, such as ``"quantum"``, of every table that has a choice of them, or of
            the pairs named. By default each table's own. Only ``"semi-empirical"`` has c1 and c2.
        condensation : bool, default False
            Whether methane and the trace gases follow their vapour pressures as the temperature changes.

        Returns
        -------
        Model

        Examples
        --------
        >>> "c1" in titanrt.Model.titan(lines=False, correction="frommhold").parameters
        False
        """
        air = Atmosphere.titan() if atmosphere is None else inputs.choose_atmosphere(atmosphere)
        body, tables, own = air.body, inputs.read_cia(cia, air), inputs.listed_absorbers(absorbers)
        tables = {pair: tables.get(pair) or inputs.builtin_cia(pair) for pair in body.pairs} | tables
        line_lists = inputs.choose_lines({}, lines, body)
        aerosols = inputs.choose_aerosols({}, body, haze=haze, cloud=cloud)
        if not (tables or line_lists or aerosols or own):
            raise InputError(
                f"there are no built-in opacities for {body.name}. Give its CIA tables with --cia or cia=."
            )
        needed = inputs.absorbing_gases(tables, line_lists, own)
        air = inputs.with_gases(air, gases, needed)
        if body.profiles:
            air = inputs.completed(air, Atmosphere.titan(), needed)
            if body is not TITAN:
                warnings.warn(
                    f"Titan's opacities and priors are used for {body.name}.", DataWarning, stacklevel=2
                )
        parts = air, list(tables.values()), list(line_lists.values()), aerosols, layers, parameters
        return cls(*parts, absorbers=own, correction=correction, condensation=condensation)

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
        absorbers: Sequence[Absorber] | None = None,
        correction: Correction | None = None,
        condensation: bool | None = None,
    ) -> Model:
        """A copy with changes. Whatever is not given stays as it is.

        Parameters
        ----------
        atmosphere : Atmosphere or path, optional
            It brings its own temperatures. The gases and heights that it lacks come from this model's.
        cia, lines, haze, cloud, gases, layers, correction, condensation : optional
            As for `titan`.
        parameters : mapping, optional
            Values to change, each in its declared unit. None restores a default, or switches an optional
            parameter off.
        absorbers : sequence of Absorber, optional
            In place of all earlier ones of your own.

        Returns
        -------
        Model
        """
        column, kept = self._column, dict(self._given)
        air = column.source
        if atmosphere is not None:
            air = inputs.choose_atmosphere(atmosphere)
            kept = {name: value for name, value in kept.items() if name not in (TEMPERATURE, SURFACE)}
        tables = self._tables | inputs.read_cia(cia, air)
        line_lists = self._lines if lines is None else inputs.choose_lines(self._lines, lines, air.body)
        aerosols = inputs.choose_aerosols(self._aerosols, air.body, haze=haze, cloud=cloud)
        own = self._own if absorbers is None else inputs.listed_absorbers(absorbers)
        needed = inputs.absorbing_gases(tables, line_lists, own)
        air = inputs.with_gases(air, gases, needed)
        if air.balance == column.source.balance:
            air = inputs.completed(air, column.source, needed)
        model = Model(
            air,
            list(tables.values()),
            list(line_lists.values()),
            aerosols,
            self.layers if layers is None else layers,
            absorbers=own,
            correction=self._correction if correction is None else correction,
            condensation=self._condensation if condensation is None else condensation,
        )
        if kept or parameters:
            model._set_parameters(self._carried(kept, model, parameters or {}))
        return model

    def _carried(self, kept: Values, model: Model, changes: Mapping[str, ArrayLike | None]) -> Values:
        """The values for a changed copy. What was set for an absorber or a cloud's shape goes with it."""
        available = declare(model._column, model._space.absorbers, [*kept, *changes])
        carried: dict[str, Any] = {}
        for name in kept.keys() & available.keys():
            old, new = self._declared[name], available[name]
            if old.profile and not np.array_equal(self._column.height, model._column.height):
                carried[name] = new.value + self._column.regrid(kept[name] - old.value, model._column)
            else:
                reshaped = old.derivative in ("vertical", "spectrum") and old.value != new.value
                carried[name] = new.value if reshaped else kept[name]
        names = {
            name: name if value is None and name not in carried else find(name, available)
            for name, value in changes.items()
        }
        if len(set(names.values())) < len(names):
            raise InputError(f"a parameter is given twice among {', '.join(changes)}. Keep one.")
        carried |= {names[name]: value for name, value in changes.items()}
        return {name: value for name, value in carried.items() if value is not None}

    def enable(self, *names: str) -> Model:
        """A copy with optional parameters switched on at their defaults, so that an operator can vary them.

        Parameters
        ----------
        *names : str
            Any of `declarations`, or ``pointing_1``, ``pointing_2`` and so on for single views.

        Returns
        -------
        Model
            This one, if all are on already.

        Examples
        --------
        >>> titanrt.Model.titan(lines=False).enable("haze_profile").parameters["haze_profile"].shape
        (53,)
        """
        if self._space.index.keys() >= set(names):
            return self
        declared = declare(self._column, self._space.absorbers, names)
        wanted = [declared[find(name, declared)] for name in names]
        values = {
            each.name: np.full(self.layers + 1, each.value) if each.profile else each.value
            for each in wanted
            if each.name not in self._space.index
        }
        return self.replace(parameters=values) if values else self

    @property
    def parameters(self) -> dict[str, Any]:
        """The value of every parameter that is switched on, in its declared unit."""
        return self._space.named(self._space.nominal)

    @property
    def declarations(self) -> dict[str, Parameter]:
        """Every parameter that the model has or can `enable`, with its unit, bounds and default prior."""
        return dict(self._declared)

    @cached_property
    def atmosphere(self) -> Atmosphere:
        """The atmosphere on the model's levels, with the parameters applied."""
        values, levels, amounts = self.parameters, self._column.levels, self.amounts()
        changed = {
            gas: amounts[gas]
            for gas in self._space.composition.gases[1:]
            if self._condensation or values[gas] != 1 or profile_name(gas) in values
        }
        scaled = levels.with_gases(changed) if changed else levels
        return scaled.replace(temperature=values[TEMPERATURE], surface_temperature=values[SURFACE])

    @property
    def body(self) -> Body:
        """The planet or moon, with its ``name``."""
        return self._column.source.body

    @property
    def layers(self) -> int:
        """The number of layers. There is one more level."""
        return self._column.thickness.size

    @property
    def cia(self) -> dict[str, CiaTable]:
        """The tables by pair, each narrowed to its correction if one was chosen."""
        return dict(self._cia)

    @property
    def lines(self) -> dict[str, LineList]:
        """The line lists by gas."""
        return dict(self._lines)

    @property
    def aerosols(self) -> dict[str, Aerosol]:
        """The aerosols by name, as they were given."""
        return dict(self._aerosols)

    @property
    def correction(self) -> Correction | None:
        """The quantum correction that was chosen, or None for each table's own."""
        return self._correction

    @property
    def condensation(self) -> bool:
        """Whether gases follow their vapour pressures."""
        return self._condensation

    def amounts(self, values: Values | None = None) -> dict[str, Array]:
        """The profile of each absorbing gas and aerosol, on the model's levels.

        Parameters
        ----------
        values : mapping, optional
            Parameters by name, in place of the model's.

        Returns
        -------
        dict
            By name: a gas's mole fraction, or an aerosol's extinction in km-1 at its reference wavenumber.
        """
        space, column = self._space, self._column
        vector = space.vectors(values or {}, batched=False)[0]
        amounts = {gas: column.on_levels(x) for gas, x in space.composition.on_samples(vector)[1].items()}
        named, altitude = space.named(vector), column.on_levels(column.samples.altitude)
        for at, each in enumerate(space.absorbers):
            if isinstance(each, AerosolAbsorber):
                factor = named[each.name] * np.exp(named.get(profile_name(each.name), 0.0))
                thinning = column.levels.temperature / named[TEMPERATURE]
                amounts[each.name] = (
                    factor * thinning * each.extinction(altitude, space.own_values(at, "vertical", vector))
                )
        return amounts

    def saturation(self, values: Values | None = None) -> dict[str, Saturation]:
        """How near each condensing gas comes to its vapour pressure.

        Parameters
        ----------
        values : mapping, optional
            Parameters by name, in place of the model's.

        Returns
        -------
        dict
            By gas: its ``peak`` saturation, where 1 is saturated, the ``pressure`` there in Pa, and the
            ``limit`` above which a peak is implausible.

        Examples
        --------
        >>> methane = titanrt.Model.titan(lines=False).saturation({"CH4": 2})["CH4"]
        >>> methane.peak > methane.limit
        True
        """
        vector, pressure = self._space.vectors(values or {}, batched=False)[0], self._column.samples.pressure
        temperature, gases = self._space.composition.on_samples(vector)
        return {gas: saturation(gas, pressure, temperature, x) for gas, x in gases.items() if condenses(gas)}

    def operator(self, channels: Channels | Sequence[Channels], exact: bool = False) -> Operator:
        """The model prepared for these views and channels, for fast repeated calls and Jacobians.

        Operators on the same channels share their opacities, whatever their angles.

        Parameters
        ----------
        channels : Channels or a sequence of them
            One for each spectrum.
        exact : bool, default False
            Work line by line at every call, and only at the model's own temperatures.

        Returns
        -------
        Operator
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

        The views are the emission angles, the tangent altitudes and ``views``, in that order; 13 and 59
        degrees if there are none.

        Parameters
        ----------
        emission_angle : float or array, optional
            In degrees from the vertical, at the surface.
        tangent_altitude : float or array, optional
            In km.
        views : View or a sequence of them, default none
            For beams and other means of rays.
        resolution : float, default 15.5
            The FWHM in cm-1. 0 is monochromatic, and needs ``wavenumber``.
        band : (float, float), default (50, 650)
            In cm-1. Channels cover it at most half the FWHM apart.
        wavenumber : array, optional
            The channels' centres in cm-1, in place of ``band``.
        line_shape : str, path or LineShape, default "hamming"
            Or ``"boxcar"``, ``"triangle"``, ``"gaussian"``, ``"sinc"``, or a table.
        exact : bool, default False
            Compute line by line, which is the slow reference for the default.

        Returns
        -------
        xarray.Dataset
            ``radiance`` in W cm-2 sr-1 (cm-1)-1 and ``brightness_temperature`` in K, on (view, wavenumber),
            and ``optical_depth`` on (absorber, wavenumber).

        Examples
        --------
        >>> titanrt.Model.titan(lines=False).spectrum([13, 59], wavenumber=[100, 200, 500]).radiance.shape
        (2, 3)
        """
        channels = requested_channels(
            emission_angle, tangent_altitude, views, resolution, band, wavenumber, line_shape
        )
        return spectrum_dataset(
            Operator(self._space, channels, exact, once=True), self._cia.values(), self._condensation
        )

    def __repr__(self) -> str:
        names = ", ".join(dict.fromkeys(absorber.name for absorber in self._space.absorbers))
        return f"<Model of {self.layers} layers with {names or 'no absorbers'}>"

    def _repr_html_(self) -> str:
        def table(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
            def line(tag: str, cells: Sequence[str]) -> str:
                return "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells)

            return (
                "<table><tr>"
                + "</tr><tr>".join([line("th", heads), *(line("td", row) for row in rows)])
                + "</tr></table>"
            )

        def shown(value: Any) -> str:
            return f"{value.min():.4g} to {value.max():.4g}" if np.ndim(value) else f"{value:.4g}"

        parts = [
            *((pair, "collisions", each.source or "a table") for pair, each in self._cia.items()),
            *((gas, "lines", f"{len(each):,} lines") for gas, each in self._lines.items()),
            *(
                (name, "aerosol", f"depth {each.optical_depth:.3g} at {each.reference:g} cm-1")
                for name, each in self._aerosols.items()
            ),
            *((each.name, "your own", type(each).__name__) for each in self._own),
        ]
        parameters = [
            (
                name,
                shown(value),
                (each := self._declared[name]).unit.removeprefix("1"),
                "free" * each.free,
                each.description,
            )
            for name, value in self.parameters.items()
        ]
        pressure, off = (
            self._column.pressure,
            [name for name in self._declared if name not in self._space.index],
        )
        title = f"of {self.body.name}: {self.layers} layers from {pressure[0]:.6g} to {pressure[-1]:.2g} Pa"
        return (
            f"<div><p><b>Model</b> {escape(title)}{', with condensation' * self._condensation}</p>"
            + table(("Parameter", "Value", "Unit", "In a fit", "Meaning"), parameters)
            + f"<details><summary>Absorbers</summary>{table(('Name', 'Kind', 'From'), parts)}</details>"
            + f"<details><summary>Parameters to enable</summary>{escape(', '.join(off))}</details></div>"
        )
