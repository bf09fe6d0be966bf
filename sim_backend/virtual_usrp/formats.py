"""Samples as the host holds them, and the packets that they travel in."""

import numpy as np

from sdr_retro.arrays import Samples

CPU_FORMATS = ("fc32", "fc64", "sc16")
PACKET_SAMPLES = 2000
_SC16_SCALE = 32767


def decode(data: bytearray, cpu_format: str, channels: int) -> Samples:
    if cpu_format == "sc16":
        parts = np.frombuffer(data, np.int16).astype(np.float32) / np.float32(_SC16_SCALE)
    else:
        parts = np.frombuffer(data, np.float32 if cpu_format == "fc32" else np.float64)
    return parts.astype(np.float32, copy=False).view(np.complex64).reshape(channels, -1)


def encode(samples: Samples, cpu_format: str) -> memoryview:
    parts = np.ascontiguousarray(samples).view(np.float32)
    if cpu_format == "sc16":
        return memoryview((parts.clip(-1, 1) * _SC16_SCALE).astype(np.int16).tobytes())
    return parts.astype(np.float32 if cpu_format == "fc32" else np.float64, copy=False).data.cast(
        "B"
    )
