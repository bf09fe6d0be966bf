"""The rule for overload: serve as many ERs as the array can, and let the others rest."""

import numpy as np

from sdr_retro.arrays import Floats
from sdr_retro.control.robust import Robust, served_ratio
from sdr_retro.control.rule import Reading

FIRST_TOLERANCE = 4.5  # the shortfall, in nepers, that an ER puts up with at first
TOLERANCE_DECAY = 0.82  # for each block at full power
MOST_STRAIN = 30  # such blocks, after which the tolerance is about 1%
SMOOTHING = 0.15  # of the mean and the scatter of Q/Q̄
DOUBT = 2.0  # how many times its scatter an ER counts in its own favour
FIRST_REST = 25  # blocks
LONGEST_REST = 400


class BackOff:
    """`Robust`, but an ER that stays short at full power falls silent, and tries again later.

    The shortfall that an ER puts up with shrinks with each block at full power. So the worst-off
    leave first, their shares go to the rest, and the leaving stops once all who remain are served.
    Each try that fails doubles the rest. A new target ends it.
    """

    def __init__(self) -> None:
        self._robust = Robust()

    def update(self, reading: Reading) -> Floats:
        wanted_w = self._robust.update(reading)
        ratio = served_ratio(reading)
        if reading.block == 0:
            self._target_w = reading.target_w
            self._last = self._mean = self._scatter = np.zeros(ratio.shape)
            self._strain = self._rest = self._resting = np.zeros(ratio.shape)
            return wanted_w
        hope = self._hope(ratio)
        at_limit = reading.beacon_w >= 0.99 * reading.max_beacon_w
        served = (self._mean >= 0.97) & (self._resting == 0)
        self._strain = np.clip(self._strain + at_limit - (served & ~at_limit), 0, MOST_STRAIN)
        tolerance = FIRST_TOLERANCE * TOLERANCE_DECAY**self._strain
        gives_up = at_limit & (hope < 0.99 * np.exp(-tolerance))
        longer = np.clip(2 * self._rest, FIRST_REST, LONGEST_REST)
        self._rest = np.where(gives_up, longer, self._rest * (self._strain > 0))
        self._resting = np.where(gives_up, self._rest, np.maximum(self._resting - 1, 0))
        same_target = reading.target_w == self._target_w
        self._resting = self._resting * same_target
        self._target_w = reading.target_w
        return np.where(self._resting > 0, 0.0, wanted_w)

    def _hope(self, ratio: Floats) -> Floats:
        """The most that Q/Q̄ may well be. Only falls count as scatter: a rise may be a trend."""
        fall = np.maximum(self._last - ratio, 0)
        self._last = ratio
        self._scatter = self._scatter + SMOOTHING * (fall - self._scatter)
        self._mean = self._mean + SMOOTHING * (ratio - self._mean)
        return np.maximum(ratio, self._mean + DOUBT * self._scatter)
