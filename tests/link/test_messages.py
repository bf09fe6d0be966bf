"""The decoder takes anything, and lets through only what is well formed."""

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_retro.link import messages as m
from sdr_retro.link.ports import Adjustment
from sdr_retro.timing import Anchor, BlockShape, Timeline

TIMELINE = Timeline(BlockShape(1e-3, 8e-3, 1e-4, 1e-3), (Anchor(0, 0.5),))
SCHEDULE = m.Schedule(TIMELINE, 0, 9, None, Adjustment(), (m.Change(3, Adjustment()),), ())
UP = [
    m.Ping(1, "0.1", 2.0, True),
    m.Reply(3, m.ClockReading(1.5)),
    m.Reports([m.EtReport(4, "ok", b"12345678", b"", 1e-3), m.Remark("µ")]),
    m.Failure("no lock", False),
]
DOWN = [m.Lease(2.0, SCHEDULE), m.Order(1, m.Begin(SCHEDULE)), m.Dismiss("finished")]


def decodes_or_refuses(data):
    for decode, kind in (m.decode_up, m.Up), (m.decode_down, m.Down):
        assert isinstance(decode(data), kind | None)


def test_messages_travel_one_way_only():
    for messages, own, other in (
        (UP, m.decode_up, m.decode_down),
        (DOWN, m.decode_down, m.decode_up),
    ):
        for message in messages:
            assert own(m.encode(message)) == message
            assert other(m.encode(message)) is None


@given(st.binary(max_size=200))
def test_random_bytes(data):
    decodes_or_refuses(data)


@pytest.mark.parametrize("message", UP + DOWN, ids=lambda message: type(message).__name__)
def test_every_cut_and_every_changed_byte(message):
    whole = m.encode(message)
    for place in range(len(whole)):
        assert m.decode_up(whole[:place]) is m.decode_down(whole[:place]) is None
        for byte in range(256):
            decodes_or_refuses(whole[:place] + bytes([byte]) + whole[place + 1 :])


@pytest.mark.parametrize(
    "data",
    [
        b"\x82\xa4type\xa4Ping\xa1x" + b"\x91" * 100_000,  # nested without end
        b"\x82\xa4type\xa7Reports\xa5items\xdd\xff\xff\xff\xff",  # four billion items, it says
        msgspec.msgpack.encode(m.Reports([m.EtReport(-1, "ok")])),
        msgspec.msgpack.encode(m.Reports([m.EtReport(1, "<b>ok</b>")])),
        msgspec.msgpack.encode(m.Failure("x" * 20_001, True)),
    ],
    ids=["deep", "long", "block", "status", "text"],
)
def test_values_out_of_range_are_refused(data):
    assert m.decode_up(data) is None


def test_a_ping_of_the_first_release_is_still_understood():
    ping = {"type": "Ping", "protocol": 1, "version": "0.1.0", "stamp": 2.0, "fresh": True}
    assert m.decode_up(msgspec.msgpack.encode(ping)) == m.Ping(1, "0.1.0", 2.0, True)
