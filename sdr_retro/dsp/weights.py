"""From an estimate of the beacons to the weights that send power back to them."""

import numpy as np

from sdr_retro.arrays import Complexes, Floats


def beam_weights(
    estimate: Complexes,
    correction: Complexes,
    power_w: float,
    peaks_w: Floats,
    phase_only: bool,
) -> Complexes:
    """Weights in √W. An antenna with no estimate (NaN) or a correction of 0 sends nothing."""
    direction = estimate.conj() * correction
    size = np.abs(direction)
    usable = size > 0
    wanted = usable * 1.0 if phase_only else size * size
    if np.count_nonzero(usable) < usable.size:
        direction, wanted = np.where(usable, direction, 0), np.where(usable, wanted, 0)
        size = np.where(usable, size, 1)
    weights: Complexes = direction * (np.sqrt(share_power(wanted, power_w, peaks_w)) / size)
    return weights


def share_power(wanted: Floats, power_w: float, peaks_w: Floats) -> Floats:
    """Powers in proportion to `wanted` that add up to `power_w`, as far as the peaks allow.

    What a clipped antenna cannot send goes to the others. Scaling all down would lose 3 dB.
    """
    total = wanted.sum()
    if total == 0:
        return wanted
    powers_w: Floats = wanted * (power_w / total)
    at_peak = np.zeros(wanted.size, bool)
    while np.count_nonzero(over := powers_w > peaks_w):
        at_peak |= over
        rest = wanted[~at_peak].sum()
        scale = max(power_w - peaks_w[at_peak].sum(), 0.0) / rest if rest > 0 else 0.0
        powers_w = np.where(at_peak, peaks_w, wanted * scale)
    return powers_w
