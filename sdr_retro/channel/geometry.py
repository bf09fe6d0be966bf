"""Where things stand, and the direct path between them.

The array is centred on the origin and faces +x. Its columns run along y, and its rows along z.
"""

import math

import numpy as np

from sdr_retro.arrays import Complexes, Floats

LIGHT_M_S = 299_792_458.0
GAIN_AT_1_M = 1e-3
PATH_LOSS_EXPONENT = 3
NEAREST_M = 0.1  # the law reaches a gain of 1 here, and is held there for anything closer
FAN_DEG = 45.0


def path_gain(distance_m: Floats) -> Floats:
    gain: Floats = GAIN_AT_1_M * np.maximum(distance_m, NEAREST_M) ** -float(PATH_LOSS_EXPONENT)
    return gain


def array_positions_m(antennas: int, rows: int, spacing_m: float) -> Floats:
    """(antennas, 3), numbered along each row in turn."""
    row, column = np.divmod(np.arange(antennas), math.ceil(antennas / rows))
    grid = np.column_stack([np.zeros(antennas), column, row]) * spacing_m
    positions_m: Floats = grid - grid.mean(axis=0)
    return positions_m


def fan_deg(count: int) -> Floats:
    """Bearings for ERs that were given none: evenly spread, so that no two share a beam."""
    return np.linspace(-FAN_DEG, FAN_DEG, count) if count > 1 else np.zeros(1)


def position_m(distance_m: float, angle_deg: float) -> Floats:
    angle = math.radians(angle_deg)
    return np.array([distance_m * math.cos(angle), distance_m * math.sin(angle), 0.0])


def line_of_sight(points_m: Floats, antennas_m: Floats, wavelength_m: float) -> Complexes:
    """(points, antennas). Wave fronts are spherical: lab distances are in an array's near field."""
    distance_m = np.linalg.norm(points_m[:, None, :] - antennas_m, axis=-1)
    h: Complexes = np.sqrt(path_gain(distance_m)) * np.exp(-2j * np.pi * distance_m / wavelength_m)
    return h
