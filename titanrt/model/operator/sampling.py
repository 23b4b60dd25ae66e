"""The spectral side of an operator: nodes, the opacities on them, and their weights in the channels."""

from __future__ import annotations

import math
import threading
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from ciagen.common.runtime.console import progress
from titanrt.model.operator.state import StateSpace
from titanrt.observation.instrument import WAVENUMBER_SHIFT, Channels
from titanrt.opacity.absorber import Conditions, slope_of
from titanrt.opacity.gas import GasAbsorber
from titanrt.opacity.quadrature.exact import exact_nodes
from titanrt.opacity.quadrature.fast.choice import fast_nodes
from titanrt.parameters import SHIFT
from titanrt.transfer.inputs import LANES, ONE_ROW, Table, Tiles, pack_tiles

NODES_AT_ONCE = 8192  # bounds the memory that tables take while they are made
_SHIFT_STEPS = 32  # in a FWHM; a cubic between weights this close is good to 1e-5 of a line's height
_KEPT, _KEPT_BYTES = 4, 2**28  # how many samplings are remembered, and the memory that they may hold
_SHIFTED_BYTES = 2**27
_MOST_BYTES = 8e9

_recent: dict[Hashable, Sampling] = {}
_lock = threading.Lock()


class Part(NamedTuple):
    """A stretch of nodes, with its opacities."""

    number: int
    tiles: Tiles


class Sampling:
    """For channels that share a resolution and a line shape. It knows nothing of their lines of sight."""

    def __init__(
        self, space: StateSpace, conditions: Conditions, views: Sequence[Channels], exact: bool, keep: bool
    ) -> None:
        self._space, self._conditions, self._views = space, conditions, views
        self._shift = _shift_of(space)
        self._step = views[0].resolution * views[0].shape.detail / _SHIFT_STEPS
        self.nodes, self._widths = self._quadrature(exact)
        self._weights = {0: self._shifted_weights(0)}
        self._kept = list(self._tabulate()) if keep else None

    @classmethod
    def shared(
        cls, space: StateSpace, conditions: Conditions, views: Sequence[Channels], exact: bool, once: bool
    ) -> Sampling:
        """A recent one if it serves, since a series of spectra differs in little but its angles.

        Opacities that are line by line, or large and needed only once, are made as they are used.
        """
        size = _table_bytes(space, views)
        if exact or (once and size > _KEPT_BYTES):
            return cls(space, conditions, views, exact, keep=False)
        if size > _MOST_BYTES:
            raise InputError(
                f"the opacities of these channels would take about {size / 1e9:.0f} GB. Narrow the range, "
                "lower the resolution or use fewer layers."
            )
        key = _key(space, conditions, views)
        with _lock:
            found = _recent.pop(key, None)
        found = found or cls(space, conditions, views, exact, keep=True)
        with _lock:
            _recent[key] = found
            while len(_recent) > _KEPT or sum(each._bytes for each in _recent.values()) > _KEPT_BYTES:
                del _recent[next(iter(_recent))]
        return found

    @property
    def _bytes(self) -> int:
        return sum(part.tiles.pool.nbytes for part in self._kept or ()) + self._weight_bytes

    @property
    def _weight_bytes(self) -> int:
        return sum(each.data.nbytes + each.indices.nbytes for each in self._weights[0])

    def parts(self) -> Iterator[Part]:
        return self._tabulate() if self._kept is None else iter(self._kept)

    def weights(self, part: Part, shift: float | None = None, slope: bool = False) -> sparse.csc_array:
        """The matrix from a part's padded radiances to the channels, or its derivative by the shift."""
        terms = [share * matrix for share, matrix in self._around(part, shift, slope)]
        return self._weights[0][part.number] if not terms else sum(terms[1:], terms[0])

    def convolve(self, part: Part, at_nodes: Array, shift: float | None = None, slope: bool = False) -> Array:
        """`weights` times radiances with the nodes first, without adding up matrices."""
        terms = self._around(part, shift, slope) or [(1.0, self._weights[0][part.number])]
        return np.sum([share * (matrix @ at_nodes) for share, matrix in terms], axis=0)

    def _around(self, part: Part, shift: float | None, slope: bool) -> list[tuple[float, sparse.csc_array]]:
        """Weights at four shifts on a grid with their Catmull-Rom shares; none if the prepared ones serve."""
        if shift is None or (shift == self._shift and not slope):
            return []
        position = (shift - self._shift) / self._step
        first, u = math.floor(position) - 1, position % 1
        v = 1 - u
        shares = -u * v * v, 2 + u * u * (3 * u - 5), 2 + v * v * (3 * v - 5), -v * u * u
        if slope:
            shares = v * (3 * u - 1), u * (9 * u - 10), v * (10 - 9 * v), u * (1 - 3 * v)
        scale = 0.5 / self._step if slope else 0.5
        return [(scale * share, self._at_step(first + at)[part.number]) for at, share in enumerate(shares)]

    def _at_step(self, step: int) -> list[sparse.csc_array]:
        found = self._weights.get(step)
        if found is None:
            if len(self._weights) > max(8, _SHIFTED_BYTES // self._weight_bytes):
                self._weights = {0: self._weights[0]}
            found = self._weights[step] = self._shifted_weights(step)
        return found

    def _shifted_weights(self, step: int) -> list[sparse.csc_array]:
        shift, distinct = (
            self._shift + step * self._step,
            {each.wavenumber.tobytes(): each for each in self._views},
        )
        made = {key: each.weights(self.nodes, self._widths, shift).tocsc() for key, each in distinct.items()}
        whole = [made[each.wavenumber.tobytes()] for each in self._views]
        parts = []
        for start in range(0, self.nodes.size, NODES_AT_ONCE):
            blocks = [weights[:, start : start + NODES_AT_ONCE] for weights in whole]
            for block in blocks:
                block.resize((block.shape[0], -(-block.shape[1] // LANES) * LANES))
            parts.append(sparse.block_diag(blocks, format="csc"))
        return parts

    def _tabulate(self) -> Iterator[Part]:
        with progress(
            "tabulating opacities", self.nodes.size, enabled=self.nodes.size > 4 * NODES_AT_ONCE
        ) as bar:
            for number, start in enumerate(range(0, self.nodes.size, NODES_AT_ONCE)):
                nodes = self.nodes[start : start + NODES_AT_ONCE]
                yield Part(number, pack_tiles(nodes, self._tables(nodes)))
                bar.advance(nodes.size)

    def _tables(self, nodes: Array) -> Iterator[Table]:
        """Room is left everywhere for a spectrum that has parameters, and for its derivatives."""
        space, blank = (
            self._space,
            Table(ONE_ROW, np.zeros((1, 1, nodes.size)), np.ones(nodes.size, dtype=bool)),
        )
        varying = {at for at, _ in space.spectral}
        for at, absorber in enumerate(space.absorbers):
            yield blank if at in varying else absorber.table(nodes, self._conditions)
        yield from [blank] * len(space.spectral)

    def _quadrature(self, exact: bool) -> tuple[Array, Array]:
        space, views, first = self._space, self._views, self._views[0]
        if first.resolution == 0:
            nodes = np.unique(np.concatenate([each.wavenumber for each in views]) - self._shift)
            return nodes, np.ones(nodes.size)
        margin = WAVENUMBER_SHIFT.bounds[1] + 2 * self._step if SHIFT in space.index else 0.0
        band = (
            max(min(each.band[0] for each in views) - margin, 0.0),
            max(each.band[1] for each in views) + margin,
        )
        breaks = np.unique((np.concatenate([each.corners for each in views]) - self._shift).round(9))
        common = _line_gases(space), space.column.pressure, band, first.resolution * first.shape.detail
        if exact:
            quadrature = exact_nodes(*common, breaks=breaks)
        else:
            quadrature = fast_nodes(*common, limb=any(map(sees_limb, views)), breaks=breaks)
        return quadrature.wavenumber, quadrature.weight


def write_spectra(tiles: Tiles, space: StateSpace, vector: Array, slopes: Sequence[str] = ()) -> None:
    """Fill in, for one state, the spectra that have parameters and the derivatives by those named."""
    nodes = tiles.wavenumber.ravel()

    def write(row: int, values: Array) -> None:
        tiles.pool[tiles.layout[tiles.layout[:, 0] == row, 2]] = np.reshape(values, (-1, LANES))

    for at in {at for at, _ in space.spectral}:
        write(at, space.absorbers[at].spectrum(nodes, space.own_values(at, "spectrum", vector)))
    for row, (at, name) in enumerate(space.spectral, len(space.absorbers)):
        if name in slopes:
            absorber, values = space.absorbers[at], space.own_values(at, "spectrum", vector)
            write(row, slope_of(absorber, absorber.spectrum_slopes(nodes, values), name))


def sees_limb(channels: Channels) -> bool:
    return any(ray.tangent_altitude is not None for ray in channels.view.rays)


def forget() -> None:
    """Drop what is remembered, to time or test the making of an operator."""
    with _lock:
        _recent.clear()


def _table_bytes(space: StateSpace, views: Sequence[Channels]) -> float:
    """Roughly, before any node is chosen: three nodes in a FWHM, at each of which one gas has lines."""
    first, nodes = views[0], float(max(each.wavenumber.size for each in views))
    if first.resolution:
        span = max(each.band[1] for each in views) - min(each.band[0] for each in views)
        nodes = 3 * span / (first.resolution * first.shape.detail)
    lines = any(isinstance(each, GasAbsorber) for each in space.absorbers)
    return 4 * nodes * (3 * lines * space.column.pressure.size + 20 * len(space.absorbers))


def _shift_of(space: StateSpace) -> float:
    return float(space.nominal[space.index[SHIFT]]) if SHIFT in space.index else 0.0


def _line_gases(space: StateSpace) -> list[tuple[Any, Array]]:
    """Each line list with the amounts that its nodes must serve. A gas scaled to nothing may come back."""
    gases, vector = space.composition.gases, space.nominal.copy()
    places = [space.index[gas] for gas in gases if gas in space.index]
    vector[places] = np.where(vector[places] == 0, 1, vector[places])
    fractions = np.maximum(space.composition.fractions(vector[None])[0][0], 0)
    return [
        (each.lines, fractions[gases.index(each.name)])
        for each in space.absorbers
        if isinstance(each, GasAbsorber)
    ]


def _key(space: StateSpace, conditions: Conditions, views: Sequence[Channels]) -> Hashable:
    # A sampling keeps its absorbers alive, so no other object can take one of these ids.
    return (
        tuple((id(each.source), getattr(each, "component", None)) for each in space.absorbers),
        tuple(space.spectral),
        tuple(fractions.tobytes() for _, fractions in _line_gases(space)),
        (conditions.pressure.tobytes(), conditions.temperature.tobytes()),
        tuple((each.wavenumber.tobytes(), each.resolution, each.shape) for each in views),
        (any(map(sees_limb, views)), SHIFT in space.index, _shift_of(space)),
    )
