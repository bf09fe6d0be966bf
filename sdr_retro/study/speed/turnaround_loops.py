"""The loops that turnaround.py times, in a process that can open virtual USRPs."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from sdr_retro.errors import RunError
from sdr_retro.radio.antennas import open_antennas
from sdr_retro.radio.settings import Settings
from sdr_retro.radio.uhd import bindings
from sdr_retro.radio.uhd.clock import DeviceClock
from sdr_retro.radio.uhd.layout import device_args
from sdr_retro.study.speed.lone_et import LoneEt, lone_et, settings_of
from sdr_retro.study.speed.turnaround import TurnaroundSpeed
from sdr_retro.study.speed.turnaround_search import shortest_turnaround
from sdr_retro.study.speed.virtual_bench import report
from sdr_retro.testbed.schema import Testbed
from sdr_retro.timing import BlockShape

EASY_TURNAROUND_S = 10e-3
TIMED_SHARE = 5  # the timing takes one block for this many of the search
BLOCKS_PER_TURN = 25
NOTICE_S = 0.02


class _Product:
    """The ET's own blocks, one period apart, as a run has them."""

    def __init__(self, et: LoneEt) -> None:
        self._et = et
        self._ahead_s = _ahead_of_wall_s(et.antennas.now_s, 1.2)

    def run(self, shape: BlockShape, blocks: int, most_lost: float) -> tuple[list[float], int]:
        """The time that each answer took, and how many blocks were lost."""
        et, taken_s = self._et, []
        et.tally.lost, first_s = 0, round(et.antennas.now_s() + NOTICE_S, 6)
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
            if et.tally.lost >= most_lost:
                break
        et.settle()
        return taken_s, et.tally.lost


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


def _measure(_: Path, testbed: Testbed, blocks: int) -> TurnaroundSpeed:
    with lone_et(testbed, partial(open_antennas, await_lease=lambda: None)) as et:
        shape = replace(et.setup.shape, turnaround_s=EASY_TURNAROUND_S)
        product, bare = _Product(et), _Bare(settings_of(testbed, "bare"), shape)
        median_s, p99_s, *bare_s = _compare(product, bare, shape, blocks // TIMED_SHARE)
        # Any shorter turnaround would lose 1% of the blocks.
        last = shortest_turnaround(lambda *trial: product.run(*trial)[1], shape, p99_s, blocks)
    shortest_s = last.turnaround_s if last.held else None
    return TurnaroundSpeed(
        median_s, p99_s, bare_s[0], bare_s[1], shortest_s, last.turnaround_s, blocks, last.lost
    )


if __name__ == "__main__":
    report(_measure)
