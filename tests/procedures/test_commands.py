"""`sdr-retro calibrate` and `sdr-retro sound`, as a user runs them."""

import json
from pathlib import Path

import numpy as np
import pytest

import sdr_retro
from sdr_retro.channel.files import read_channel_file
from sdr_retro.cli.main import main
from tests.support.processes import cli

TESTBED = """
seed = 3
[carrier]
sample_rate = "200 kS/s"
tone_offset = "20 kHz"
[et]
antennas = 8
power = "80 mW"
channels = [0, 1]
device = [{}, {}, {}, {}]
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


def test_calibrate_names_a_dead_antenna_and_those_that_clip(folder):
    (folder / "lab.toml").write_text(TESTBED + '[[sim.fault]]\nkind = "dead_antenna"\nantenna = 5')
    flags = "--set", "et.device.1.rx_gain=66", "--out", "cal.json"
    done = cli("calibrate", "lab.toml", *flags, cwd=folder)
    assert done.returncode == 0, done.stderr
    assert "Calibrated 7 of 8 antennas (mutual)" in done.stdout
    result = json.loads((folder / "cal.json").read_text())
    assert result["bad_antennas"] == [5]
    assert "cable" in result["antennas"][5]["fault"]
    assert [row["antenna"] for row in result["antennas"] if row["clips"]] == [2, 3]
    assert result["residual_deg"] < 3

    sample = json.loads(Path(__file__).with_name("calibration-v1.json").read_text())
    assert result["format_version"] == sample["format_version"]
    assert result.keys() >= sample.keys()
    assert result["antennas"][0].keys() >= sample["antennas"][0].keys()


def test_a_sounded_room_gives_the_powers_of_the_room_itself(folder):
    done = cli("sound", "lab.toml", "--out", "room.npz", "--json", cwd=folder)
    assert done.returncode == 0, done.stderr
    assert [er["name"] for er in json.loads(done.stdout)["ers"]] == ["desk", "door"]
    assert read_channel_file(folder / "room.npz").frequency_hz == 915e6

    keys = {"sim.channel": str(folder / "room.npz"), "er.desk.row": 0, "er.door.row": 1}
    keys |= {"sim.front_end": "ideal", "control.rule": "fixed", "er.door.max_beacon": 0}
    run = sdr_retro.run(folder / "lab.toml", keys | {"block.count": 2}, out=folder / "run")
    # In the true room, a beam on the desk gives it Pt·‖h‖², and the door what spills over.
    h = np.load(folder / "true.npz")["h"][::-1]
    true_w = 0.08 * np.abs(h @ h[0].conj()) ** 2 / np.sum(np.abs(h[0]) ** 2)
    # Each receive chain's gain is off by 0.5 dB rms, which leaves 5% in a sum over eight.
    assert run.true_received_w[1] == pytest.approx(true_w, abs=0.1 * true_w[0])
    assert run.ideal_w[1] == pytest.approx(0.08 * np.sum(np.abs(h) ** 2, axis=1), rel=0.12)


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
def test_bad_input_is_refused_before_anything_starts(folder, monkeypatch, capsys, arguments, fault):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    monkeypatch.chdir(folder)
    monkeypatch.setattr("sys.argv", ["sdr-retro", *arguments, "lab.toml"])
    with pytest.raises(SystemExit) as ending:
        main()
    printed = capsys.readouterr()
    assert (ending.value.code, printed.out) == (2, "")
    assert fault in printed.err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
