"""[[sim.fault]]: things that go wrong on purpose."""

from typing import Literal

from pydantic import Field

from sdr_retro.testbed.quantities import Section


class Fault(Section):
    kind: Literal[
        "late_burst",
        "overflow",
        "underflow",
        "lost_lock",
        "lost_pps",
        "stall",
        "dead_antenna",
        "interferer",
        "blocked_path",
    ]
    block: int = Field(0, ge=0)
    blocks: int | None = Field(None, ge=1)
    node: str | None = None
