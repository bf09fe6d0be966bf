"""Random numbers that depend on a key alone, never on what was drawn before."""

import functools
import hashlib

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sdr_retro.arrays import Floats, Samples

_RECORD = 1 << 17  # samples
_STRETCH = 1 << 13  # the most that is read from one place in a record
_SAMPLES_AT_ONCE = 1 << 14  # with their temporaries, these stay in the cache


def stream(*key: int | str) -> np.random.Generator:
    digest = hashlib.blake2b(_text(key), digest_size=32).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest, "little")))


def tick(at_s: float) -> int:
    """A time as part of a key."""
    return round(at_s * 1e9)


class Noise:
    """White Gaussian noise, many times faster than drawing each sample.

    It is a stretch of stored Gaussian noise times a stretch of stored random phasors, each read
    from a place of its own. Two products are alike only if both places line up, which they do
    about once in a million pairs.
    """

    def __init__(self, *key: int | str) -> None:
        self._key = _text(key)

    def fill(self, out: Samples, rms: Floats, at_s: float) -> None:
        """With an rms amplitude for each row."""
        gaussians, phasors = _stretches()
        rows, count = out.shape
        scales = rms.astype(np.float32)[:, None]
        for first in range(0, count, _STRETCH):
            key = b"%b %d %d" % (self._key, tick(at_s), first)
            places = np.frombuffer(hashlib.shake_128(key).digest(8 * rows), "<u4") % _RECORD
            width = min(count - first, _STRETCH)
            step = _SAMPLES_AT_ONCE // width
            for top in range(0, rows, step):
                ours = places[2 * top : 2 * (top + step)]
                piece = gaussians[ours[::2], :width]
                parts = piece.view(np.float32)
                parts *= scales[top : top + step]
                target = out[top : top + step, first : first + width]
                np.multiply(piece, phasors[ours[1::2], :width], out=target)


@functools.cache
def _stretches() -> tuple[Samples, Samples]:
    """Every stretch of the two circular records."""
    rng = stream("noise")
    angles = 2 * np.pi * rng.random((2, _RECORD), np.float32)
    records = (np.cos(angles) + 1j * np.sin(angles)).astype(np.complex64)
    # Each quantile comes once, so the record has no error in its power or its distribution.
    records[0] *= np.sqrt(-np.log((rng.permutation(_RECORD) + 0.5) / _RECORD))
    gaussians, phasors = sliding_window_view(
        np.hstack([records, records[:, :_STRETCH]]), _STRETCH, axis=1
    )
    return gaussians, phasors


def _text(key: tuple[int | str, ...]) -> bytes:
    return "\0".join(map(str, key)).encode()
