"""The forward operator: a model prepared for fixed views and channels, to be called many times."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ciagen.common.arrays import Array, Integers
from ciagen.common.errors import DataWarning, InputError
from titanrt.model.operator.depth import VerticalDepths
from titanrt.model.operator.limits import Limits
from titanrt.model.operator.state import TEMPERATURE, StateSpace
from titanrt.observation.instrument import Channels
from titanrt.opacity.absorber import Conditions
from titanrt.opacity.gas import GasAbsorber
from titanrt.opacity.quadrature.exact import exact_nodes
from titanrt.opacity.quadrature.fast.choice import fast_nodes
from titanrt.transfer import adjoint
from titanrt.transfer.emission import emission
from titanrt.transfer.inputs import Convolution, States, Tiles, pack_rays, pack_tiles
from titanrt.transfer.paths import path_slopes, path_weights

Values = Mapping[str, ArrayLike]

HEADROOM = 1.6  # an operator serves temperatures within this factor of its model's
_NODES_AT_ONCE = 8192  # bounds the memory that tables take while they are made
_VALUES_AT_ONCE = 2**21  # bounds the memory of a batch


class _Group:
    """Views that share a resolution and a line shape, and so share spectral nodes and opacities."""

    def __init__(self, space: StateSpace, views: Sequence[Channels], rows: Integers, exact: bool) -> None:
        self.rows = rows
        body = space.column.source
        self.radius = float(body.radius)
        self.rays = pack_rays([each.view for each in views], self.radius, body.surface_emissivity)
        self.nodes, widths = _spectral_nodes(space, views, exact)
        self.weights = [each.weights(self.nodes, widths) for each in views]
        self.kept: list[tuple[Tiles, sparse.csc_array]] = []

    def parts(self, space: StateSpace, conditions: Conditions) -> Iterator[tuple[Tiles, sparse.csc_array]]:
        """Opacities for a stretch of nodes, and the matrix from their padded radiances to the channels."""
        for start in range(0, self.nodes.size, _NODES_AT_ONCE):
            stretch = slice(start, start + _NODES_AT_ONCE)
            nodes = self.nodes[stretch]
            tiles = pack_tiles(nodes, (absorber.table(nodes, conditions) for absorber in space.absorbers))
            blocks = [weights[:, stretch] for weights in self.weights]
            for block in blocks:
                block.resize((block.shape[0], tiles.wavenumber.size))
            yield tiles, sparse.block_diag(blocks, format="csc")

    def paths(self, states: States) -> Array:
        return path_weights(states.altitude, self.rays.closest, self.radius)

    def slopes(self, states: States) -> Array:
        return path_slopes(states.altitude[0], self.rays.closest, self.radius)


class Operator:
    """Radiance in W cm-2 sr-1 (cm-1)-1 as a function of named parameters, for all views' channels in a row.

    A parameter that is not given keeps the model's value. An operator can be pickled and shared by threads.
    """

    def __init__(self, space: StateSpace, channels: Sequence[Channels], exact: bool = False) -> None:
        if not channels:
            raise InputError("there is nothing to compute. Give at least one view.")
        self.channels = tuple(channels)
        self.wavenumber = np.concatenate([each.wavenumber for each in channels])
        ends = np.cumsum([each.wavenumber.size for each in channels]).tolist()
        self.slices = tuple(map(slice, [0, *ends], ends))
        self.pressure = space.column.levels.pressure
        self._space = space
        headroom = 1.0 if exact else HEADROOM
        self._conditions = Conditions(space.column.pressure, space.temperature(space.nominal), headroom)
        self._limits = Limits(space, self._conditions, self.wavenumber)
        self._limits.check(space.nominal)
        self._coldest_row = self._conditions.rows.start
        self._check_coverage()
        kinds: dict[Any, list[int]] = {}
        for at, each in enumerate(channels):
            kinds.setdefault((each.resolution, each.shape if each.resolution else None), []).append(at)
        self._groups = [
            _Group(space, [channels[at] for at in kind], np.r_[*(self.slices[at] for at in kind)], exact)
            for kind in kinds.values()
        ]
        for group in () if exact else self._groups:  # line-by-line opacities are too large to keep
            group.kept = list(group.parts(space, self._conditions))

    @property
    def parameters(self) -> dict[str, Any]:
        """The model's value of each parameter."""
        return self._space.named(self._space.nominal)

    def radiance(self, values: Values | None = None) -> Array:
        """One spectrum. A state out of range is an error, and one that needs extrapolation warns."""
        return self._emit(self._checked(values)[None])[0]

    def batch(self, values: Values) -> Array:
        """Spectra on (state, channel), for values with a leading axis. Silent: out of range gives NaN."""
        vectors = self._space.vectors(values, batched=True)
        allowed = np.flatnonzero(self._limits.allows(vectors))
        radiance = np.full((len(vectors), self.wavenumber.size), np.nan)
        at_once = max(1, _VALUES_AT_ONCE // (_NODES_AT_ONCE * len(self.channels)))
        for start in range(0, allowed.size, at_once):
            some = allowed[start : start + at_once]
            radiance[some] = self._emit(vectors[some])
        return radiance

    def jacobian(
        self, values: Values | None = None, names: Sequence[str] | None = None
    ) -> tuple[Array, dict[str, Array]]:
        """The radiance, and its derivative by each parameter named: on (channel,) or (channel, level)."""
        names = list(self._space.index) if names is None else names
        if TEMPERATURE in names and self._conditions.headroom == 1:
            raise InputError("the exact path has no temperature Jacobian. Use the default operator for it.")
        vector = self._checked(values)
        states = self._states(vector[None])
        chain, columns = self._space.chain(vector, states, names)
        matrix = np.empty((self.wavenumber.size, chain.columns + 1))
        for group in self._groups:
            result = np.zeros((group.rows.size, chain.columns + 1))
            geometry = group.paths(states)[0], group.slopes(states)
            for tiles, weights in self._parts_of(group):
                convolution = Convolution(weights.data, weights.indices, weights.indptr)
                adjoint.add_jacobian(result, tiles, group.rays, states, *geometry, chain, convolution)
            matrix[group.rows] = result
        return matrix[:, -1], {name: matrix[:, columns[name]] for name in names}

    def contribution(self, values: Values | None = None) -> Array:
        """The radiance that the air emits to space per unit of ln p, on (channel, level).

        Its trapezoidal integral over ln p is the radiance, less what comes from the surface.
        """
        states = self._states(self._checked(values)[None])
        column = self._space.column
        emitted = np.zeros((self.wavenumber.size, column.pressure.size))
        for group, tiles, weights in self._parts():
            at_nodes = adjoint.sources(
                tiles, group.rays, states, group.paths(states)[0], group.slopes(states)
            )
            emitted[group.rows] += weights @ at_nodes.reshape(-1, emitted.shape[1])
        shared = np.pad(emitted[:, 1::2], ((0, 0), (1, 1))) / 2
        thickness = np.pad(column.thickness, 1) / 2
        return (emitted[:, ::2] + shared[:, :-1] + shared[:, 1:]) / (thickness[:-1] + thickness[1:])

    def optical_depth(self, values: Values | None = None) -> dict[str, Array]:
        """Each absorber's vertical optical depth at the channels.

        A continuum is taken at the channel's centre. For lines it is -ln of the channel's transmission.
        """
        return self.radiance_and_depth(values)[1]

    def radiance_and_depth(self, values: Values | None = None) -> tuple[Array, dict[str, Array]]:
        """`radiance` and `optical_depth` in one pass, since line-by-line opacities are made anew for each."""
        states = self._states(self._checked(values)[None])
        radiance = np.zeros(self.wavenumber.size)
        depths = VerticalDepths(self._space, self._conditions, states, self.wavenumber)
        for group, tiles, weights in self._parts():
            radiance[group.rows] += weights @ emission(tiles, group.rays, states, group.paths(states)).ravel()
            depths.add_lines(tiles, weights, group.rows)
        return radiance, depths.result()

    def _checked(self, values: Values | None) -> Array:
        if not values:
            return self._space.nominal  # checked when the operator was made
        vector = self._space.vectors(values, batched=False)[0]
        self._limits.check(vector)
        return vector

    def _states(self, vectors: Array) -> States:
        return self._space.states(vectors, self._conditions, self._coldest_row)

    def _emit(self, vectors: Array) -> Array:
        states = self._states(vectors)
        radiance = np.zeros((len(vectors), self.wavenumber.size))
        for group, tiles, weights in self._parts():
            at_nodes = emission(tiles, group.rays, states, group.paths(states))
            radiance[:, group.rows] += (weights @ at_nodes.reshape(len(vectors), -1).T).T
        return radiance

    def _parts_of(self, group: _Group) -> Iterable[tuple[Tiles, sparse.csc_array]]:
        return group.kept or group.parts(self._space, self._conditions)

    def _parts(self) -> Iterator[tuple[_Group, Tiles, sparse.csc_array]]:
        return ((group, *part) for group in self._groups for part in self._parts_of(group))

    def _check_coverage(self) -> None:
        # A table that ends at the last channel's centre would leave half of that channel without it.
        edges = [
            np.add.outer(each.wavenumber, np.array([-1, 0, 1]) * each.resolution) for each in self.channels
        ]
        seen = np.concatenate(edges).ravel()
        seen = np.unique(seen[seen >= min(1.0, self.wavenumber.min())])
        for absorber in {each.name: each for each in self._space.absorbers}.values():
            absorber.check_coverage(seen, self._conditions.temperature)
        altitude = self._states(self._space.nominal[None]).altitude[0]
        if not (np.diff(altitude) > 0).all():
            raise InputError(
                "the top of this atmosphere is not bound by gravity. Check its units and radius."
            )
        top, scale_height = altitude[-1], (altitude[-1] - altitude[-3]) / self._space.column.thickness[-1]
        for view in (each.view for each in self.channels):
            if view.tangent_altitude > top - 3 * scale_height:
                message = (
                    f"the view '{view.label}' misses emission from above the model's top, at {top:.0f} km."
                )
                warnings.warn(message, DataWarning, stacklevel=4)


def _spectral_nodes(space: StateSpace, views: Sequence[Channels], exact: bool) -> tuple[Array, Array]:
    first = views[0]
    if first.resolution == 0:
        nodes = np.unique(np.concatenate([each.wavenumber for each in views]))
        return nodes, np.ones(nodes.size)
    gases = [
        (each.lines, space.fractions[each.name] * (space.nominal[space.index[each.name]] or 1.0))
        for each in space.absorbers
        if isinstance(each, GasAbsorber)
    ]
    band = min(each.band[0] for each in views), max(each.band[1] for each in views)
    breaks = np.unique(np.concatenate([each.corners for each in views]).round(9))
    common = gases, space.column.pressure, band, first.resolution * first.shape.detail
    if exact:
        quadrature = exact_nodes(*common, breaks=breaks)
    else:
        limb = any(ray.tangent_altitude is not None for each in views for ray in each.view.rays)
        quadrature = fast_nodes(*common, limb=limb, breaks=breaks)
    return quadrature.wavenumber, quadrature.weight
