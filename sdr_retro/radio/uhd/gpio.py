"""Pins that are high while a channel transmits. The FPGA drives them, with no lead time."""

from collections.abc import Iterator
from typing import NamedTuple

from sdr_retro.radio.families import B210, N310, N320, X310, Family
from sdr_retro.radio.settings import Gpio
from sdr_retro.radio.uhd.layout import Chain, Layout

PINS_PER_PORT = 12
B2XX_PINS = 8


class Route(NamedTuple):
    port: str  # the connector
    source: str | None  # the radio channel that drives its pins; a B2xx has no choice
    bank: str  # where that channel's registers are
    first_bit: int


def route(family: Family, port: str, subdev: str) -> Route:
    """How a front end such as "B:0" comes to drive a connector."""
    slot, _, front_end = subdev.partition(":")
    index = ord(slot[0]) - ord("A")
    if family is B210:
        return Route(port, None, port, 0)
    if family is X310:
        return Route(port, f"RF{slot}", port + slot, 0)
    if family in (N310, N320):
        number = index if family is N320 else 2 * index + int(front_end)
        return Route(port, f"RF{number}", port + slot, 0)
    port = "GPIO0" if port == "FP0" else port
    return Route(port, f"DB{index}_RF{front_end}", f"GPIO{slot}", PINS_PER_PORT * (port == "GPIO1"))


def key_pins(layout: Layout, gpio: Gpio) -> None:
    usrp = layout.usrp
    count = B2XX_PINS if layout.family is B210 else PINS_PER_PORT
    for chain, pin, way in _pins(layout, gpio):
        if not 0 <= pin < count:
            raise layout.fault(f"gpio.pins has {pin}, but its pins are 0 to {count - 1}")
        if layout.family is B210 and chain.subdev != "A:A":
            raise layout.fault("a B2xx's pins follow its channel A, so use that one, or no gpio")
        if way.bank not in (banks := usrp.get_gpio_banks(chain.board)):
            raise layout.fault(f"it has no GPIO bank {way.bank}, only {', '.join(banks)}")
        # Levels first, so that the pin is never driven to what an earlier program left there.
        mask = 1 << (way.first_bit + pin)
        levels = {"ATR_0X": 0, "ATR_RX": 0, "ATR_TX": mask, "ATR_XX": mask}
        for attribute, value in (levels | {"CTRL": mask, "DDR": mask}).items():
            usrp.set_gpio_attr(way.bank, attribute, value, mask, chain.board)
            if usrp.get_gpio_attr(way.bank, attribute, chain.board) & mask != value:
                raise layout.fault(f"pin {pin} of {way.bank} does not take its {attribute}")
        if way.source is not None and _has_sources(layout, chain.board):
            sources = usrp.get_gpio_src(way.port, chain.board)
            sources[pin] = way.source
            usrp.set_gpio_src(way.port, sources, chain.board)


def release_pins(layout: Layout, gpio: Gpio) -> None:
    """Hold the pins low, even if a burst is still queued."""
    for chain, pin, way in _pins(layout, gpio):
        for attribute in ("ATR_TX", "ATR_XX"):
            layout.usrp.set_gpio_attr(
                way.bank, attribute, 0, 1 << (way.first_bit + pin), chain.board
            )


def _pins(layout: Layout, gpio: Gpio) -> Iterator[tuple[Chain, int, Route]]:
    """With a pin for each channel, each follows its own; else all follow each board's first."""
    if len(gpio.pins) == len(layout.chains) and not layout.family.keys_together:
        pairs = list(zip(layout.chains, gpio.pins, strict=True))
    else:
        firsts = {chain.board: chain for chain in sorted(layout.chains, reverse=True)}
        pairs = [(chain, pin) for chain in firsts.values() for pin in gpio.pins]
    for chain, pin in pairs:
        way = route(layout.family, gpio.bank, chain.subdev)
        if way.bank[:-1] in layout.usrp.get_gpio_banks(chain.board):
            way = way._replace(bank=way.bank[:-1])  # with one radio, as in an N300, it has no slot
        yield chain, pin, way


def _has_sources(layout: Layout, board: int) -> bool:
    try:
        return bool(layout.usrp.get_gpio_src_banks(board))
    except RuntimeError:  # only RFNoC devices route their pins
        return False
