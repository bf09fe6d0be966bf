"""Reciprocity calibration: before block 0, and again whenever drift calls for it."""

from sdr_retro.errors import RunError
from sdr_retro.procedures.bench import Bench, Heard, Pilots
from sdr_retro.record.rows import CalibrationRow


class Calibrator:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self.due_s: float | None = None

    def start(self) -> CalibrationRow | None:
        method = self._bench.testbed.calibration.method
        if method == "none" or (method == "auto" and self._bench.et.reciprocal):
            return None
        raise RunError("calibration is not written yet")

    def pilots(self) -> Pilots:
        raise RunError("calibration is not written yet")

    def finish(self, heard: Heard, block: int) -> CalibrationRow | None:
        raise RunError("calibration is not written yet")
