"""The scattered part of a channel: CN(0, 1) values that depend on a key, not on call order."""

import math

import numpy as np

from sdr_retro.arrays import Complexes, Floats

WAVES = 32


def gaussian(key: tuple[int, ...], shape: tuple[int, ...]) -> Complexes:
    """CN(0, 1). A longer first axis adds values and leaves the earlier ones as they were."""
    stream = np.random.default_rng(np.random.SeedSequence(key[0], spawn_key=key[1:]))
    pairs = stream.standard_normal((*shape, 2))
    pairs *= math.sqrt(0.5)
    return pairs.view(np.complex128)[..., 0]


class BlockFading:
    """A Gauss-Markov process: blocks n apart correlate by `correlation` to the power n.

    Stepping from block 0 would make a late block slow to reach. So blocks 1, 2, 4, 8, … are each
    drawn given the last, and any other given the two ends of an interval that is halved until it
    is found. That is exact, and takes about 2 log2(block) draws, or one for consecutive blocks.
    """

    def __init__(self, key: tuple[int, ...], shape: tuple[int, ...], correlation: float) -> None:
        self._key, self._shape, self._correlation = key, shape, correlation
        self._known: dict[int, Complexes] = {}

    def at(self, block: int) -> Complexes:
        if self._correlation in (0, 1):
            return self._fresh(0 if self._correlation else block)
        path = {0: self._known[0] if self._known else self._fresh(0)}
        low = high = 0
        while high < block:
            low, high = high, max(2 * high, 1)
            path[high] = self._known[high] if high in self._known else self._step(path, low, high)
        while block not in path:
            middle = (low + high) // 2
            known = middle in self._known
            path[middle] = self._known[middle] if known else self._bridge(path, low, high)
            low, high = (low, middle) if block < middle else (middle, high)
        self._known = path
        return path[block]

    def _fresh(self, block: int) -> Complexes:
        return gaussian((*self._key, block), self._shape)

    def _step(self, path: dict[int, Complexes], low: int, high: int) -> Complexes:
        kept = self._correlation ** (high - low)
        return kept * path[low] + math.sqrt(1 - kept**2) * self._fresh(high)

    def _bridge(self, path: dict[int, Complexes], low: int, high: int) -> Complexes:
        kept = self._correlation ** ((high - low) // 2)
        mean = kept / (1 + kept**2) * (path[low] + path[high])
        return mean + math.sqrt((1 - kept**2) / (1 + kept**2)) * self._fresh((low + high) // 2)


class StandingWaves:
    """The scatter that an antenna meets as it moves through a still room (Clarke's model).

    Plane waves arrive from all around, so two points d apart correlate by J0(2πd/λ). It equals
    `start` where the move begins.
    """

    def __init__(self, key: tuple[int, ...], start: Complexes, wavelength_m: float) -> None:
        waves = gaussian(key, (*start.shape, WAVES)) / math.sqrt(WAVES)
        self._waves = waves + ((start - waves.sum(axis=-1)) / WAVES)[..., None]
        # The quarter step keeps any two waves from having one Doppler shift along x or y.
        bearings = 2 * np.pi * (np.arange(WAVES) + 0.25) / WAVES
        directions = np.column_stack([np.cos(bearings), np.sin(bearings), np.zeros(WAVES)])
        self._wave_vectors = 2 * np.pi / wavelength_m * directions

    def at(self, moved_m: Floats) -> Complexes:
        scatter: Complexes = self._waves @ np.exp(1j * (self._wave_vectors @ moved_m))
        return scatter
