"""The loops that turnaround.py times, in a process that can open virtual USRPs."""

import json
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from sdr_retro.coordinator.stations import seats, setup_for, station_for
from sdr_retro.errors import InputError, RetroError, RunError
from sdr_retro.link import messages as m
from sdr_retro.link.client import Client, Contact
from sdr_retro.link.keys import admit, new_keys
from sdr_retro.nodes.et import Beam, Et
from sdr_retro.radio.antennas import open_antennas
from sdr_retro.radio.families import address_of
from sdr_retro.radio.guard import Guard
from sdr_retro.radio.interface import Capture
from sdr_retro.radio.settings import Settings
from sdr_retro.radio.uhd import bindings
from sdr_retro.radio.uhd.clock import DeviceClock
from sdr_retro.radio.uhd.layout import device_args
from sdr_retro.study.speed.turnaround import TurnaroundSpeed
from sdr_retro.testbed.load import load_testbed
from sdr_retro.timing import BlockShape

EASY_TURNAROUND_S = 10e-3
TIMED_SHARE = 5  # the timing takes one block for this many of the search
BLOCKS_PER_TURN = 25
NOTICE_S = 0.02
LOSS = 1e-3
STEP = 1.25
SEARCH_S = 120.0  # no try begins after this


class _Reports(Client):
    """A link to nobody."""

    lost = 0

    def post(self, report: m.Report) -> None:
        self.lost += isinstance(report, m.EtReport) and report.status != "ok"


class _TimedEt(Et):
    handed_wall_s = -np.inf

    def answer(
        self, captures: list[Capture], start_s: float, shape: BlockShape, send: bool
    ) -> Beam:
        beam = super().answer(captures, start_s, shape, send)
        self.handed_wall_s = time.monotonic()
        return beam


class _Product:
    """The ET's own blocks, one period apart, as a run has them."""

    def __init__(self, et: _TimedEt, reports: _Reports) -> None:
        self._et, self._reports = et, reports
        self._ahead_s = _ahead_of_wall_s(et.antennas.now_s, 1.2)

    def run(self, shape: BlockShape, blocks: int, most_lost: float) -> tuple[list[float], int]:
        """The time that each answer took, and how many blocks were lost."""
        et, reports, taken_s = self._et, self._reports, []
        reports.lost, first_s = 0, round(et.antennas.now_s() + NOTICE_S, 6)
        for block in range(blocks):
            start_s, et.handed_wall_s = first_s + block * shape.period_s, -np.inf
            if et.antennas.now_s() > start_s:
                et.miss_block(block, "late")
            else:
                et.run_block(block, start_s, shape)
            heard_s = start_s + shape.guard_s + shape.beacon_s
            # A block that began too late has no answer, or one from before its beacon's end.
            if (done_s := et.handed_wall_s + self._ahead_s) > heard_s:
                taken_s.append(done_s - heard_s)
            if reports.lost >= most_lost:
                break
        et.settle()
        return taken_s, reports.lost


class _Bare:
    """Receive from each device, then send each a burst that is ready: no filter, guard or check."""

    def __init__(self, settings: Sequence[Settings], shape: BlockShape) -> None:
        uhd, rate_hz = bindings.load(), settings[0].sample_rate_hz
        self._types, self._devices = uhd.types, []
        for each in settings:
            usrp = uhd.usrp.MultiUSRP(device_args(each))
            usrp.set_rx_rate(rate_hz)
            usrp.set_tx_rate(rate_hz)
            arguments = uhd.usrp.StreamArgs("fc32", "sc16")
            arguments.channels = list(each.device.channels)
            streamers = usrp.get_rx_stream(arguments), usrp.get_tx_stream(arguments)
            usrp.set_time_unknown_pps(uhd.types.TimeSpec(0.0))
            ahead_s = _ahead_of_wall_s(DeviceClock(usrp, each.device.radio).read_s, 0.1)
            self._devices.append((usrp, *streamers, ahead_s))
        rows = len(settings[0].device.channels)
        heard, sent = shape.guard_s + shape.beacon_s, shape.transfer_s + 2 * shape.guard_s
        self._capture = np.empty((rows, round(heard * rate_hz)), np.complex64)
        self._burst = np.full((rows, round(sent * rate_hz)), 0.1, np.complex64)

    def run(self, shape: BlockShape, blocks: int) -> list[float]:
        types, first_s, taken_s = self._types, time.monotonic() + NOTICE_S, []
        command = types.StreamCMD(types.StreamMode.num_done)
        command.num_samps, command.stream_now = self._capture.shape[1], False
        heard, sent, event = types.RXMetadata(), types.TXMetadata(), types.TXAsyncMetadata()
        sent.has_time_spec = sent.start_of_burst = sent.end_of_burst = True
        for block in range(blocks):
            start_s = first_s + block * shape.period_s
            if time.monotonic() > start_s - 1e-3:
                continue
            for _, receiver, _, ahead_s in self._devices:
                command.time_spec = types.TimeSpec(start_s + ahead_s)
                receiver.issue_stream_cmd(command)
            count = 0
            for _, receiver, _, _ in self._devices:
                count += receiver.recv(self._capture, heard, 0.2)
            for _, _, sender, ahead_s in self._devices:
                sent.time_spec = types.TimeSpec(start_s + shape.beam_offset_s + ahead_s)
                sender.send(self._burst, sent, 0.2)
            done_s = time.monotonic()
            if whole := count == command.num_samps * len(self._devices):
                taken_s.append(done_s - (start_s + shape.guard_s + shape.beacon_s))
            for _, receiver, sender, _ in self._devices:
                while sender.recv_async_msg(event, 0.0):
                    pass
                while not whole and (
                    receiver.recv(self._capture, heard, 0.01) or heard.error_code.name != "timeout"
                ):
                    pass
        time.sleep(shape.period_s)
        return taken_s


def _ahead_of_wall_s(read_s: Callable[[], float], for_s: float) -> float:
    """A virtual device keeps the host's time, so the quickest reading tells their difference."""
    until_s, ahead_s = time.monotonic() + for_s, -np.inf
    while time.monotonic() < until_s:
        ahead_s = max(ahead_s, read_s() - time.monotonic())
        time.sleep(1e-3)
    return ahead_s


def _compare(product: _Product, bare: _Bare, shape: BlockShape, blocks: int) -> list[float]:
    """The median and 99th percentile of each."""
    own_s: list[float] = []
    bare_s: list[float] = []
    for _ in range(max(blocks // BLOCKS_PER_TURN, 1)):
        own_s += product.run(shape, BLOCKS_PER_TURN, np.inf)[0]
        bare_s += bare.run(shape, BLOCKS_PER_TURN)
    if not (own_s and bare_s):
        raise RunError("no block came in time to be measured; is this host overloaded?")
    return [float(value) for each in (own_s, bare_s) for value in np.percentile(each, [50, 99])]


def _search(product: _Product, shape: BlockShape, from_s: float, blocks: int) -> tuple[float, int]:
    """The last of ever longer turnarounds, and its losses. A try ends once it has lost too many."""
    deadline, turnaround_s = time.monotonic() + SEARCH_S, round(from_s, 4)
    while True:
        _, lost = product.run(replace(shape, turnaround_s=turnaround_s), blocks, LOSS * blocks)
        too_long = time.monotonic() > deadline or turnaround_s > 5 * EASY_TURNAROUND_S
        if lost < LOSS * blocks or too_long:
            return turnaround_s, lost
        turnaround_s = round(max(turnaround_s * STEP, turnaround_s + 1e-4), 4)


def measure(path: Path, blocks: int) -> TurnaroundSpeed:
    testbed = load_testbed(path)
    seat, others = seats(testbed)["et"], seats(testbed)["bare"]
    contact = Contact("inproc://nobody", admit(new_keys(), "et"), 1.0)
    station, setup = station_for(testbed, seat, contact, True), setup_for(testbed, seat, True)
    shape = replace(setup.shape, turnaround_s=EASY_TURNAROUND_S)
    own, spare = (
        [Settings(device, setup.frequency_hz, setup.sample_rate_hz) for device in each.devices]
        for each in (seat, others)
    )
    if not all(address_of(each.device.radio).get("type") == "virtual" for each in own + spare):
        raise InputError("these loops transmit unarmed, so they run only on virtual USRPs")
    guard = Guard(seat.devices, [station.limits] if station.limits else [], armed=True)
    tone_hz = setup.frequency_hz + setup.tone_offset_hz
    with open_antennas(own, tone_hz, guard, lambda: None) as antennas:
        with _Reports(contact) as reports:
            product = _Product(_TimedEt(station, setup, reports, antennas), reports)
        median_s, p99_s, *bare_s = _compare(
            product, _Bare(spare, shape), shape, blocks // TIMED_SHARE
        )
        # Any shorter turnaround would lose 1% of the blocks.
        tried_s, lost = _search(product, shape, p99_s, blocks)
    shortest_s = tried_s if lost < LOSS * blocks else None
    return TurnaroundSpeed(median_s, p99_s, bare_s[0], bare_s[1], shortest_s, tried_s, blocks, lost)


if __name__ == "__main__":
    try:
        print(json.dumps(measure(Path(sys.argv[1]), int(sys.argv[2]))._asdict()))
    except RetroError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
