"""`sdr-retro calibrate` and `sdr-retro sound`, as a user runs them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sdr_retro
from sdr_retro.channel.files import read_channel_file

TESTBED = """
seed = 3
[et]
antennas = 8
power = "80 mW"
[[er]]
name = "desk"
row = 1
target = "1 uW"
[[er]]
name = "door"
row = 0
target = "1 uW"
[sim]
front_end = "b210"
channel = "true.npz"
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "lab.toml").write_text(TESTBED)
    rng = np.random.default_rng(0)
    np.savez(tmp_path / "true.npz", h=3e-3 * (rng.normal(size=(2, 8, 2)) @ [1, 1j]))
    return tmp_path


def cli(folder, command, *arguments):
    line = [sys.executable, "-m", "sdr_retro", command, "lab.toml", *arguments]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=150)


def test_calibrate_names_a_dead_antenna_and_stores_the_format_of_the_sample(folder):
    (folder / "lab.toml").write_text(TESTBED + '[[sim.fault]]\nkind = "dead_antenna"\nantenna = 5')
    done = cli(folder, "calibrate", "--json", "--out", "cal.json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["method"], result["bad_antennas"]) == ("mutual", [5])
    assert "cable" in result["antennas"][5]["fault"]
    assert result["residual_deg"] < 2
    assert json.loads((folder / "cal.json").read_text()) == result

    sample = json.loads(Path(__file__).with_name("calibration-v1.json").read_text())
    assert result["format_version"] == sample["format_version"]
    assert result.keys() >= sample.keys()
    assert result["antennas"][0].keys() >= sample["antennas"][0].keys()


def test_calibrate_fails_when_it_cannot(folder):
    done = cli(folder, "calibrate", "--set", "et.antennas=2", "--set", "calibration.method=mutual")
    assert (done.returncode, done.stdout) == (1, "")
    assert "all antennas key together" in done.stderr


def test_a_sounded_room_gives_the_powers_of_the_room_itself(folder):
    done = cli(folder, "sound", "--out", "room.npz", "--json")
    assert done.returncode == 0, done.stderr
    assert [er["name"] for er in json.loads(done.stdout)["ers"]] == ["desk", "door"]
    sounded, true = read_channel_file(folder / "room.npz"), np.load(folder / "true.npz")["h"][::-1]
    assert sounded.frequency_hz == 915e6
    # Each receive chain's gain is off by 0.5 dB rms, which is 6%.
    gram, true_gram = (np.abs(h @ h.conj().T) for h in (sounded.h, true))
    assert gram == pytest.approx(true_gram, abs=0.1 * true_gram.max())

    keys = {"sim.channel": str(folder / "room.npz"), "sim.front_end": "ideal", "block.count": 3}
    run = sdr_retro.run(folder / "lab.toml", keys, out=folder / "run")
    assert run.ideal_w[-1, ::-1] == pytest.approx(0.08 * np.diag(true_gram), rel=0.12)


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        (["sound", "--out", "true.npz"], "true.npz exists"),
        (["sound", "--out", "room.csv"], "ends in .npz or .mat"),
        (["sound", "--out", "room.npz", "--set", "er.door.max_beacon=0"], "ER 'door'"),
        (["calibrate", "--set", "calibration.method=none"], "nothing to do"),
        (["calibrate", "--out", "lab.toml"], "lab.toml exists"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(folder, arguments, fault):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = cli(folder, *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert fault in done.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
