"""The keys that describe a radio and its cabling, shared by [et], [[et.device]] and [[er]]."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from sdr_retro.testbed.quantities import Decibels, Power, Section

RxPort = Literal["TX/RX", "RX2"]


class GpioKeys(Section):
    pins: tuple[int, ...]
    bank: str = "FP0"


class PowerFigure(Section):
    """The power of a full-scale tone at the port, at one gain."""

    gain_db: Decibels = Field(alias="gain")
    power_w: Power = Field(alias="power", gt=0)


class RadioKeys(Section):
    radio: str = "sim"
    channels: tuple[int, ...] | None = None
    ports: RxPort | tuple[RxPort, ...] | None = None
    pad_db: Decibels | tuple[Decibels, ...] | None = Field(None, alias="pad")
    loss_db: Decibels | tuple[Decibels, ...] = Field(0.0, alias="cable_loss")
    amplifier_db: Decibels = Field(0.0, alias="amplifier")
    antenna_gain_db: Decibels = Field(0.0, alias="antenna_gain")
    rx_gain_db: Decibels | None = Field(None, alias="rx_gain")
    tx_gain_db: Decibels | None = Field(None, alias="tx_gain")
    rx_power: PowerFigure | tuple[PowerFigure, ...] | Path | None = None
    tx_power: PowerFigure | tuple[PowerFigure, ...] | Path | None = None
    max_input_w: Power | None = Field(None, alias="max_input", gt=0)
    subdev: str | None = None
    gpio: GpioKeys | None = None
    loopback: str | None = None
    loopback_pad_db: Decibels = Field(40.0, alias="loopback_pad")
    front_end: Literal["ideal", "b210", "x310"] | None = None  # of its simulated twin
