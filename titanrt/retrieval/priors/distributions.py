"""Prior distributions, as a user states them in Python or in a TOML file."""

from __future__ import annotations

from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, model_validator

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError


class Validated(BaseModel):
    """A frozen record that refuses unknown keys and values that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Fixed(Validated):
    """Not fitted: held at ``value``, or at the model's own value."""

    prior: Literal["fixed"] = "fixed"
    value: float | None = None


class Normal(Validated):
    """A Gaussian about ``mean`` (by default the model's value), cut at ``low`` and ``high``."""

    prior: Literal["normal"] = "normal"
    mean: float | None = None
    sigma: PositiveFloat
    low: float | None = None
    high: float | None = None


class LogNormal(Validated):
    """Known to within ``factor`` (one standard deviation) of ``median``, by default the model's value."""

    prior: Literal["lognormal"] = "lognormal"
    median: PositiveFloat | None = None
    factor: float = Field(gt=1)


class Uniform(Validated):
    """Flat from ``low`` to ``high``."""

    prior: Literal["uniform"] = "uniform"
    low: float
    high: float

    @model_validator(mode="after")
    def _ordered(self) -> Uniform:
        if self.low >= self.high:
            raise ValueError(f"low ({self.low:g}) must be below high ({self.high:g})")
        return self


class Free(Validated):
    """Fitted, with the parameter's default prior."""

    prior: Literal["free"] = "free"


class Complement(Validated):
    """For c2 alone: c2 = 1 - c1."""

    prior: Literal["complement"] = "complement"


class Profile(Validated):
    """A Gaussian process about the model's temperature profile.

    ``sigma`` is in K: one number, or (pressure in mbar, K) pairs, interpolated in log pressure and held
    beyond the ends. Levels d scale heights apart correlate as exp(-d^2 / (2 correlation_length^2)).
    The default length is that of Finenko et al. (2022); the default sigma is assumed.
    """

    prior: Literal["profile"] = "profile"
    sigma: PositiveFloat | tuple[tuple[PositiveFloat, PositiveFloat], ...] = ((100.0, 2.0), (1.0, 8.0))
    correlation_length: float = Field(default=0.75, ge=0.05)

    def standard_deviation(self, pressure_pa: Array) -> Array:
        if isinstance(self.sigma, float):
            return np.full(pressure_pa.shape, self.sigma)
        if not self.sigma:
            raise InputError("the temperature prior's sigma is empty. Give a number, or [mbar, K] pairs.")
        pressure_mbar, sigma = np.array(sorted(self.sigma)).T
        return np.interp(np.log(pressure_pa / 100), np.log(pressure_mbar), sigma)

    def modes(self, pressure_pa: Array) -> Array:
        """The (level, mode) matrix that turns independent unit Gaussians into draws from this prior."""
        height = np.log(pressure_pa) / self.correlation_length
        variance, shapes = np.linalg.eigh(np.exp(-0.5 * np.subtract.outer(height, height) ** 2))
        variance, shapes = variance[::-1], shapes[:, ::-1]
        # Every mode is a dimension to sample: drop those that no level needs for 99.9 % of its variance.
        explained = np.cumsum(variance * shapes**2, axis=1).min(axis=0)
        count = int(np.argmax(explained >= 0.999)) + 1
        shapes = shapes[:, :count] * np.sqrt(variance[:count])
        # LAPACK's signs are arbitrary, and a checkpoint must mean the same on another machine.
        shapes *= np.where(shapes[0] < 0, -1, 1)
        return self.standard_deviation(pressure_pa)[:, None] * shapes


Prior = Annotated[
    Fixed | Free | Normal | LogNormal | Uniform | Complement | Profile, Field(discriminator="prior")
]
