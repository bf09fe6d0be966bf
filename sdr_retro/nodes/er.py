"""An energy receiver: beacon, measure what comes back, and apply the rule."""

import cmath
import math

import numpy as np
from msgspec import Struct

from sdr_retro.arrays import Samples
from sdr_retro.control.beacon import BeaconControl
from sdr_retro.control.harvester import Harvester
from sdr_retro.control.loading import RULES, make_rule
from sdr_retro.dsp.tones import PowerReading, clipped, mean_power, read_power
from sdr_retro.errors import RunError
from sdr_retro.link import messages as m
from sdr_retro.link.client import Client
from sdr_retro.link.ports import Adjustment
from sdr_retro.nodes.meter import UsersMeter
from sdr_retro.nodes.node import Node
from sdr_retro.nodes.probing import Probing
from sdr_retro.nodes.protection import check_inputs
from sdr_retro.nodes.station import Station
from sdr_retro.radio.antennas import Antennas
from sdr_retro.radio.tones import Window
from sdr_retro.timing import BlockShape


class ErContext(Struct, frozen=True, tag="er"):
    """Kept with an ER's samples: all else that made its reading."""

    window: Window
    metered: bool  # the reading came from a meter instead


def read_beam(window: Window, samples: Samples) -> tuple[float, PowerReading]:
    """The power at the antenna, in watts, and what the samples say of the beam."""
    reading = read_power(window.tone, window.cut(samples)[0])
    return reading.power * window.scales[0] ** 2, reading


class Er(Node):
    def __init__(self, station: Station, setup: m.Setup, link: Client, antennas: Antennas) -> None:
        super().__init__(station, setup, link, antennas)
        self._radio = antennas.radios[0]
        self._harvester = setup.harvester or Harvester()
        self._rule_spec = _own_rule(setup.rule, station.rule)
        self._control = self._new_control()
        self._meter = UsersMeter(station.meter) if station.meter else None
        if self._meter:
            self.watts = "measured"
        self._unlocked = False

    def apply(self, settings: Adjustment) -> None:
        before = self.settings
        super().apply(settings)
        if (settings.ceiling_w, settings.present) != (before.ceiling_w, before.present):
            self._control = self._new_control()

    def probe(self, probing: Probing) -> m.Probed:
        self._radio.follow_power(np.abs(probing.pilots).max(axis=0) ** 2)
        return probing.run()

    def run_block(self, block: int, start_s: float, shape: BlockShape) -> None:
        antennas, radio = self.antennas, self._radio
        present = self.settings.present is not False
        beacon_w, margin_s, cause = 0.0, math.nan, "lost_lock" if self._unlocked else None
        if present and not cause and (wanted_w := self._beacon_w()) > 0:
            sent = self._send_beacon(block, start_s, shape, wanted_w)
            margin_s = start_s - antennas.now_s()
            if sent is None:
                cause = self.lateness()
            beacon_w = sent or 0.0

        # An ER that is not present still listens, since the beam can still harm its input.
        beam_s = start_s + shape.beam_offset_s
        antennas.queue(beam_s, beam_s + shape.guard_s + shape.transfer_s)
        metered_w = self._read_meter(beam_s, shape) if present else None
        capture = radio.collect()
        events = self.faults()
        self._unlocked = any(event.cause == "lost_lock" for event in events)
        cause = cause or capture.lost or next((event.cause for event in events), None)
        received_w, any_clipped = math.nan, False
        if not capture.lost:
            window = radio.window(capture, beam_s + shape.guard_s, shape.transfer_s)
            received_w, reading = read_beam(window, capture.samples)
            any_clipped = bool(clipped(capture.samples)[0])
            if radio.max_input_w is not None:
                check_inputs(radio, mean_power(capture.samples) * radio.rx_full_scale_w)
            if self.recorder.wants(block):
                context = ErContext(window, metered_w is not None)
                self.recorder.keep(block, 0, radio, capture, context)
            if metered_w is not None:
                received_w = metered_w
            cause = cause or _flaw(reading, received_w)

        target_w = self.settings.target_w or 0.0
        harvested_w = float(self._harvester.dc_w(received_w))
        if present and not cause:
            self._control.update(
                np.array([harvested_w]), np.array([target_w]), np.array([beacon_w])
            )
            self.caught_up()
        status = (cause or "ok") if present else "absent"
        self._report(
            m.ErReport(
                block,
                status,
                target_w,
                beacon_w,
                received_w,
                harvested_w,
                margin_s,
                clipped=any_clipped,
            )
        )

    def miss_block(self, block: int, cause: str) -> None:
        status = "absent" if self.settings.present is False else cause
        self._report(m.ErReport(block, status, self.settings.target_w or 0.0))

    def acquire(self, order: m.Acquire) -> m.Answer:
        return m.Locked(self._radio.device.clock == "shared")

    def time_turnaround(self, start_s: float, shape: BlockShape) -> float:
        antennas, radio = self.antennas, self._radio
        heard_s = start_s + shape.guard_s + shape.transfer_s
        antennas.queue(start_s, heard_s)
        capture = radio.collect()
        if not capture.lost:
            read_beam(radio.window(capture, start_s, shape.transfer_s), capture.samples)
        burst_s = shape.beacon_s + 2 * shape.guard_s
        if self.setup.transmits:
            antennas.send(heard_s + shape.turnaround_s, burst_s, np.zeros(1, np.complex128))
        taken_s = antennas.now_s() - heard_s
        if self.setup.transmits:
            antennas.wait_until(heard_s + shape.turnaround_s + burst_s)
        return taken_s

    def _new_control(self) -> BeaconControl:
        antennas = self.antennas
        lowest_w = np.maximum(self._radio.min_output_w, self.setup.min_beacon_w)
        highest_w = np.minimum(antennas.max_output_w, antennas.ceiling_w)
        return BeaconControl(make_rule(self._rule_spec), lowest_w, highest_w)

    def _beacon_w(self) -> float:
        own_w, given_w = float(self._control.beacon_w[0]), self.settings.beacon_w
        return given_w if given_w is not None and own_w > 0 else own_w

    def _send_beacon(
        self, block: int, start_s: float, shape: BlockShape, beacon_w: float
    ) -> float | None:
        turns = self.random(block).random() if self.setup.random_phase else 0.0
        self._radio.follow_power(np.array([beacon_w]))
        amplitude = np.array([cmath.rect(math.sqrt(beacon_w), 2 * math.pi * turns)])
        sent = self.antennas.send(start_s, shape.beacon_s + 2 * shape.guard_s, amplitude)
        if sent is None:
            return None
        sent_w = float(abs(sent[0]) ** 2)
        # The root and its square must not turn 0.1 W into 0.10000000000000002.
        return beacon_w if math.isclose(sent_w, beacon_w) else sent_w

    def _read_meter(self, beam_s: float, shape: BlockShape) -> float | None:
        if self._meter is None:
            return None
        self.antennas.wait_until(beam_s + shape.guard_s)
        return self._meter.read_w(shape.transfer_s)

    def _report(self, report: m.ErReport) -> None:
        if report.status not in ("ok", "absent"):
            self.recorder.note_fault(report.block)
        self.link.post(report)


def _flaw(reading: PowerReading, received_w: float) -> str | None:
    """Why a reading must not reach the rule, which would take it for a weak beam."""
    if not reading.heard:
        return "no_beam"
    if not reading.steady:
        return "broken_beam"
    return "no_reading" if math.isnan(received_w) else None


def _own_rule(asked: str, own: str | None) -> str:
    """A coordinator may name a built-in rule, or the one that this host's own testbed names."""
    if asked in RULES:
        return asked
    if own is None or asked != ":" + own.rpartition(":")[2]:
        raise RunError(
            f"the coordinator runs the rule {asked.lstrip(':')!r}, and code never travels over the "
            "link; copy its file to this host and name it in control.rule of this host's testbed"
        )
    return own
