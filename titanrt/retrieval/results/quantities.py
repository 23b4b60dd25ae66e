"""The numbers that a fit reports: its parameters, and two summaries of the temperature profile."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ciagen.common.arrays import Array
from titanrt.retrieval.priors.space import ParameterSpace

TROPOPAUSE = "tropopause_temperature"
COOLING = "temperature_change_50_150_mbar"
TROPOPAUSE_SEARCH_PA = 500.0  # the mesosphere's minimum lies far above this


def units_of(name: str) -> str:
    return "K" if "temperature" in name else "1"


@dataclass(frozen=True)
class Quantities:
    """Linear functions of the elements: those called ``names``, then the temperature of each fitted level."""

    names: list[str]
    weights: Array  # (quantity, element)
    offsets: Array

    @classmethod
    def of(cls, space: ParameterSpace, pressure: Array) -> Quantities:
        count = len(space.scalar_names)
        identity = np.eye(count + len(space.modes))
        names, rows, offsets = list(space.scalar_names), list(identity[:count]), [0.0] * count
        if space.has_profile:
            # At the prior's tropopause level: the minimum of a noisy profile would be biased cold.
            coldest = np.argmin(np.where(pressure > TROPOPAUSE_SEARCH_PA, space.prior_temperature, np.inf))
            layer = layer_mean(pressure, 5000.0, 15000.0)
            names += [TROPOPAUSE, COOLING]
            rows += [identity[count + coldest], layer @ identity[count:]]
            offsets += [0.0, -float(layer @ space.prior_temperature)]
        return cls(names, np.vstack([*rows, identity[count:]]), np.pad(offsets, (0, len(space.modes))))

    def __call__(self, elements: Array) -> Array:
        return elements @ self.weights.T + self.offsets


def layer_mean(pressure: Array, top: float, bottom: float) -> Array:
    """Weights on the levels (surface first) that average a profile in log pressure between two pressures."""
    edges = np.linspace(-np.log(bottom), -np.log(top), 201)
    heights = (edges[1:] + edges[:-1]) / 2
    return np.array([np.interp(heights, -np.log(pressure), unit).mean() for unit in np.eye(pressure.size)])
