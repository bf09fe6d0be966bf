"""What a set of launched bursts amounts to at a radio's ports, and at the ERs' antennas."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from sdr_retro.arrays import Complexes, Floats, Ints, Samples
from sim_backend.reports import Truth
from sim_backend.room import Room
from sim_backend.transceiver import Burst, Transceiver
from sim_backend.waves import Grid, convey, peak_powers, row_energies

Role = Literal["et", "er"]
_OVERSHOOT = 1.5  # of a waveform between its samples


def radiated(bursts: Sequence[Burst]) -> list[Burst]:
    return [burst for burst in bursts if burst.source.cable_db is None]


def at_ports(
    room: Room, bursts: Sequence[Burst], radio: Transceiver, grid: Grid, block: int
) -> Samples | None:
    """In √W, as a new array; None for silence."""
    field = None
    if radio.cable_db is None:
        if radio.device.role == "et":
            field = _at_array(room, radiated(bursts), radio, grid, block)
        else:
            index = room.er_index[radio.device.node]
            field = _at_ers(room, radiated(bursts), slice(index, index + 1), grid, block)
    if field is not None and (radio.rx_path != 1).any():
        field *= radio.rx_path.astype(np.float32)[:, None]
    for burst in bursts:
        if burst.source is radio:
            field = _with_own_burst(field, burst, grid)
    return field


def reach(room: Room, burst: Burst, role: Role) -> Floats:
    """The most that it can bring to each of the ET's antennas, or to each ER's, in √W."""
    if role not in burst.reach:
        peaks = np.sqrt(peak_powers(burst.samples)) * np.abs(burst.gain)
        paths = (
            _to_array(room, burst, slice(0, room.size)) if role == "et" else _to_ers(room, burst)
        )
        burst.reach[role] = _OVERSHOOT * (np.abs(paths) @ peaks)
    return burst.reach[role]


def truth(room: Room, bursts: Sequence[Burst], grid: Grid, block: int) -> Truth:
    beams = [burst for burst in radiated(bursts) if burst.source.device.role == "et"]
    health = room.health(block)
    sent_w = 0.0
    for burst in beams:
        rows = burst.samples[:, burst.grid.span(grid.start_s, grid.end_s)]
        gain = burst.gain if health is None else burst.gain * health[_antennas(burst)]
        joules = float(row_energies(rows) @ np.abs(gain) ** 2) / burst.grid.rate_hz
        sent_w += joules * grid.rate_hz / grid.size
    ers = len(room.er_index)
    field = _at_ers(room, radiated(bursts), slice(0, ers), grid, block)
    received_w = np.zeros(ers) if field is None else row_energies(field) / grid.size
    ideal_w = sent_w * (np.abs(room.channels(block)) ** 2).sum(axis=1)
    return Truth(block, sent_w, tuple(received_w.tolist()), tuple(ideal_w.tolist()))


def _antennas(burst: Burst) -> Ints:
    return burst.channels + burst.source.device.first_antenna


def _to_array(room: Room, burst: Burst, antennas: slice) -> Complexes:
    """(those antennas, the burst's rows)"""
    sender = burst.source.device
    if sender.role == "et":
        return room.coupling(burst.block, antennas, _antennas(burst))
    return room.channels(burst.block)[room.er_index[sender.node], antennas, None]


def _to_ers(room: Room, burst: Burst) -> Complexes:
    """(ERs, the burst's rows)"""
    sender = burst.source.device
    if sender.role == "et":
        return room.channels(burst.block)[:, _antennas(burst)]
    return room.between_ers(burst.block, room.er_index[sender.node])[:, None]


def _at_ers(
    room: Room, bursts: Sequence[Burst], ers: slice, grid: Grid, block: int
) -> Samples | None:
    field = room.interference(block, slice(room.size + ers.start, room.size + ers.stop), grid)
    for burst in bursts:
        if burst.at_ers is None:
            # One product serves every ER and the truth.
            paths = (_to_ers(room, burst) * burst.gain).astype(np.complex64)
            burst.at_ers = np.dot(paths, burst.samples)
        span, values = convey(burst.at_ers[ers], burst.grid, grid)
        if field is None:
            field = np.zeros((len(values), grid.size), np.complex64)
        field[:, span] += values
    return field


def _at_array(
    room: Room, bursts: Sequence[Burst], radio: Transceiver, grid: Grid, block: int
) -> Samples | None:
    field = room.interference(block, radio.antennas, grid)
    # Bursts that fill most of the capture, as beacons do, go through one matrix product.
    all_paths, all_rows = [], []
    for burst in bursts:
        paths = (_to_array(room, burst, radio.antennas) * burst.gain).astype(np.complex64)
        span, rows = convey(burst.samples, burst.grid, grid)
        if 2 * rows.shape[1] > grid.size:
            padded = np.zeros((len(rows), grid.size), np.complex64)
            padded[:, span] = rows
            all_paths.append(paths)
            all_rows.append(padded)
        elif rows.size:
            if field is None:
                field = np.zeros((radio.count, grid.size), np.complex64)
            field[:, span] += np.dot(paths, rows)
    if not all_rows:
        return field
    product: Samples = np.dot(np.hstack(all_paths), np.vstack(all_rows))
    if field is not None:
        product += field
    return product


def _with_own_burst(field: Samples | None, burst: Burst, grid: Grid) -> Samples | None:
    """A keyed TX/RX port is cut off from its antenna. Any keyed channel hears its own leakage."""
    radio = burst.source
    switched = radio.half_duplex[burst.channels]
    if field is not None:
        field[burst.channels[switched], grid.span(burst.keyed_s, burst.grid.end_s)] = 0
    loss_db = np.full(len(switched), radio.figures.isolation_db)
    if radio.cable_db is not None:
        loss_db[~switched] = radio.cable_db
    if loss_db.min() == math.inf:
        return field
    if field is None:
        field = np.zeros((radio.count, grid.size), np.complex64)
    span, rows = convey(burst.samples, burst.grid, grid)
    gain = (burst.port_gain * 10 ** (-loss_db / 20)).astype(np.complex64)
    field[burst.channels, span] += rows * gain[:, None]
    return field
