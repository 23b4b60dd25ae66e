"""Lines of sight, and the fields of view that average them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ciagen.common.errors import InputError

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_BEAM_REACH = 3.5  # standard deviations


@dataclass(frozen=True)
class Ray:
    """A straight line of sight: an emission angle in degrees at the surface, or a tangent altitude in km.

    A ray with a negative tangent altitude meets the surface.
    """

    emission_angle: float | None = None
    tangent_altitude: float | None = None
    weight: float = 1.0

    def __post_init__(self) -> None:
        if (self.emission_angle is None) == (self.tangent_altitude is None):
            raise InputError("a ray needs either an emission angle or a tangent altitude, and not both.")
        if self.emission_angle is not None and not 0 <= self.emission_angle <= 90:
            raise InputError(
                f"an emission angle of {self.emission_angle:g} is outside 0-90 degrees. "
                "For a limb view give the tangent altitude."
            )
        if self.tangent_altitude is not None and not math.isfinite(self.tangent_altitude):
            raise InputError(f"a tangent altitude of {self.tangent_altitude} is not a number of km.")
        if not 0 <= self.weight < math.inf:
            raise InputError(f"a ray's weight must be zero or more, and is {self.weight}.")

    def closest_approach(self, radius: float) -> float:
        """The altitude in km at which the ray, if nothing stopped it, would pass nearest the centre."""
        if self.emission_angle is not None:
            return radius * (math.sin(math.radians(self.emission_angle)) - 1)
        assert self.tangent_altitude is not None
        if self.tangent_altitude < -radius:
            raise InputError(
                f"a tangent altitude of {self.tangent_altitude:g} km lies past the centre of a body of "
                f"radius {radius:g} km."
            )
        return self.tangent_altitude


@dataclass(frozen=True)
class View:
    """What one spectrum sees: the weighted mean of its rays. The weights are scaled to sum to 1."""

    rays: Sequence[Ray]

    def __post_init__(self) -> None:
        total = math.fsum(ray.weight for ray in self.rays)
        if total <= 0:
            raise InputError("a view needs at least one ray of positive weight.")
        if math.isclose(total, 1, rel_tol=1e-14):
            total = 1.0
        object.__setattr__(self, "rays", tuple(replace(ray, weight=ray.weight / total) for ray in self.rays))

    @classmethod
    def slant(cls, emission_angle: float) -> View:
        """One ray that leaves the surface at this angle, in degrees, from the vertical."""
        return cls([Ray(emission_angle=float(emission_angle))])

    @classmethod
    def limb(cls, tangent_altitude: float, field_of_view: float = 0.0, rays: int = 15) -> View:
        """A limb view, averaged over a Gaussian beam whose FWHM at the tangent point is given in km."""
        if not 0 <= field_of_view < math.inf or rays < 1:
            raise InputError("a field of view must be zero or more km wide, with at least one ray.")
        if field_of_view == 0:
            return cls([Ray(tangent_altitude=float(tangent_altitude))])
        offsets = _BEAM_REACH * ((2 * np.arange(rays) + 1) / rays - 1)
        altitudes = tangent_altitude + offsets * field_of_view / FWHM_PER_SIGMA
        beam = zip(altitudes.tolist(), np.exp(-(offsets**2) / 2).tolist(), strict=True)
        return cls([Ray(tangent_altitude=altitude, weight=weight) for altitude, weight in beam])

    @property
    def emission_angle(self) -> float:
        """The mean emission angle of the rays; NaN unless all of them have one."""
        return self._mean([ray.emission_angle for ray in self.rays])

    @property
    def tangent_altitude(self) -> float:
        """The mean tangent altitude of the rays; NaN unless all of them have one."""
        return self._mean([ray.tangent_altitude for ray in self.rays])

    @property
    def label(self) -> str:
        if math.isfinite(self.emission_angle):
            return f"{self.emission_angle:.3g}°"
        if math.isfinite(self.tangent_altitude):
            return f"limb {self.tangent_altitude:.4g} km"
        return "disc and limb"

    def _mean(self, values: list[float | None]) -> float:
        pairs = zip(self.rays, values, strict=True)
        return math.fsum(math.nan if value is None else ray.weight * value for ray, value in pairs)
