"""The default rule, for arrays so small that one block's reading says little."""

import math

import numpy as np

from sdr_retro.arrays import Floats
from sdr_retro.control.rule import Reading

BEACON_RANGE = 1e-6  # 60 dB below full power
MEMORY = 0.8  # of the errors that set the gain: about five blocks
WORST_EXCESS = 3.0  # in targets; one lucky block must not silence an ER


class Robust:
    """Integrates the error 1 − Q/Q̄ into ln p, so that the mean of Q meets the target.

    The error is linear because a logarithm would aim at the geometric mean, and so ask for more
    than is needed. The gain is low while the errors change sign, which is fading, and high while
    they agree, which is a real change. It needs no floor, and no model of the harvester.
    """

    def __init__(self, calm_gain: float = 0.3, urgent_gain: float = 1.2) -> None:
        self._calm_gain, self._urgent_gain = calm_gain, urgent_gain
        # As if the errors had agreed so far, for a quick start.
        self._net_error: Floats | float = 1e-9
        self._gross_error: Floats | float = 1e-9

    def update(self, reading: Reading) -> Floats:
        if reading.block == 0:
            return reading.max_beacon_w
        return self.steer(reading, served_ratio(reading))

    def steer(self, reading: Reading, ratio: Floats) -> Floats:
        error = np.maximum(1 - ratio, -WORST_EXCESS)
        # From earlier blocks only: a gain that followed this block's error would bias the mean.
        agreement = np.square(np.square(self._net_error / self._gross_error))
        gain = self._calm_gain + (self._urgent_gain - self._calm_gain) * agreement
        self._net_error = MEMORY * self._net_error + error
        self._gross_error = MEMORY * self._gross_error + np.abs(error) + 1e-9
        # Q grows no faster than p, so a cut by more than their ratio is sure to overshoot.
        deepest_cut = 1 / np.maximum(ratio, math.exp(self._calm_gain * WORST_EXCESS))
        wanted_w = reading.beacon_w * np.maximum(np.exp(gain * error), deepest_cut)
        wanted_w = np.maximum(wanted_w, reading.max_beacon_w * BEACON_RANGE)
        wanted_w[reading.target_w <= 0] = 0.0
        return wanted_w


def served_ratio(reading: Reading) -> Floats:
    """Q/Q̄, which is finite even for a target of 0."""
    return reading.harvested_w / (reading.target_w + 1e-100)
