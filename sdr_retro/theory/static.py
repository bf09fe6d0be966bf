"""Channels that are known and do not fade, where one drop can be far from the lemma's mean."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sdr_retro.arrays import Complexes, Floats
from sdr_retro.theory.lemma import Transmitter, floats

_PHASE_DRAWS = 128
_SEARCH_STEPS = 80


def static_received(et: Transmitter, channels: ArrayLike, beacon_w: ArrayLike) -> Floats:
    """Each ER's mean power over random beacon phases, on `channels` of shape (..., ERs, M).

    The mean is over a fixed, evenly spread set of phases; the noise enters by its mean power.
    """
    return _mean_over_phases(et, channels)(floats(beacon_w))


def best_static_beacons(
    et: Transmitter,
    channels: ArrayLike,
    target_w: ArrayLike,
    min_beacon_w: ArrayLike,
    max_beacon_w: ArrayLike,
    harvest: Callable[[Floats], Floats] | None = None,
) -> tuple[Floats, Floats]:
    """Search for the fixed beacon powers that serve the worst-off ER best, knowing the channels.

    Returns them, and the margin: the least ratio of mean power to target. The drop is feasible if
    that is at least 1. `harvest` turns RF powers (..., ERs) into those that the targets mean.
    """
    mean_w = _mean_over_phases(et, channels, harvest)
    gain = np.mean(np.abs(np.asarray(channels)) ** 2, axis=-1)
    gain, target, high_w = np.broadcast_arrays(gain, floats(target_w), floats(max_beacon_w))
    wants = target > 0
    high_w = np.where(wants, high_w, 0.0)
    low_w = np.clip(floats(min_beacon_w), high_w * 1e-12, high_w)
    beacon_w = target / np.maximum(gain, 1e-100) ** 2
    best_w, best = high_w, np.full(gain.shape[:-1], -1.0)
    for step in range(_SEARCH_STEPS):
        # Louder is better against the noise, so one ER is always at its limit.
        loudest = (beacon_w / np.where(high_w > 0, high_w, np.inf)).max(axis=-1, keepdims=True)
        beacon_w = np.clip(beacon_w / np.where(loudest > 0, loudest, 1.0), low_w, high_w)
        ratio = np.where(wants, mean_w(beacon_w) / np.where(wants, target, 1.0), np.inf)
        margin = ratio.min(axis=-1)
        best_w = np.where((margin > best)[..., None], beacon_w, best_w)
        best = np.maximum(margin, best)
        level = np.log(np.clip(ratio, 1e-9, 1e9))
        ahead = np.minimum(level - level.min(axis=-1, keepdims=True), 1.5)
        beacon_w = beacon_w * np.exp(-ahead / (1 + step / 20))
    return best_w, best


def _mean_over_phases(
    et: Transmitter, channels: ArrayLike, harvest: Callable[[Floats], Floats] | None = None
) -> Callable[[Floats], Floats]:
    h = np.asarray(channels, dtype=complex)
    gram = h.conj() @ np.swapaxes(h, -1, -2)
    leak_w = et.noise_w * np.sum(np.abs(h) ** 2, axis=-1)[..., None, :]
    phasors = _spread_phasors(h.shape[-2])

    def mean_w(beacon_w: Floats) -> Floats:
        sent = np.sqrt(beacon_w)[..., None, :] * phasors
        field = sent @ gram
        norm_w = np.einsum("...k,...k->...", field, sent.conj()).real + et.antennas * et.noise_w
        scale = et.power_w / np.where(norm_w > 0, norm_w, np.inf)
        received_w = (field.real**2 + field.imag**2 + leak_w) * scale[..., None]
        mean: Floats = (harvest(received_w) if harvest else received_w).mean(axis=-2)
        return mean

    return mean_w


def _spread_phasors(ers: int) -> Complexes:
    """Rows of a Fourier matrix. Distinct ones are orthogonal, so cross terms cancel exactly."""
    draws = max(_PHASE_DRAWS, 2 * ers) + 3
    rng = np.random.default_rng(0)
    turns = np.outer(np.arange(draws), rng.permutation(draws)[:ers]) / draws + rng.random(ers)
    return np.exp(2j * np.pi * turns)
