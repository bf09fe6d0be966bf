"""Picks `turnaround = "auto"` for real radios from what their hosts are seen to hold."""

from collections.abc import Mapping, Sequence

from sdr_retro.coordinator.bench import LiveBench
from sdr_retro.radio.guard import LONGEST_COMMITMENT_S
from sdr_retro.timing import BlockShape

TRIALS = 60
# So few trials miss the rare long pause, and none includes the way from the host to the radio.
SAFETY_FACTOR = 2.0
TRANSPORT_S = 1e-3


def holdable_s(taken_s: Mapping[str, Sequence[float]]) -> float:
    """The shortest turnaround that these measurements support."""
    return SAFETY_FACTOR * max(max(each, default=0.0) for each in taken_s.values()) + TRANSPORT_S


def longest_s(shape: BlockShape) -> float:
    """With any longer turnaround, a block would outlast what the guard lets a node queue."""
    return (LONGEST_COMMITMENT_S - shape.period_s) / 2 + shape.turnaround_s


def automatic_s(taken_s: Mapping[str, Sequence[float]], shape: BlockShape) -> float:
    return round(min(holdable_s(taken_s), longest_s(shape)), 4)


def choose_turnaround(bench: LiveBench) -> None:
    all_simulated = all(d.radio == "sim" for seat in bench.seats.values() for d in seat.devices)
    if bench.testbed.block.turnaround_s != "auto" or all_simulated:
        return
    chosen_s = automatic_s(bench.time_turnarounds(TRIALS), bench.shape)
    bench.set_turnaround(chosen_s)
    bench.note(
        "info", f"turnaround set to {chosen_s * 1e3:.1f} ms, from {TRIALS} trials on each host"
    )
