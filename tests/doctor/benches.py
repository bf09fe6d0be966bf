"""A small simulated bench, and ways to put the doctor and the bench tests to work on it."""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.support.processes import cli

ROOT = Path(__file__).parents[2]

# The ER is 1 m from the array, where the simulator's path gain is 1e-3.
SMALL = """
seed = 1
[carrier]
frequency = "915 MHz"
sample_rate = "250 kS/s"
tone_offset = "25 kHz"
[block]
guard = "200 us"
count = 30
[et]
antennas = 4
power = "1 mW"
pad = "10 dB"
channels = [0, 1]
[[et.device]]
[[et.device]]
[[er]]
name = "near"
distance = "1 m"
pad = "10 dB"
max_beacon = "100 uW"
target = "2 uW"
[sim]
channel = "line-of-sight"
front_end = "b210"
"""


def write(folder, more="", text=SMALL):
    path = folder / "bench.toml"
    path.write_text(text + more)
    return path


def fault(kind, **keys):
    lines = [f"{key} = {json.dumps(value)}" for key, value in {"kind": kind, **keys}.items()]
    return "\n".join(["", "[[sim.fault]]", *lines, ""])


def doctor(*args):
    done = cli("doctor", "--json", *args, timeout_s=500)
    result = json.loads(done.stdout)
    assert done.returncode == (not result["ok"]), done.stderr
    for finding in result["findings"]:
        assert bool(finding["remedy"]) == (finding["status"] in ("warning", "failed")), finding
    return result


def found(result, check, status):
    return [f for f in result["findings"] if (f["check"], f["status"]) == (check, status)]


def hwtests(*args):
    environment = {
        key: value
        for key, value in os.environ.items()
        if key != "SDR_RETRO_NO_SKIP" and not key.startswith("PYTEST_")
    }
    argv = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-pno:cacheprovider",
        "-pno:hypothesispytest",
        *map(str, args),
    ]
    return subprocess.run(
        argv, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=850
    )


def accept(testbed, *args, tests=("hwtests",)):
    """The report, with its tests by name."""
    folder = testbed.parent / "report"
    done = hwtests(*tests, "--testbed", testbed, "--report", folder, *args)
    assert done.returncode in (0, 1), done.stdout + done.stderr
    report = json.loads((folder / "report.json").read_text())
    assert done.returncode == (report["verdict"] == "failed"), done.stdout
    report["tests"] = {test["test"].rpartition("::")[2]: test for test in report["tests"]}
    report["text"] = (folder / "report.txt").read_text()
    return report
