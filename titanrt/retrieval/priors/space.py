"""Named physical parameters, and the state vector in which their priors are unit Gaussians."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError, unknown_name
from ciagen.table import canonical_pair
from titanrt.retrieval.priors.distributions import (
    Complement,
    Fixed,
    Free,
    LogNormal,
    Normal,
    Prior,
    Profile,
    Uniform,
)

# Whatever varies over Titan or its seasons is free, so that the errors of the rest allow for it.
VARIABLE_TRACE_GASES = ("HCN", "C4H2", "CH3C2H")
FREE_BY_DEFAULT = (
    "c1",
    "c2",
    "temperature",
    "surface_temperature",
    "haze",
    "cloud",
    "CH4",
    "H2",
    *VARIABLE_TRACE_GASES,
)
# Every width here is assumed, and meant to be generous.
DEFAULT_PRIORS: dict[str, Prior] = {
    "c1": Uniform(low=0, high=1),
    "c2": Uniform(low=0, high=1.5),
    "temperature": Profile(),
    "surface_temperature": Normal(sigma=1.5),
    "CH4": LogNormal(factor=1.25),
    "H2": LogNormal(factor=1.3),
    "para_fraction": Uniform(low=0, high=1),
    "haze": Uniform(low=0, high=10),
    "cloud": Uniform(low=0, high=10),
}
PAIR_PRIOR = LogNormal(factor=1.5)
TRACE_GAS_PRIOR = LogNormal(factor=3)


def find_name(name: str, known: Mapping[str, Any]) -> str:
    """A parameter's own name, given it in any letter case or a pair in either order."""
    names = {option.lower(): option for option in (*known, "para_fraction")}
    if name.lower() in names:
        return names[name.lower()]
    if name.count("-") == 1 and all(name.split("-")) and canonical_pair(name) in known:
        return canonical_pair(name)
    if name.lower() in ("c1", "c2"):
        raise InputError(
            f"{name} needs a CH4-N2 table with schofield and frommhold components, and this one has none. "
            "Use the scale CH4-N2 instead."
        )
    raise InputError(unknown_name("parameter", name, names.values()))


def choose_priors(nominal: Mapping[str, Any], chosen: Mapping[str, Prior]) -> dict[str, Prior]:
    """The user's priors laid over the defaults, under the model's names."""
    priors: dict[str, Prior] = {name: Free() for name in FREE_BY_DEFAULT if name in nominal}
    if "c2" in priors:
        priors["c2"] = Complement()
    priors |= {find_name(name, nominal): prior for name, prior in chosen.items()}
    for name, prior in priors.items():
        if isinstance(prior, Free):
            prior = priors[name] = DEFAULT_PRIORS.get(name, PAIR_PRIOR if "-" in name else TRACE_GAS_PRIOR)
        if name == "temperature" and not (isinstance(prior, Profile) or prior == Fixed()):
            raise InputError('temperature takes the prior "profile" or "fixed", with no value.')
        if isinstance(prior, Profile) and name != "temperature":
            raise InputError(f'{name} cannot have the prior "profile", which is for temperature alone.')
        if isinstance(prior, Complement) and name != "c2":
            raise InputError(f'{name} cannot have the prior "complement", which means c2 = 1 - c1.')
    return priors


def fixed_values(nominal: Mapping[str, Any], priors: Mapping[str, Prior]) -> dict[str, float]:
    """What must be set on the model before its free parameters are varied."""
    values = {name: p.value for name, p in priors.items() if isinstance(p, Fixed) and p.value is not None}
    # A c1 held at the model's own value leaves the model's c2 alone.
    if "c1" in values and isinstance(priors["c2"], Complement):
        values["c2"] = 1 - values["c1"]
    if "para_fraction" not in nominal and not isinstance(priors.get("para_fraction", Fixed()), Fixed):
        values["para_fraction"] = 0.5  # hydrogen in equilibrium has no single value to start from
    return values


@dataclass(frozen=True)
class Scalar:
    """One number: its value, or for a log-normal prior its logarithm, is centre + width * coordinate."""

    name: str
    centre: float
    width: float
    low: float
    high: float
    flat: bool = False
    logarithmic: bool = False

    @classmethod
    def from_prior(cls, name: str, prior: Normal | LogNormal | Uniform, nominal: float) -> Scalar:
        least, most = 0.0, 1.0 if name == "para_fraction" else math.inf
        if isinstance(prior, LogNormal):
            if not (median := prior.median or nominal) > 0:
                raise InputError(f"{name} is {nominal:g} in the model. Give its log-normal prior a median.")
            centre, width = math.log(median), math.log(prior.factor)
            return cls(name, centre, width, -math.inf, math.log(most), logarithmic=True)
        low = least if prior.low is None else prior.low
        high = most if prior.high is None else prior.high
        if not least <= low < high <= most:
            raise InputError(
                f"the prior of {name} runs from {low:g} to {high:g}. Keep it within {least:g} to {most:g}, "
                "lower limit first."
            )
        if isinstance(prior, Uniform):
            return cls(name, (low + high) / 2, (high - low) / math.sqrt(12), low, high, flat=True)
        return cls(name, nominal if prior.mean is None else prior.mean, prior.sigma, low, high)

    def value(self, coordinate: Array) -> Array:
        value = np.clip(self.centre + self.width * coordinate, self.low, self.high)
        return np.exp(value) if self.logarithmic else value

    def slope(self, coordinate: Array) -> Array:
        return self.width * (self.value(coordinate) if self.logarithmic else np.ones_like(coordinate))

    def coordinate(self, value: float) -> float:
        if self.logarithmic:
            value = math.log(value) if value > 0 else self.centre
        return (min(max(value, self.low), self.high) - self.centre) / self.width


class ParameterSpace:
    """The state holds the scalars, then the amplitudes of the temperature prior's modes.

    Its *elements* are the physical numbers: the scalars, a tied c2, then the temperature of each level.
    A uniform prior keeps its bounds, and optimal estimation treats it as a Gaussian of the same variance.
    """

    def __init__(self, nominal: Mapping[str, Any], priors: Mapping[str, Prior], pressure: Array) -> None:
        self.scalars = [
            Scalar.from_prior(name, prior, float(nominal[name]))
            for name, prior in priors.items()
            if isinstance(prior, Normal | LogNormal | Uniform)
        ]
        self.scalar_names = [scalar.name for scalar in self.scalars]
        self.tied = isinstance(priors.get("c2"), Complement) and "c1" in self.scalar_names
        if self.tied:
            self._tie()
        profile = priors["temperature"]
        self.has_profile = isinstance(profile, Profile)
        self.prior_temperature = np.asarray(nominal["temperature"], dtype=float)
        self.modes = profile.modes(pressure) if isinstance(profile, Profile) else np.empty((0, 0))
        self.names = self.scalar_names + ["temperature"] * self.has_profile
        self.owners = [scalar.name for scalar in self.scalars] + ["temperature"] * self.modes.shape[1]
        if not self.owners:
            raise InputError("every parameter is fixed. Free at least one.")

        count = self.modes.shape[1]
        self.lower = np.array([(s.low - s.centre) / s.width for s in self.scalars] + [-np.inf] * count)
        self.upper = np.array([(s.high - s.centre) / s.width for s in self.scalars] + [np.inf] * count)
        self.start = np.array([s.coordinate(float(nominal[s.name])) for s in self.scalars] + [0.0] * count)
        self.gaussian = np.array([not s.flat for s in self.scalars] + [True] * count)

    def _tie(self) -> None:
        """Stop c1 at 1, past which c2 would be negative."""
        index = self.scalar_names.index("c1")
        c1 = self.scalars[index]
        limit = 0.0 if c1.logarithmic else 1.0
        if c1.low >= limit or (c1.flat and c1.high > limit):
            raise InputError('with c2 = 1 - c1 the prior of c1 must stay below 1. Set c2 to "free".')
        self.scalars[index] = Scalar(**{**vars(c1), "high": min(c1.high, limit)})
        self.scalar_names.append("c2")

    def values(self, states: Array) -> dict[str, Array]:
        """The named parameters of one state, or of states along leading axes."""
        values = {scalar.name: scalar.value(states[..., i]) for i, scalar in enumerate(self.scalars)}
        if self.tied:
            values["c2"] = 1 - values["c1"]
        if self.has_profile:
            values["temperature"] = self.prior_temperature + states[..., len(self.scalars) :] @ self.modes.T
        return values

    def elements(self, states: Array) -> Array:
        shape = (*states.shape[:-1], -1)
        return np.concatenate([np.reshape(value, shape) for value in self.values(states).values()], axis=-1)

    def slopes(self, state: Array) -> Array:
        """The (element, coordinate) derivatives."""
        count = len(self.scalars)
        slopes = np.zeros((len(self.scalar_names) + len(self.modes), state.size))
        slopes[range(count), range(count)] = [s.slope(state[i]) for i, s in enumerate(self.scalars)]
        if self.tied:
            slopes[count] = -slopes[self.scalar_names.index("c1")]
        slopes[len(self.scalar_names) :, count:] = self.modes
        return slopes

    def log_prior(self, states: Array) -> Array:
        inside = np.all((states >= self.lower) & (states <= self.upper), axis=-1)
        return np.where(inside, -0.5 * np.sum(states[..., self.gaussian] ** 2, axis=-1), -np.inf)
