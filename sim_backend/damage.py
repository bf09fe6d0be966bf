"""Overdriven inputs. A burst can destroy one whether or not anyone is capturing from it."""

import math
from collections.abc import Sequence

import numpy as np

from sdr_retro.arrays import Floats, to_dbm
from sim_backend import propagation
from sim_backend.reports import Damage
from sim_backend.room import Room
from sim_backend.transceiver import Burst, Transceiver
from sim_backend.waves import Grid, peak_powers

MARGIN_DB = 6.0


def check(radio: Transceiver, peaks_w: Floats) -> list[Damage]:
    """Given the peak power at each port. A radio is reported once."""
    limit_w, worst = radio.max_input_w, int(peaks_w.argmax())
    if radio.damaged or limit_w is None or peaks_w[worst] <= limit_w:
        return []
    radio.damaged = True
    device = radio.device
    port = f"antenna {device.first_antenna + worst}" if device.role == "et" else "its input"
    level_dbm, limit_dbm = to_dbm(float(peaks_w[worst])), to_dbm(limit_w)
    text = (
        f"{device.node}: {port} got {level_dbm:.1f} dBm, and is damaged above "
        f"{limit_dbm:.1f} dBm; add at least {math.ceil(level_dbm - limit_dbm + MARGIN_DB)} dB to "
        "its pad, or lower the power sent to it"
    )
    return [Damage(device.node, text)]


def check_idle(
    room: Room, radios: Sequence[Transceiver], bursts: Sequence[Burst], grid: Grid, block: int
) -> list[Damage]:
    """Over the span of one of these bursts. Samples are summed only where a bound cannot tell."""
    found = []
    reach: dict[str, Floats] = {}
    for radio in radios:
        share, role = _exposure(radio, bursts, grid), radio.device.role
        if not share.any():
            continue
        if radio.cable_db is None:
            if role not in reach:
                nothing = np.zeros(room.size if role == "et" else len(room.er_index))
                each = (propagation.reach(room, b, role) for b in propagation.radiated(bursts))
                reach[role] = sum(each, nothing)
            index = radio.antennas if role == "et" else room.er_index[radio.device.node]
            bound = reach[role][index] * radio.rx_path + _leakage(radio, bursts)
            if (share * bound**2).max() <= (radio.max_input_w or math.inf):
                continue
        signal = propagation.at_ports(room, bursts, radio, grid, block)
        if signal is not None:
            found += check(radio, share * peak_powers(signal))
    return found


def _exposure(radio: Transceiver, bursts: Sequence[Burst], grid: Grid) -> Floats:
    """The share of the power at each port that reaches its receiver while it is not capturing."""
    share = np.ones(radio.count)
    if radio.device.role == "et":
        share[radio.half_duplex] = 10 ** (-radio.figures.idle_isolation_db / 10)
    for burst in bursts:
        if burst.source is radio and burst.grid == grid:
            share[burst.channels[radio.half_duplex[burst.channels]]] = 0
    return share


def _leakage(radio: Transceiver, bursts: Sequence[Burst]) -> float:
    """The most that its own transmitters put into its receivers, in √W."""
    own = [burst for burst in bursts if burst.source is radio]
    peaks_w = [(peak_powers(b.samples) * np.abs(b.port_gain) ** 2).max() for b in own]
    return math.sqrt(max(peaks_w, default=0.0) * 10 ** (-radio.figures.isolation_db / 10))
