"""What the air costs: the least that nodes can do, each in its own process, against real time.

    python tests/benchmarks/air_speed.py [--antennas 16] [--ers 3] [--front-end b210]

CPU times hold on a busy machine; the ratio to real time needs an idle one.
"""

import argparse
import multiprocessing
import os
import resource
import tempfile
import threading
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from sdr_retro.radio.settings import Settings
from sdr_retro.testbed import wiring
from sdr_retro.testbed.load import build_testbed
from sdr_retro.timing import Anchor, Timeline
from sim_backend.radio import open_radio
from sim_backend.server import AirServer

RATE_HZ = 1e6


def on_grid(at_s):
    return round(at_s * RATE_HZ) / RATE_HZ


def node(device, timeline, blocks, barrier, cpu_s):
    radio = open_radio(Settings(device, 915e6, RATE_HZ))
    count, shape = radio.granted.channels, timeline.shape
    radio.set_gains([30] * count, [radio.granted.tx_gain.high_db - 15] * count)
    scale = radio.levels().tx_full_scale_w[0] ** -0.5
    tone = np.exp(0.2j * np.pi * np.arange(8200)).astype(np.complex64)
    beacon = (1e-2 * float(scale) * tone[None, :1200]).copy()
    beam = np.empty((count, 8200), np.complex64)
    offset_s = radio.now_s()
    barrier.wait(120)
    began_s = time.process_time()
    for block in range(blocks):
        start_s = offset_s + timeline.start_s(block)
        if device.role == "et":
            radio.queue_capture(on_grid(start_s + shape.guard_s), 1000)
            heard = radio.await_capture().samples @ tone[:1000].conj()
            weights = heard.conj() * (0.1 * scale / np.linalg.norm(heard))
            np.multiply(weights.astype(np.complex64)[:, None], tone, out=beam)
            radio.transmit(on_grid(start_s + shape.beam_offset_s), beam, range(count))
        else:
            radio.transmit(on_grid(start_s), beacon, [0])
            radio.queue_capture(on_grid(start_s + shape.beam_offset_s + shape.guard_s), 8000)
            samples = radio.await_capture().samples
            assert np.vdot(samples, samples).real > 0
        radio.now_s()
        assert not radio.events()
    radio.wait_until(offset_s + timeline.start_s(blocks))
    with cpu_s.get_lock():
        cpu_s.value += time.process_time() - began_s
    radio.close()


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--antennas", type=int, default=16)
    parser.add_argument("--ers", type=int, default=3)
    parser.add_argument("--front-end", default="ideal")
    parser.add_argument("--clock", default="shared")
    parser.add_argument("--fading", default="static")
    parser.add_argument("--blocks", type=int, default=500)
    options = parser.parse_args()
    ers = [
        {"name": f"er{k}", "target": 1e-6, "distance": 2 + k, "clock": options.clock}
        for k in range(options.ers)
    ]
    sim = {"front_end": options.front_end, "fading": options.fading}
    testbed = build_testbed(
        {"seed": 1, "et": {"antennas": options.antennas}, "er": ers, "sim": sim}
    )
    timeline = Timeline(wiring.block_shape(testbed), (Anchor(0, 0.01),))
    devices = wiring.devices(testbed)
    marks = []

    def report(truth):
        if getattr(truth, "block", None) in (options.blocks // 10, options.blocks - 1):
            marks.append((truth.block, time.monotonic(), time.thread_time(), resident_mb()))

    context = multiprocessing.get_context("fork")
    barrier, cpu_s = context.Barrier(len(devices)), context.Value("d")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SDR_RETRO_AIR"] = folder
        arguments = (timeline, options.blocks, barrier, cpu_s)
        nodes = [context.Process(target=node, args=(d, *arguments), daemon=True) for d in devices]
        for each in nodes:
            each.start()
        server = AirServer(testbed, Path(folder), report)
        server.set_schedule(timeline, None)
        watcher = threading.Thread(target=lambda: ([n.join() for n in nodes], server.stop()))
        watcher.start()
        server.serve()
        watcher.join()
    blocks, wall_s, air_s, _ = np.subtract(marks[1], marks[0])
    print(
        f"CPU for each block: air {air_s / blocks * 1e3:.2f} ms, "
        f"nodes {cpu_s.value / options.blocks * 1e3:.2f} ms; "
        f"{timeline.shape.period_s * blocks / wall_s:.1f} times real time; "
        f"the air held {marks[0][3]:.1f} MB after a tenth of the run, {marks[1][3]:.1f} at its end"
    )


if __name__ == "__main__":
    main()
