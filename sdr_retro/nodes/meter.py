"""A user's own power meter, in place of the power read from an ER's samples."""

import math
from typing import Protocol

from sdr_retro.control.loading import describe_failure, load_class
from sdr_retro.errors import RunError


class Meter(Protocol):
    def read_w(self, duration_s: float) -> float:
        """The RF power at the ER's antenna over the next `duration_s`; NaN if there is none."""


class UsersMeter:
    def __init__(self, spec: str) -> None:
        self._spec = spec
        meter_class = load_class(spec)
        try:
            self._meter: Meter = meter_class()
        except Exception as error:
            raise RunError(f"the meter {spec} did not open: {describe_failure(error)}") from error

    def read_w(self, duration_s: float) -> float:
        try:
            power_w = float(self._meter.read_w(duration_s))
        except Exception as error:
            raise RunError(
                f"the meter {self._spec} failed: {describe_failure(error)}; "
                "its read_w(duration_s) must return watts"
            ) from error
        if power_w < 0 or math.isinf(power_w):
            raise RunError(f"the meter {self._spec} read {power_w:g}; return watts, not dBm")
        return power_w
