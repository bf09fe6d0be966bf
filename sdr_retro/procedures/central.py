"""The paper's centralised power control: learn each ER's gain, and compute its beacon power."""

from collections.abc import Mapping

from sdr_retro.errors import RunError
from sdr_retro.procedures.bench import Bench, Heard, Pilots


class Central:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench

    def pilots(self) -> Pilots:
        raise RunError("the central rule is not written yet")

    def finish(self, heard: Heard, rf_targets_w: Mapping[str, float]) -> dict[str, float]:
        raise RunError("the central rule is not written yet")
