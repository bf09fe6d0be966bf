"""What a set of launched bursts amounts to at a radio's ports, and at the ERs' antennas."""

import math
from collections.abc import Sequence

import numpy as np

from sdr_retro.arrays import Complexes, Floats, Ints, Samples
from sim_backend.reports import Truth
from sim_backend.room import Room
from sim_backend.transceiver import Burst, Transceiver
from sim_backend.waves import Grid, convey, peak_powers, row_energies


def at_ports(
    room: Room, bursts: Sequence[Burst], radio: Transceiver, grid: Grid, block: int
) -> Samples | None:
    """In √W, as a new array; None for silence."""
    field = None
    if radio.cable_db is None:
        radiated = [burst for burst in bursts if burst.source.cable_db is None]
        if radio.device.role == "et":
            field = _at_array(room, radiated, radio, grid, block)
        else:
            index = room.er_index[radio.device.node]
            field = _at_ers(room, radiated, slice(index, index + 1), grid, block)
    if field is not None and (radio.rx_path != 1).any():
        field *= radio.rx_path.astype(np.float32)[:, None]
    for burst in bursts:
        if burst.source is radio:
            field = _with_own_burst(field, burst, grid)
    return field


def peak_bound_w(room: Room, bursts: Sequence[Burst], radio: Transceiver) -> Floats:
    """No port of this radio gets more from these bursts' antennas, however they add up."""
    amplitude = np.zeros(radio.count)
    for burst in bursts:
        paths = _paths(room, burst, radio)
        if paths is not None:
            if burst.peak_w is None:
                burst.peak_w = peak_powers(burst.samples) * np.abs(burst.gain) ** 2
            amplitude += np.abs(paths) @ np.sqrt(burst.peak_w)
    # The margin covers the overshoot between samples.
    bound: Floats = 2 * (amplitude * radio.rx_path) ** 2
    return bound


def truth(room: Room, bursts: Sequence[Burst], grid: Grid, block: int) -> Truth:
    beams = [b for b in bursts if b.source.device.role == "et" and b.source.cable_db is None]
    health = room.health(block)
    sent_w = 0.0
    for burst in beams:
        rows = burst.samples[:, burst.grid.span(grid.start_s, grid.end_s)]
        gain = burst.gain if health is None else burst.gain * health[_antennas(burst)]
        joules = float(row_energies(rows) @ np.abs(gain) ** 2) / burst.grid.rate_hz
        sent_w += joules * grid.rate_hz / grid.size
    ers = len(room.er_index)
    field = _at_ers(room, beams, slice(0, ers), grid, block)
    received_w = np.zeros(ers) if field is None else row_energies(field) / grid.size
    ideal_w = sent_w * (np.abs(room.channels(block)) ** 2).sum(axis=1)
    return Truth(block, sent_w, tuple(received_w.tolist()), tuple(ideal_w.tolist()))


def _antennas(burst: Burst) -> Ints:
    return burst.channels + burst.source.device.first_antenna


def _paths(room: Room, burst: Burst, radio: Transceiver) -> Complexes | None:
    """(the radio's antennas, the burst's rows); None where no path is modelled."""
    if radio.cable_db is not None or burst.source.cable_db is not None:
        return None
    sender, listener = burst.source.device, radio.device
    if sender.role == "et" and listener.role == "et":
        return room.coupling(burst.block, radio.antennas, _antennas(burst))
    if sender.role == "et":
        return room.channels(burst.block)[None, room.er_index[listener.node], _antennas(burst)]
    if listener.role == "et":
        return room.channels(burst.block)[room.er_index[sender.node], radio.antennas, None]
    return None


def _at_ers(
    room: Room, bursts: Sequence[Burst], ers: slice, grid: Grid, block: int
) -> Samples | None:
    field = room.interference(block, slice(room.size + ers.start, room.size + ers.stop), grid)
    for burst in bursts:
        if burst.source.device.role != "et":
            continue
        if burst.at_ers is None:
            # One product serves every ER and the truth.
            paths = room.channels(burst.block)[:, _antennas(burst)] * burst.gain
            burst.at_ers = paths.astype(np.complex64) @ burst.samples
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
        paths = _paths(room, burst, radio)
        if paths is None:
            continue
        paths = (paths * burst.gain).astype(np.complex64)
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
