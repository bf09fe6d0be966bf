"""Random numbers that depend on a key alone, never on what was drawn before."""

import hashlib

import numpy as np

from sdr_retro.arrays import Floats, Samples

# Temporaries of this many samples stay in the cache, and the allocator keeps their pages.
_PIECE = 1 << 13


def stream(*key: int | str) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(int.from_bytes(_digest(key), "little")))


def tick(at_s: float) -> int:
    """A time as part of a key."""
    return round(at_s * 1e9)


class Noise:
    """Circular Gaussian noise, by Box-Muller in float32: far quicker than `standard_normal`."""

    def __init__(self, *key: int | str) -> None:
        self._key = key
        self._bits = np.random.SFC64(0)

    def fill(self, out: Samples, rms: Floats, at_s: float) -> None:
        """With an rms amplitude for each row."""
        state = self._bits.state
        state["state"]["state"][:] = np.frombuffer(_digest((*self._key, tick(at_s))), np.uint64)
        self._bits.state = state
        scales = rms.astype(np.float32)[:, None]
        rows = max(_PIECE // out.shape[1], 1)
        for top in range(0, len(out), rows):
            for first in range(0, out.shape[1], _PIECE):
                piece = out[top : top + rows, first : first + _PIECE]
                self._fill_piece(piece, scales[top : top + rows])

    def _fill_piece(self, out: Samples, scales: Floats) -> None:
        words = self._bits.random_raw(out.size).view(np.int32).reshape(2, *out.shape)
        radius, angle = words.astype(np.float32)
        radius += np.float32(0.5)
        radius *= np.float32(2.0**-31)
        np.log(np.abs(radius, out=radius), out=radius)
        np.sqrt(np.abs(radius, out=radius), out=radius)
        radius *= scales
        angle *= np.float32(np.pi * 2.0**-31)
        np.multiply(np.cos(angle), radius, out=out.real)
        np.multiply(np.sin(angle, out=angle), radius, out=out.imag)


def _digest(key: tuple[int | str, ...]) -> bytes:
    return hashlib.blake2b("\0".join(map(str, key)).encode(), digest_size=32).digest()
