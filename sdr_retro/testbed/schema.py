"""The testbed file's tables and keys."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from sdr_retro.testbed.device import RadioKeys
from sdr_retro.testbed.faults import Fault
from sdr_retro.testbed.flaws import Flaws
from sdr_retro.testbed.quantities import (
    Decibels,
    Degrees,
    Hertz,
    Metres,
    NoiseDensity,
    Power,
    SampleRate,
    Seconds,
    Section,
    Speed,
)


class Carrier(Section):
    frequency_hz: Hertz = Field(915e6, alias="frequency", gt=0)
    sample_rate_hz: SampleRate = Field(1e6, alias="sample_rate", gt=0)
    tone_offset_hz: Hertz = Field(100e3, alias="tone_offset")


class Block(Section):
    beacon_s: Seconds = Field(1e-3, alias="beacon", gt=0)
    transfer_s: Seconds = Field(8e-3, alias="transfer", gt=0)
    guard_s: Seconds = Field(100e-6, alias="guard", ge=0)
    turnaround_s: Literal["auto"] | Seconds = Field("auto", alias="turnaround")
    count: int = Field(300, ge=1)


class EtDevice(RadioKeys):
    part: str = "et"  # the node that serves it


class Et(RadioKeys):
    antennas: int = Field(ge=1)
    power_w: Power = Field(1.0, alias="power", gt=0)
    peak_w: Power | None = Field(None, alias="peak", gt=0)  # of one antenna
    weights: Literal["conjugate", "phase-only"] = "conjugate"
    parts: int = Field(1, ge=1)  # splits a simulated array over nodes et1, et2, …
    spacing_m: Metres | None = Field(None, alias="spacing", gt=0)  # None: half a wavelength
    rows: int = Field(1, ge=1)
    devices: tuple[EtDevice, ...] = Field((), alias="device")


class Er(RadioKeys):
    name: str
    target_w: Power = Field(alias="target", ge=0)
    distance_m: Metres | None = Field(None, alias="distance", gt=0)
    angle_deg: Degrees | None = Field(None, alias="angle")  # from the array's broadside
    velocity_m_s: tuple[Speed, Speed] = Field((0.0, 0.0), alias="velocity")
    row: int | None = Field(None, ge=0)
    max_beacon_w: Power = Field(0.1, alias="max_beacon", ge=0)  # 0 keeps it silent
    min_beacon_w: Power | None = Field(None, alias="min_beacon", ge=0)
    clock: Literal["shared", "free"] = "shared"
    harvester: float | Path = 1.0
    meter: str | None = None  # "my_meter.py:MyMeter"
    present: bool = True  # at block 0


class Change(Section):
    """From `block` on, an ER has another target or place, or comes or goes."""

    block: int = Field(ge=0)
    er: str
    target_w: Power | None = Field(None, alias="target", ge=0)
    present: bool | None = None
    distance_m: Metres | None = Field(None, alias="distance", gt=0)
    angle_deg: Degrees | None = Field(None, alias="angle")
    row: int | None = Field(None, ge=0)


class Control(Section):
    rule: str = "robust"
    beacon_phase: Literal["random", "fixed"] = "random"


class Calibration(Section):
    method: Literal["auto", "none", "mutual", "assisted"] = "auto"
    interval_s: Literal["auto", "never"] | Seconds = Field("auto", alias="interval")
    helper: str | None = None  # the ER that assists; None: the one heard best


class LimitKeys(Section):
    band_hz: tuple[Hertz, Hertz] = Field(alias="band")
    power_w: Power = Field(alias="power", gt=0)
    eirp_w: Power = Field(alias="eirp", gt=0)


class Link(Section):
    address: str | None = None  # "tcp://host:port", where the coordinator listens
    keys: Path | None = None  # a folder from `sdr-retro keys`
    remote: tuple[str, ...] = ()  # nodes started with `sdr-retro node`, not by the coordinator
    wait_s: Seconds = Field(120.0, alias="wait", gt=0)


class Record(Section):
    iq: Literal["none", "all", "faults"] | int = "none"  # a number: every nth block


class Sim(Section):
    channel: Literal["rayleigh", "rician", "line-of-sight"] | Path = Field(
        "rayleigh", union_mode="left_to_right"
    )
    k_factor_db: Decibels = Field(6.0, alias="k_factor")
    fading: Literal["static", "block"] = "static"
    correlation: float = Field(0.0, ge=0, le=1)  # from one block to the next
    noise_w_hz: NoiseDensity = Field(1e-20, alias="noise", ge=0)
    front_end: Literal["ideal", "b210", "x310"] = "ideal"
    flaws: Flaws = Flaws()
    faults: tuple[Fault, ...] = Field((), alias="fault")
    time: Literal["virtual", "paced"] = "virtual"
    slowdown: float = Field(1.0, ge=1)  # wall seconds for each second of paced time
    air: Path | None = None  # the folder where the air meets its radios, for `sdr-retro node`


class Testbed(Section):
    __test__ = False  # not a pytest class, despite its name

    version: Literal[1] = 1
    seed: int | None = Field(None, ge=0)
    carrier: Carrier = Carrier()
    block: Block = Block()
    et: Et
    ers: tuple[Er, ...] = Field(alias="er", min_length=1)
    changes: tuple[Change, ...] = Field((), alias="change")
    control: Control = Control()
    calibration: Calibration = Calibration()
    limits: LimitKeys | None = None
    link: Link = Link()
    record: Record = Record()
    sim: Sim = Sim()
