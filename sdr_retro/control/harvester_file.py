"""Reads a harvester's measured curve from CSV."""

import csv
from pathlib import Path

import numpy as np

from sdr_retro.arrays import Floats


def read_curve(path: Path, frequency_hz: float) -> tuple[Floats, Floats]:
    rows = np.array(list(csv.reader(path.read_text().splitlines()))[1:], dtype=float)
    nearest = rows[np.argmin(np.abs(rows[:, 0] * 1e6 - frequency_hz)), 0]
    rows = rows[rows[:, 0] == nearest]
    input_w = 10 ** (rows[:, 1] / 10 - 3)
    return input_w, input_w * rows[:, 2] / 100
