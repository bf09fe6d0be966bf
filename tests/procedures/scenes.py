"""Runs of the whole loop that the tests and tests/benchmarks/calibration.py share."""

import numpy as np

import sdr_retro

# 10 mW an antenna, and peaks 3 dB higher, which is all that a B210 sends without compression.
ANTENNA_W = 0.01


def lone_er(out, front_end="b210", antennas=32, seed=1, blocks=6, **overrides):
    """One ER with a fixed beacon. `overrides` are as for --set, with __ for each dot."""
    testbed = {
        "seed": seed,
        "block": {"count": blocks, "transfer": "1 ms"},
        "et": {"antennas": antennas, "power": antennas * ANTENNA_W, "peak": 2 * ANTENNA_W},
        "er": [{"name": "lone", "distance": "4 m", "target": "1 uW"}],
        "control": {"rule": "fixed"},
        "sim": {"front_end": front_end},
    }
    settings = {key.replace("__", "."): value for key, value in overrides.items()}
    return sdr_retro.run(testbed, settings, out=out)


def gains(run):
    """What the air delivered, over Pt·‖h‖² with Pt as radiated, in each block with a beacon."""
    return run.true_received_w[1:, 0] / run.ideal_w[1:, 0]


def loss_db(run):
    return float(-10 * np.log10(gains(run).mean()))


def drifting(out, seconds, degrees_a_minute, antennas, **overrides):
    """A slow sample rate and long blocks, so that minutes of air take seconds."""
    settings = {
        "carrier__sample_rate": "25 kS/s",
        "carrier__tone_offset": "5 kHz",
        "block__guard": "1.2 ms",
        "block__beacon": "3.2 ms",
        "block__transfer": "200 ms",
        "sim__flaws__drift": degrees_a_minute,
    }
    return lone_er(out, antennas=antennas, blocks=round(seconds / 0.21), **settings | overrides)


def calibration_share(run, first=True):
    """Of the air time: every pause between blocks, and with `first` the one before block 0."""
    steps_s = np.diff(run.time_s)
    spent_s = (steps_s - steps_s.min()).sum() + first * run.calibrations[0].duration_s
    return float(spent_s / run.time_s[-1])


def phase_error_loss_db(degrees, antennas):
    """Errors of σ rms leave a gain of 1 + (M − 1)·exp(−σ²), out of M."""
    kept = np.exp(-(np.radians(degrees) ** 2))
    return -10 * np.log10((1 + (antennas - 1) * kept) / antennas)
