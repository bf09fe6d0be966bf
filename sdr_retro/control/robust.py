"""The default rule, for arrays so small that one block's reading says little."""

import numpy as np

from sdr_retro.arrays import Floats
from sdr_retro.control.rule import Reading

BEACON_RANGE = 1e-6  # 60 dB below full power
CALM_GAIN = 0.3
URGENT_GAIN = 1.2
MEMORY = 0.8  # of the errors that set the gain: about five blocks
WORST_EXCESS = 3.0  # in targets; one lucky block must not silence an ER


class Robust:
    """Integrates the error 1 − Q/Q̄ into ln p, so that the mean of Q meets the target.

    The error is linear because a logarithm would aim at the geometric mean, and so ask for more
    than is needed. The gain is low while the errors change sign, which is fading, and high while
    they agree, which is a real change. It needs no floor, and no model of the harvester.
    """

    def __init__(self) -> None:
        # As if the errors had agreed so far, for a quick start.
        self._net_error: Floats | float = 1e-9
        self._gross_error: Floats | float = 1e-9

    def update(self, reading: Reading) -> Floats:
        if reading.block == 0:
            return reading.max_beacon_w
        ratio = served_ratio(reading)
        error = np.maximum(1 - ratio, -WORST_EXCESS)
        # From earlier blocks only: a gain that followed this block's error would bias the mean.
        agreement = np.square(np.square(self._net_error / self._gross_error))
        gain = CALM_GAIN + (URGENT_GAIN - CALM_GAIN) * agreement
        self._net_error = MEMORY * self._net_error + error
        self._gross_error = MEMORY * self._gross_error + np.abs(error) + 1e-9
        # Q grows no faster than p, so a cut by more than their ratio is sure to overshoot.
        deepest_cut = np.minimum(1 / np.maximum(ratio, 1.0), np.exp(-CALM_GAIN * WORST_EXCESS))
        factor = np.maximum(np.exp(gain * error), deepest_cut)
        lowest_w = reading.max_beacon_w * BEACON_RANGE
        return np.where(reading.target_w > 0, np.maximum(reading.beacon_w * factor, lowest_w), 0.0)


def served_ratio(reading: Reading) -> Floats:
    """Q/Q̄. An ER that wants nothing has just what it wants."""
    wants = reading.target_w > 0
    return np.where(wants, reading.harvested_w / np.where(wants, reading.target_w, 1.0), 1.0)
