"""How far Titan's temperatures may lie from those of Huygens, by latitude.

The low-latitude widths are the declared ones. They hold the six radio occultations of Lindal et al. (1983)
and Schinder et al. (2011), which reach 53 S, and the surface of Jennings et al. (2019) up to 60 degrees.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from titanrt.parameters import SURFACE, TEMPERATURE
from titanrt.retrieval.priors.distributions import Normal, Prior, Profile

WIDENING = (60.0, 70.0)  # degrees of latitude between which the polar widths take over
# Assumed, to hold a winter pole: a tropopause of 65 K, and 20 to 25 K below Huygens at 80-150 km. The short
# correlation length lets the profile bend as sharply as that needs.
POLAR_TEMPERATURE = Profile(sigma=((300, 3), (100, 4), (60, 8), (25, 18), (1, 20)), correlation_length=0.4)
POLAR_SURFACE = 2.5  # K; the rms of Jennings et al.'s formula about Huygens, poleward of 60 degrees, is 2.4


@dataclass(frozen=True)
class Climate:
    """The default temperature priors that a fit takes, and why. ``polar`` runs from 0 to 1."""

    name: str
    reason: str
    polar: float = 0.0

    def widened(self, name: str, default: Prior) -> Prior:
        """A parameter's default prior in this climate."""
        if self.polar and name == SURFACE and isinstance(default, Normal):
            return default.model_copy(update={"sigma": self._between(default.sigma, POLAR_SURFACE)})
        if not (self.polar and name == TEMPERATURE and isinstance(default, Profile)):
            return default
        mbar, polar = np.array(POLAR_TEMPERATURE.sigma).T
        sigma = map(self._between, default.standard_deviation(100 * mbar), polar)
        length = self._between(default.correlation_length, POLAR_TEMPERATURE.correlation_length)
        return Profile(sigma=tuple(zip(mbar.tolist(), sigma, strict=True)), correlation_length=length)

    def _between(self, low_latitude: float | None, polar: float | None) -> float:
        assert low_latitude is not None and polar is not None
        return round(float(low_latitude + self.polar * (polar - low_latitude)), 3)


def titan_climate(setting: str, latitudes: Sequence[float | None]) -> Climate:
    """The climate that the setting names, or for "auto" that of the spectrum nearest a pole."""
    if setting != "auto":
        return Climate(setting, "the setting climate asks for it", float(setting == "high-latitude"))
    if not (stated := [each for each in latitudes if each is not None and np.isfinite(each)]):
        return Climate("low-latitude", "no spectrum states a latitude; near a pole, set climate")
    latitude = max(stated, key=abs)
    place = f"a spectrum lies at {abs(latitude):.3g} {'N' if latitude >= 0 else 'S'}"
    polar = float(np.interp(abs(latitude), WIDENING, (0, 1)))
    polar = polar**2 * (3 - 2 * polar)  # a smooth step, so that a series has no kink in its priors
    if polar == 0:
        return Climate("low-latitude", f"{place}, and none beyond {WIDENING[0]:g} degrees")
    if polar == 1:
        return Climate("high-latitude", f"{place}, where winter can be far colder than Huygens found", polar)
    ramp = "widths grow from low-latitude to polar between {:g} and {:g} degrees".format(*WIDENING)
    name = "high-latitude" if polar >= 0.5 else "intermediate"
    return Climate(name, f"{place} ({ramp}, and here have gone {polar:.0%} of the way)", polar)
