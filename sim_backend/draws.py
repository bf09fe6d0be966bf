"""Random numbers that depend on a key alone, never on what was drawn before."""

import hashlib

import numpy as np

from sdr_retro.arrays import Floats, Samples


def stream(*key: int | str) -> np.random.Generator:
    digest = hashlib.blake2b(repr(key).encode(), digest_size=16).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest, "little")))


def tick(at_s: float) -> int:
    """A time as part of a key."""
    return round(at_s * 1e9)


def fill_with_noise(out: Samples, rms: Floats, rng: np.random.Generator) -> None:
    """Circular Gaussian noise, with an rms amplitude for each row.

    Box-Muller on whole arrays of float32 is about three times as fast as `standard_normal`.
    """
    words = rng.bit_generator.random_raw(out.size).view(np.uint32).reshape(2, *out.shape)
    words >>= 1
    radius, angle = words.view(np.int32).astype(np.float32)
    radius += np.float32(0.5)
    radius *= np.float32(2.0**-31)
    np.log(radius, out=radius)
    np.abs(radius, out=radius)
    np.sqrt(radius, out=radius)
    radius *= rms.astype(np.float32)[:, None]
    angle *= np.float32(2 * np.pi * 2.0**-31)
    np.multiply(np.cos(angle), radius, out=out.real)
    np.multiply(np.sin(angle, out=angle), radius, out=out.imag)
