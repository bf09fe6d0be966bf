"""The two ways to measure pairs of antennas: each is one probe, and what it says."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sdr_retro.arrays import Bools, Complexes, Floats
from sdr_retro.dsp import calibration as maths
from sdr_retro.procedures.antennas import (
    WHISPER,
    Antennas,
    gains_from,
    joined,
    noise_with_background,
    pilot_tone_s,
)
from sdr_retro.procedures.bench import Bench, Heard, Pilots
from sdr_retro.procedures.ramp import STEP, Ramp


@dataclass(frozen=True)
class Evidence:
    """One probe's pairs and, for each ET antenna, what explains a lack of them."""

    pairs: maths.Pairs
    sent: Bools  # its pilots went out
    listened: Bools  # a capture of its came back
    unclipped: Bools  # and at least one did not clip
    hears: Bools
    is_heard: Bools


class Method(Protocol):
    name: str

    def prepare(self) -> float:
        """Find pilot levels, and return the air time that it took."""

    def pilots(self) -> Pilots: ...

    def read(self, heard: Heard) -> Evidence:
        """`heard` answers the latest `pilots()`."""


class Mutual:
    """Each antenna sends in turn, and all others listen."""

    name = "mutual"

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._ramp = Ramp(bench, ers=False, move_gains=False)
        self._senders = np.arange(len(bench.et.ports))

    def prepare(self) -> float:
        self._ramp.climb()
        return self._ramp.air_s

    def pilots(self) -> Pilots:
        antennas = Antennas.of(self._bench)
        slots = np.vstack([antennas.in_turn(self._senders, self._ramp.level_w), antennas.silence()])
        return antennas.pilots(slots, pilot_tone_s(self._bench.testbed))

    def read(self, heard: Heard) -> Evidence:
        senders, hearing = self._senders, joined(heard)
        self._ramp.learn(heard, senders)
        gain, variance = gains_from(hearing, senders, senders, noise_with_background(hearing, -1))
        gain, variance = gain[:, senders], variance[:, senders]
        clear = maths.snr_of(gain, variance) >= maths.MIN_SNR
        return Evidence(
            maths.mutual_pairs(gain, variance),
            sent=hearing.sent[senders, senders] != 0,
            listened=_any_reading(heard.et.amplitude),
            unclipped=_any_reading(gain),
            hears=_more_than_chance(clear, axis=0),
            is_heard=_more_than_chance(clear, axis=1),
        )


class Assisted:
    """ERs read the power of each antenna beside a reference antenna, and send pilots of their own.

    The ET's pilots are as strong as an even beam, and the ERs' as strong as their beacons, both of
    which `set_levels` has shown to be safe. The whole array is keyed, as it is under a beam.
    """

    name = "assisted"

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        antennas = Antennas.of(bench)
        self._backoff = np.ones(len(antennas))
        self._helpers = np.zeros(0, dtype=np.intp)
        self._reference = 0
        self._failed = np.zeros(antennas.et_count, dtype=bool)  # as a reference

    def prepare(self) -> float:
        return 0.0

    def pilots(self) -> Pilots:
        bench, antennas = self._bench, Antennas.of(self._bench)
        count, named = antennas.et_count, bench.testbed.calibration.helper
        helping = [False] * count + [named in (None, name) for name in antennas.er_names]
        self._helpers = np.flatnonzero(helping & (antennas.top_w > 0))
        up = antennas.in_turn(self._helpers, antennas.top_w * self._backoff)
        even_w = np.minimum(antennas.top_w, bench.et.power_w / count) * self._backoff
        size = np.sqrt(even_w[:count])
        down = np.zeros((count, len(maths.TURNS), len(antennas)), dtype=complex)
        down[..., :count] = WHISPER
        down[np.arange(count), :, np.arange(count)] = size[:, None] * maths.TURNS
        down[..., self._reference] = size[self._reference]
        slots = np.vstack([up, down.reshape(-1, len(antennas)), up, antennas.silence()])
        return antennas.pilots(slots, pilot_tone_s(bench.testbed))

    def read(self, heard: Heard) -> Evidence:
        hearing, helpers, reference = joined(heard), self._helpers, self._reference
        count = heard.et.amplitude.shape[1]
        noise_w = noise_with_background(hearing, -1)
        down = len(helpers) + np.arange(count * len(maths.TURNS)).reshape(count, -1)
        sent = (hearing.sent[down, np.arange(count)[:, None]] != 0).all(axis=1)
        whole = sent & (hearing.sent[down, reference] != 0).all(axis=1)
        parts, lost = [], np.ones(count, dtype=bool)
        unclipped, is_heard = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
        best_snr = np.zeros(count)
        for turn, helper in enumerate(helpers):
            slots = np.array([turn, down[-1, -1] + 1 + turn])
            up, up_variance = gains_from(hearing, slots, np.full(2, helper), noise_w)
            up, up_variance = up[:, :count], up_variance[:, :count]
            power_w = np.abs(hearing.amplitude[down, helper]) ** 2
            power_w[~whole[:, None] | hearing.clipped[down, helper]] = np.nan
            product, variance = maths.interference(power_w, noise_w[down, helper])
            parts.append(maths.assisted_pairs(reference, product, variance, up, up_variance))

            lost &= np.isnan(product) | ~hearing.sent[slots, helper].any()
            unclipped |= _any_reading(up)
            best_snr = np.maximum(best_snr, maths.snr_of(up, up_variance).max(axis=0))
            is_heard |= maths.snr_of(product, variance) >= maths.MIN_SNR
            # In the reference's own slots it sends alone.
            alone_w = power_w[reference] - maths.MIN_SNR * noise_w[down[reference], helper]
            is_heard[reference] |= bool((alone_w > 0).all())
            if hearing.clipped[slots, :count].any():
                self._backoff[helper] /= STEP
        pairs = maths.join(parts)
        if hearing.clipped[down[..., None], helpers].any():
            self._backoff[:count] /= STEP
        self._choose_reference(best_snr, pairs)
        listened = _any_reading(heard.et.amplitude)
        # With a reference that does not work, nothing was learnt of the others' pilots.
        sent = ~lost & (is_heard[reference] | (np.arange(count) == reference))
        return Evidence(pairs, sent, listened, unclipped, best_snr >= maths.MIN_SNR, is_heard)

    def _choose_reference(self, snr: Floats, pairs: maths.Pairs) -> None:
        self._failed[self._reference] = not len(pairs)
        if self._failed.all():
            self._failed[:] = False
        self._reference = int(np.where(self._failed, -1.0, snr).argmax())


def _any_reading(readings: Complexes) -> Bools:
    return np.asarray(np.isfinite(readings).any(axis=0))


def _more_than_chance(clear: Bools, axis: int) -> Bools:
    """Among hundreds of readings of noise, one may pass for a pilot."""
    enough: Bools = clear.sum(axis=axis) > (len(clear) > 64)
    return enough
