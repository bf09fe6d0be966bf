"""One block of i.i.d. Rayleigh fading, drawn without its channel matrix."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sdr_retro.arrays import Floats
from sdr_retro.theory.lemma import Transmitter, floats


def draw_received(
    et: Transmitter, gains: ArrayLike, beacon_w: ArrayLike, rng: np.random.Generator
) -> Floats:
    """The power at each ER, with its exact joint distribution, at a cost that ignores M.

    Let u be the unit vector of the roots of the shares, the noise's last. Along u, the beam has
    the amplitude √G, with G ~ Gamma(M); across u it is white noise, w − u·(u·w).
    The result is in single precision.
    """
    gain = floats(gains)
    amplitude = np.sqrt(np.multiply(beacon_w, gain, dtype=np.float32))
    # With no beacon and no noise there is no beam to speak of: take the limit, a random one.
    noise = math.sqrt(max(et.noise_w, 1e-35))
    norm = np.sqrt(np.einsum("...k,...k->...", amplitude, amplitude) + noise**2)
    white = _complex_normal(rng, amplitude.shape)
    along = np.einsum("...k,...k->...", white, amplitude)
    along = (along + noise * _complex_normal(rng, norm.shape)) / norm
    along[0] -= np.sqrt(rng.standard_gamma(et.antennas, norm.shape))
    white -= (along / norm)[..., None] * amplitude
    white *= white
    received_w: Floats = white[0] + white[1]
    received_w *= (et.power_w * gain).astype(np.float32)
    return received_w


def _complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """The real and imaginary parts of CN(0, 1), by Box and Muller's method.

    Its log, sine and cosine are vector instructions, so it is several times faster than numpy's.
    """
    bits = rng.integers(2**64, size=math.prod(shape), dtype=np.uint64)
    parts = bits.view(np.int32).astype(np.float32).reshape(2, -1)
    radius = np.abs(parts[0])
    radius += 0.5
    radius *= 2.0**-31
    radius = np.sqrt(-np.log(radius))
    angle = parts[1] * (math.pi * 2.0**-31)
    np.cos(angle, out=parts[0])
    np.sin(angle, out=parts[1])
    parts *= radius
    return parts.reshape(2, *shape)
