"""Vertical optical depth, absorber by absorber."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array

from ciagen.common.arrays import Array, Integers
from titanrt.model.operator.sampling import NODES_AT_ONCE
from titanrt.model.operator.state import StateSpace
from titanrt.opacity.absorber import Conditions
from titanrt.opacity.gas import GasAbsorber
from titanrt.transfer.emission import vertical_depth
from titanrt.transfer.inputs import ONE_ROW, States, Table, Tiles, pack_tiles
from titanrt.transfer.paths import path_weights


class VerticalDepths:
    """The depths of one state at an operator's channels, gathered as its tiles go by."""

    def __init__(self, space: StateSpace, conditions: Conditions, states: States, wavenumber: Array) -> None:
        self._space, self._conditions, self._states, self._wavenumber = space, conditions, states, wavenumber
        radius = float(space.column.source.radius)
        crossings = path_weights(states.altitude, np.array([-radius]), radius)[0, 0, :, :3]
        points = 2 * np.arange(len(crossings))[:, None] + np.arange(3)
        self._lengths = np.bincount(points.ravel(), crossings.ravel()).astype(float)
        gases = [at for at, absorber in enumerate(space.absorbers) if isinstance(absorber, GasAbsorber)]
        self._transmitted = {at: np.zeros(wavenumber.size) for at in gases}
        self._total = np.zeros(wavenumber.size)

    def add_lines(self, tiles: Tiles, weights: csc_array, rows: Integers) -> None:
        weights = abs(weights)  # negative lobes could make a transmission negative
        self._total[rows] += weights @ np.ones(weights.shape[1])
        for at, transmitted in self._transmitted.items():
            alone = np.zeros(self._states.amount.shape)
            alone[:, at] = self._states.amount[:, at]
            depth = vertical_depth(tiles, self._states._replace(amount=alone), self._lengths)
            transmitted[rows] += weights @ np.resize(np.exp(-np.minimum(depth, 700)), weights.shape[1])

    def result(self, vector: Array) -> dict[str, Array]:
        depths = {absorber.name: np.zeros(self._wavenumber.size) for absorber in self._space.absorbers}
        centres, back = np.unique(self._wavenumber, return_inverse=True)
        for at, absorber in enumerate(self._space.absorbers):
            if at in self._transmitted:
                depths[absorber.name] = np.maximum(np.log(self._total / self._transmitted[at]), 0)
                continue
            alone = self._states._replace(amount=self._states.amount[:, at : at + 1].copy())
            pieces = []
            for start in range(0, centres.size, NODES_AT_ONCE):
                nodes = centres[start : start + NODES_AT_ONCE]
                tiles = pack_tiles(nodes, [self._table(at, nodes, vector)])
                pieces.append(vertical_depth(tiles, alone, self._lengths).ravel())
            depths[absorber.name] += np.concatenate(pieces)[back]
        return depths

    def _table(self, at: int, nodes: Array, vector: Array) -> Table:
        absorber = self._space.absorbers[at]
        if values := self._space.own_values(at, "spectrum", vector):
            spectrum = absorber.spectrum(nodes, values)
            return Table(ONE_ROW, spectrum[None, None], spectrum > 0)
        return absorber.table(nodes, self._conditions)
