"""The maths of retrodirective power transfer, in numpy alone.

The scheme is that of S. Lee, Y. Zeng and R. Zhang, "Retrodirective Multi-User Wireless Power
Transfer with Massive MIMO". ERs lie along the last axis of every array, and any axes before it are
independent drops. Powers are RF watts at the antenna; `gains` are mean power gains per antenna.
"""

from sdr_retro.theory.admission import Verdict, feasibility, upper_bound
from sdr_retro.theory.lemma import (
    Transmitter,
    fixed_point,
    mean_received,
    needed_shares,
    path_gain,
    shares,
)
from sdr_retro.theory.sampler import draw_received
from sdr_retro.theory.static import best_static_beacons, is_static_feasible, static_received

__all__ = [
    "Transmitter",
    "Verdict",
    "best_static_beacons",
    "draw_received",
    "feasibility",
    "fixed_point",
    "is_static_feasible",
    "mean_received",
    "needed_shares",
    "path_gain",
    "shares",
    "static_received",
    "upper_bound",
]
