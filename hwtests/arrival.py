"""When a burst arrives, against its time stamp."""

import math
from typing import NamedTuple

import numpy as np

from sdr_retro.arrays import Samples, to_db
from sdr_retro.dsp.tones import Tone, clipped
from sdr_retro.radio.interface import Radio

COUNT = 2000  # samples in a burst; as many are captured before it, and after it
AMPLITUDE = 0.5
CLEAR_DB = 20.0  # noise alone reaches about 11 dB somewhere in a capture
GAIN_STEP_DB = 20.0


class Arrival(NamedTuple):
    delay_s: float
    snr_db: float  # of the whole burst


class TimedLoop:
    """From channel 0 of one radio to the listener's channel that hears it best.

    The burst is a tone whose sign flips half way. That instant is sharp, unlike the burst's edges.
    """

    def __init__(
        self, sender: Radio, listener: Radio, power_w: float, tone_hz: float, lead_s: float
    ) -> None:
        self._sender, self._listener, self._lead_s = sender, listener, lead_s
        sent, heard = sender.granted, listener.granted
        self._tone = Tone(tone_hz - sent.tx_frequency_hz, sent.sample_rate_hz)
        self._heard_tone = Tone(tone_hz - heard.rx_frequency_hz, heard.sample_rate_hz)
        deaf = next(g for g in sent.key_groups if 0 in g) if listener is sender else ()
        self._rows = [channel for channel in range(heard.channels) if channel not in deaf]
        self._shift_s = round(listener.now_s() - sender.now_s())
        rise_db = to_db(power_w / AMPLITUDE**2 / max(sender.levels().tx_full_scale_w))
        levels = sender.set_gains(tx_db=[g + rise_db for g in sender.levels().tx_gain_db])
        self._amplitude = min(AMPLITUDE, math.sqrt(power_w / max(levels.tx_full_scale_w)))
        listener.set_gains(rx_db=[heard.rx_gain.high_db] * heard.channels)

    def measure(self) -> Arrival | str:
        """Or the cause of its loss."""
        sender, listener = self._sender, self._listener
        rate_hz, heard_hz = self._tone.sample_rate_hz, self._heard_tone.sample_rate_hz
        span_s = COUNT / rate_hz
        at_s = round((sender.now_s() + self._lead_s + span_s) * rate_hz) / rate_hz
        from_s = round((at_s + self._shift_s - span_s) * heard_hz) / heard_hz
        half = round(span_s * heard_hz / 2)
        signs = np.repeat([self._amplitude, -self._amplitude], COUNT // 2)
        listener.queue_capture(from_s, 6 * half)
        sender.transmit(at_s, (self._tone.wave(COUNT) * signs).astype(np.complex64)[None], [0])
        capture = listener.await_capture()
        sender.wait_until(at_s + 2 * span_s)
        if cause := capture.lost or next((e.cause for e in sender.events()), None):
            return cause
        if clipped(capture.samples)[self._rows].any():
            listener.set_gains(rx_db=[g - GAIN_STEP_DB for g in listener.levels().rx_gain_db])
            return "clipped"
        snr_db, first = max(self._find(row, half) for row in capture.samples[self._rows])
        return Arrival(from_s + first / heard_hz - self._shift_s - at_s, snr_db)

    def _find(self, row: Samples, half: int) -> tuple[float, int]:
        mixed = (row - row.mean()) * self._heard_tone.wave(row.size).conj().astype(complex)
        sums = np.concatenate([[0], np.cumsum(mixed)])
        match = np.abs(2 * sums[half:-half] - sums[: -2 * half] - sums[2 * half :]) ** 2
        # Neighbouring samples differ by noise alone, whether or not the tone is there.
        noise = float(np.mean(np.abs(np.diff(mixed)) ** 2)) * half + 1e-30
        return to_db(float(match.max()) / noise), int(match.argmax())
