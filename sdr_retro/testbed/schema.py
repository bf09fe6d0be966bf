"""The testbed file's tables and keys."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, model_validator

from sdr_retro.testbed import sizes
from sdr_retro.testbed.device import RadioKeys
from sdr_retro.testbed.faults import Fault
from sdr_retro.testbed.flaws import Flaws
from sdr_retro.testbed.quantities import (
    Decibels,
    Degrees,
    Fraction,
    Hertz,
    Metres,
    NoiseDensity,
    Place,
    Power,
    SampleRate,
    Seconds,
    Section,
    Speed,
    positive_time,
    to_path,
    word_or,
)
from sdr_retro.testbed.units import FRACTION, parse_quantity

CHANNEL_MODELS = ("rayleigh", "rician", "line-of-sight")


def is_efficiency(text: str) -> bool:
    """Whether a harvester's text is a number, and not the name of a file."""
    return re.fullmatch(r"[\d\s.,eE+%-]*", text) is not None


def _efficiency_or_curve(value: object) -> float | Path:
    if isinstance(value, Path) or (isinstance(value, str) and not is_efficiency(value)):
        return to_path(value)
    efficiency = parse_quantity(value, FRACTION)
    if not 0 < efficiency <= 1:
        raise ValueError('must be above 0 and at most 1; write 0.4 or "40 %", or name a CSV file')
    return efficiency


def _every_nth(value: object) -> int:
    if not re.fullmatch(r"[1-9][0-9]{0,9}", str(value)):
        raise ValueError("is not a whole number of blocks, 1 or more")
    return int(str(value))


class Carrier(Section):
    frequency_hz: Hertz = Field(default=915e6, alias="frequency", gt=0)
    sample_rate_hz: SampleRate = Field(default=1e6, alias="sample_rate", gt=0)
    tone_offset_hz: Hertz = Field(default=100e3, alias="tone_offset")
    # Nobody chose the frequency, so no real radio may use it. A resolved copy keeps this fact.
    frequency_assumed: bool = False

    @model_validator(mode="before")
    @classmethod
    def _note_assumed_frequency(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and "frequency" not in keys:
            return keys | {"frequency_assumed": True}
        return keys


class Block(Section):
    beacon_s: Seconds = Field(default=1e-3, alias="beacon", gt=0)
    transfer_s: Seconds = Field(default=8e-3, alias="transfer", gt=0)
    guard_s: Seconds = Field(default=100e-6, alias="guard", ge=0)
    turnaround_s: Annotated[Literal["auto"] | float, word_or(("auto",), positive_time)] = Field(
        default="auto", alias="turnaround"
    )
    count: int = Field(default=300, ge=1, le=sizes.MAX_BLOCKS)


class EtDevice(RadioKeys):
    part: str = "et"  # the node that serves it


class Et(RadioKeys):
    antennas: int = Field(ge=1, le=sizes.MAX_ANTENNAS)
    power_w: Power = Field(default=1.0, alias="power", gt=0)
    peak_w: Power | None = Field(default=None, alias="peak", gt=0)  # of one antenna
    weights: Literal["conjugate", "phase-only"] = "conjugate"
    parts: int = Field(
        default=1, ge=1, le=sizes.MAX_PARTS
    )  # splits a simulated array over et1, et2, …
    spacing_m: Metres | None = Field(default=None, alias="spacing", gt=0)  # None: half a wavelength
    rows: int = Field(default=1, ge=1)
    devices: tuple[EtDevice, ...] = Field(default=(), alias="device")


class Er(RadioKeys):
    name: str
    target_w: Power = Field(alias="target", ge=0)
    distance_m: Metres | None = Field(default=None, alias="distance", gt=0)
    angle_deg: Degrees | None = Field(default=None, alias="angle")  # from the array's broadside
    velocity_m_s: tuple[Speed, Speed] = Field(default=(0.0, 0.0), alias="velocity")
    row: int | None = Field(default=None, ge=0)
    max_beacon_w: Power = Field(default=0.1, alias="max_beacon", ge=0)  # 0 keeps it silent
    min_beacon_w: Power | None = Field(default=None, alias="min_beacon", ge=0)
    clock: Literal["shared", "free"] = "shared"
    harvester: Annotated[float | Path, PlainValidator(_efficiency_or_curve)] = 1.0
    meter: str | None = None  # "my_meter.py:MyMeter"
    present: bool = True  # at block 0


class Change(Section):
    """From `block` on, an ER has another target or place, or comes or goes."""

    block: int = Field(ge=0, le=sizes.MAX_BLOCKS)
    er: str
    target_w: Power | None = Field(default=None, alias="target", ge=0)
    present: bool | None = None
    distance_m: Metres | None = Field(default=None, alias="distance", gt=0)
    angle_deg: Degrees | None = Field(default=None, alias="angle")
    row: int | None = Field(default=None, ge=0)

    @property
    def moves(self) -> bool:
        return (self.distance_m, self.angle_deg, self.row) != (None, None, None)


class Control(Section):
    rule: str = "robust"
    beacon_phase: Literal["random", "fixed"] = "random"


class Calibration(Section):
    method: Literal["auto", "none", "mutual", "assisted"] = "auto"
    interval_s: Annotated[
        Literal["auto", "never"] | float, word_or(("auto", "never"), positive_time)
    ] = Field(default="auto", alias="interval")
    helper: str | None = None  # the ER that assists; None: all of them


class LimitKeys(Section):
    band_hz: tuple[Hertz, Hertz] = Field(alias="band")
    power_w: Power = Field(alias="power", gt=0)
    eirp_w: Power = Field(alias="eirp", gt=0)


class Link(Section):
    address: str | None = None  # "tcp://host:port", where the coordinator listens
    keys: Place | None = None  # a folder from `sdr-retro keys`
    remote: tuple[str, ...] = ()  # nodes started with `sdr-retro node`, not by the coordinator
    optional: tuple[str, ...] = ()  # remote ERs that the run starts without, and takes in later
    wait_s: Seconds = Field(default=120.0, alias="wait", gt=0)


class Record(Section):
    iq: Annotated[
        Literal["none", "all", "faults"] | int, word_or(("none", "all", "faults"), _every_nth)
    ] = "none"


class Sim(Section):
    channel: Annotated[
        Literal["rayleigh", "rician", "line-of-sight"] | Path, word_or(CHANNEL_MODELS, to_path)
    ] = "rayleigh"
    k_factor_db: Decibels = Field(default=6.0, alias="k_factor")
    fading: Literal["static", "block"] = "static"
    correlation: Fraction = Field(default=0.0, ge=0, le=1)  # from one block to the next
    noise_w_hz: NoiseDensity = Field(default=1e-20, alias="noise", ge=0)
    front_end: Literal["ideal", "b210", "x310"] = "ideal"
    flaws: Flaws = Field(default_factory=lambda: Flaws.model_validate({}))
    faults: tuple[Fault, ...] = Field(default=(), alias="fault")
    time: Literal["virtual", "paced"] = "virtual"
    slowdown: float = Field(default=1.0, ge=1, le=1e4)  # wall seconds for each second of paced time
    air: Place | None = None  # the folder where the air meets its radios, for `sdr-retro node`


class Testbed(Section):
    __test__ = False  # not a pytest class, despite its name

    version: Literal[1] = 1
    seed: int | None = Field(default=None, ge=0, le=sizes.MAX_SEED)
    carrier: Carrier = Field(default_factory=Carrier)
    block: Block = Field(default_factory=Block)
    et: Et
    ers: tuple[Er, ...] = Field(alias="er", min_length=1)
    changes: tuple[Change, ...] = Field(default=(), alias="change")
    control: Control = Field(default_factory=Control)
    calibration: Calibration = Field(default_factory=Calibration)
    limits: LimitKeys | None = None
    link: Link = Field(default_factory=Link)
    record: Record = Field(default_factory=Record)
    sim: Sim = Field(default_factory=Sim)
