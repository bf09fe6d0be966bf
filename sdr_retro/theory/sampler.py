"""One block of i.i.d. Rayleigh fading, drawn without its channel matrix."""

import numpy as np
from numpy.typing import ArrayLike

from sdr_retro.arrays import Floats
from sdr_retro.theory.lemma import Transmitter, floats, shares


def draw_received(
    et: Transmitter, gains: ArrayLike, beacon_w: ArrayLike, rng: np.random.Generator
) -> Floats:
    """The power at each ER, with its exact joint distribution, at a cost that ignores M.

    Let u be the unit vector of the roots of the shares, the noise's last. Along u, the beam has
    the amplitude √G, with G ~ Gamma(M); across u it is white noise, w − u·(u·w).
    """
    share = shares(et, gains, beacon_w)
    root = np.sqrt(share, dtype=np.float32)
    noise_root = np.sqrt(np.maximum(1 - share.sum(axis=-1), 0))
    # The real and the imaginary parts, each of variance 1: hence the 2s below.
    white = rng.standard_normal((2, *share.shape), dtype=np.float32)
    along = np.einsum("...k,...k->...", white, root)
    along = along + noise_root * rng.standard_normal(along.shape)
    along[0] -= np.sqrt(2 * rng.standard_gamma(et.antennas, along.shape[1:]))
    white -= along.astype(np.float32)[..., None] * root
    white *= white
    received_w: Floats = (white[0] + white[1]) * (et.power_w / 2 * floats(gains))
    return received_w
