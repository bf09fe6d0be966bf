"""Testbeds that several tests share."""

import numpy as np

# A tenth of the samples, for tests in which their number does not matter.
LIGHT = {"carrier.sample_rate": "100 kS/s", "carrier.tone_offset": "10 kHz"}
LIGHT_FLAGS = [part for key, value in LIGHT.items() for part in ("--set", f"{key}={value}")]


def db(ratio):
    return 10 * np.log10(ratio)


def keys_for(distances_m, antennas=16, target_w=1e-6, seed=1):
    ers = [{"name": f"er{n}", "distance": r, "target": target_w} for n, r in enumerate(distances_m)]
    return {"seed": seed, "et": {"antennas": antennas}, "er": ers}
