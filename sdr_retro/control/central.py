"""The paper's centralised alternative: learn the channels, then work out everyone's power."""

import numpy as np

from sdr_retro.arrays import Complexes, Floats
from sdr_retro.theory import Transmitter, best_static_beacons, fixed_point


def central_beacons(
    channels: Complexes,
    rf_targets_w: Floats,
    min_beacon_w: Floats,
    max_beacon_w: Floats,
    power_w: float,
    noise_w: float,
) -> Floats:
    """Beacon powers (..., ERs) from channels (..., ERs, M) estimated with orthogonal pilots.

    `noise_w` is N0/τ. The paper's fixed point leaves no margin and hands the spare share of the
    array to the noise, so where every target can be met, the spare goes to the ERs in equal
    proportion. Under overload the result is the paper's best effort. A NaN is an unheard antenna.
    """
    h = np.nan_to_num(np.asarray(channels, dtype=complex), nan=0.0, posinf=0.0, neginf=0.0)
    et = Transmitter(h.shape[-1], power_w, noise_w)
    gains = np.mean(np.abs(h) ** 2, axis=-1)
    # Nobody can receive more than is sent, and an infinite target would spoil the search.
    target_w = np.minimum(rf_targets_w, power_w)
    shared_w, margin = best_static_beacons(et, h, target_w, min_beacon_w, max_beacon_w)
    effort_w = fixed_point(et, gains, target_w, max_beacon_w)
    overloaded = (margin < 1) & np.any((effort_w > 0) & (effort_w >= max_beacon_w), axis=-1)
    beacon_w = np.where(overloaded[..., None], effort_w, shared_w)
    return np.where(beacon_w > 0, np.clip(beacon_w, min_beacon_w, max_beacon_w), 0.0)
