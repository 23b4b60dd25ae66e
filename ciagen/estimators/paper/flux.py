"""The paper's collision-flux estimator: whole collisions, started on the outer sphere."""

from __future__ import annotations

import numpy as np

from ciagen.estimators.base import Estimator, Tally
from ciagen.estimators.periodogram import summed_power
from ciagen.pair.units import LIGHT_CM_PER_PS


class FluxEstimator(Estimator):
    """It misses pairs that never reach the sphere, so it is right in the wing and low near the peak."""

    def estimate(self, rng: np.random.Generator) -> Tally:
        samples, count = self.settings.samples, self.settings.batch_size
        draw = self.ensemble.draw_incoming(count, rng)
        paths, weights, counts = self.follow(draw, np.tile([1, samples - 2], (count, 1)))
        counts["outlived_window"] = int(np.sum(paths.length == samples))
        # A complex that outlives the window is faded out, since a cut would ring into the wing.
        fade = np.sin(np.pi / 2 * np.minimum(np.linspace(5, 0, samples), 1)) ** 2
        weights *= LIGHT_CM_PER_PS * self.motion.sample_interval**2
        return Tally(summed_power(paths, fade, np.zeros(count, np.int64), weights), counts)
