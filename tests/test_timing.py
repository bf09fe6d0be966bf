"""When blocks start."""

import pytest

from sdr_retro.timing import Anchor, BlockShape, Timeline

SHAPE = BlockShape(beacon_s=1e-3, transfer_s=8e-3, guard_s=1e-4, turnaround_s=1e-3)


def test_a_pause_moves_every_later_block_and_belongs_to_the_next():
    timeline = Timeline(SHAPE, (Anchor(0, 1.0), Anchor(10, 2.0)))
    starts_s = [timeline.start_s(block) for block in (1, 9, 10, 11)]
    assert starts_s == pytest.approx([1.0114, 1.1026, 2.0, 2.0114])
    assert [timeline.block_at(at_s) for at_s in (0.0, 1.11, 1.5, 2.011)] == [0, 9, 10, 10]
    assert all(timeline.block_at(timeline.start_s(n)) == n for n in range(0, 10**7, 9973))
