"""From the last beacon sample to the burst handed over, through UHD on virtual USRPs."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from sdr_retro.errors import InputError, RunError
from sdr_retro.radio.uhd.bindings import find_library

BLOCKS = 5000
ANTENNAS = 8
DEADLINE_S = 1200.0


class TurnaroundSpeed(NamedTuple):
    median_s: float
    p99_s: float
    bare_median_s: float  # of a receive-then-send loop, taken turn about with it
    bare_p99_s: float
    shortest_s: float | None  # that lost under 0.1% of `blocks`; None if none was found in time
    last_tried_s: float
    blocks: int
    lost: int  # at that turnaround

    @property
    def ratio(self) -> float:
        return self.median_s / self.bare_median_s


def measure_turnaround(blocks: int = BLOCKS, one_device: bool = False) -> TurnaroundSpeed:
    """On four B210s, or on one device of four X310s. It takes two to ten minutes.

    An InputError gives the reason why it cannot run here.
    """
    find_library()
    isolated = _isolation()
    with tempfile.TemporaryDirectory(prefix="sdr-retro-bench-") as folder:
        path = Path(folder, "testbed.toml")
        path.write_text(tomli_w.dumps(_testbed(one_device)))
        python = [sys.executable, "-P", "-m"]
        served = [*python, "sim_backend.virtual_usrp", str(path), "--"]
        loops = [*python, "sdr_retro.study.speed.turnaround_loops", str(path), str(blocks)]
        status, output, errors = _run([*isolated, *served, *loops])
    if status:
        raise (InputError if status == 2 else RunError)(errors[-2000:].strip())
    return TurnaroundSpeed(**json.loads(output))


def _testbed(one_device: bool) -> dict[str, Any]:
    """The ET is the part "et". The bare loop has a like set of devices, on the same air."""
    each = ANTENNAS if one_device else 2
    devices = [
        {
            "radio": f"uhd:type=virtual,serial={part}{index},boards={each // 2}",
            "channels": list(range(each)),
            "part": part,
        }
        for part in ("et", "bare")
        for index in range(ANTENNAS // each)
    ]
    return {
        "seed": 1,
        "carrier": {"frequency": "915 MHz"},
        "limits": {"band": ["902 MHz", "928 MHz"], "power": "10 mW", "eirp": "1 W"},
        # Modelling flaws would add the same time to both loops, and flatter the ratio.
        "et": {"antennas": 2 * ANTENNAS, "power": "10 mW", "front_end": "ideal", "device": devices},
        "er": [{"name": "nobody", "distance": 2, "target": 0}],
    }


def _isolation() -> list[str]:
    """What to put before a command to cut it off from the network: UHD's discovery broadcasts."""
    if not (shutil.which("unshare") and shutil.which("ip")):
        raise InputError("it needs `unshare` and `ip`; install util-linux and iproute2")
    as_root = ["--map-root-user"] if os.geteuid() else []
    prefix = ["unshare", "--net", *as_root, "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    status, _, errors = _run([*prefix, "true"])
    if status:
        raise InputError(f"it needs a network namespace ({errors.strip()}); run it as root")
    return prefix


def _run(command: list[str]) -> tuple[int, str, str]:
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=environment
    ) as process:
        try:
            output, errors = process.communicate(timeout=DEADLINE_S)
        except subprocess.TimeoutExpired as error:
            raise RunError(f"it took over {DEADLINE_S:.0f} s; is this host overloaded?") from error
        finally:
            process.terminate()  # which the server passes on to the loops
    return process.returncode, output, errors
