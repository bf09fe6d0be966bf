"""By the air's true power, through real processes. Each countermeasure is also switched off."""

import numpy as np
import pytest

import sdr_retro
from sdr_retro.arrays import from_db, to_db
from sdr_retro.coordinator import upkeep
from sdr_retro.errors import RunError
from sdr_retro.link.ports import Adjustment
from sdr_retro.procedures.calibration import Calibrator
from tests.procedures.scenes import (
    ANTENNA_W,
    calibration_share,
    drifting,
    gains,
    lone_er,
    loss_db,
    phase_error_loss_db,
)


@pytest.mark.parametrize("front_end", ["b210", "x310"])
def test_32_calibrated_antennas_come_within_half_a_decibel(tmp_path, front_end):
    run = lone_er(tmp_path / "run", front_end)
    assert [(row.method, row.bad_antennas) for row in run.calibrations] == [("mutual", {})]
    assert loss_db(run) < 0.5
    # Scaling all weights down to fit the peaks, rather than clipping them, would send about half.
    sent_w = np.abs(run.weights[1:]) ** 2
    assert sent_w.max() == pytest.approx(2 * ANTENNA_W, rel=0.01)
    assert sent_w.sum(axis=1) == pytest.approx(32 * ANTENNA_W, rel=0.01)


def test_without_calibration_there_is_no_beam(tmp_path):
    run = lone_er(tmp_path / "run", calibration__method="none")
    assert not run.calibrations
    assert loss_db(run) > 7  # 15 dB in the mean; chance gives 7 once in 500 seeds


def test_a_single_b210_is_calibrated_by_its_er(tmp_path):
    run = lone_er(tmp_path / "run", antennas=2)
    assert run.calibrations[0].method == "assisted"
    assert loss_db(run) < 0.1


def test_recalibration_holds_the_beam_against_drift(tmp_path):
    kept = drifting(tmp_path / "on", 40, 100, 8)
    assert -to_db(gains(kept).min()) < 1
    assert calibration_share(kept, first=False) < 0.01
    left = drifting(tmp_path / "off", 40, 100, 8, calibration__interval="never")
    assert -to_db(gains(left).min()) > 1


def test_loss_follows_the_formula_for_phase_error(tmp_path):
    keys = {"sim__flaws__phase_error": 50, "et__peak": 1.0, "sim__fading": "block"}
    run = lone_er(tmp_path / "run", "ideal", blocks=200, **keys)
    # The mean of 200 blocks scatters by 0.07 dB, and unequal paths lose 0.14 dB less.
    assert loss_db(run) == pytest.approx(phase_error_loss_db(50, 32), abs=0.35)


def test_a_tone_on_the_carrier_drowns_a_weak_beacon_in_dc(tmp_path):
    # A target under the floor makes the ER sink its beacon by 60 dB.
    weak = {"control__rule": "robust", "er__lone__target": "1 nW", "blocks": 40, "antennas": 8}
    off_carrier = lone_er(tmp_path / "on", "x310", **weak)
    on_carrier = lone_er(tmp_path / "off", "x310", carrier__tone_offset="10 Hz", **weak)
    assert -to_db(gains(off_carrier)[-5:].mean()) < 0.5
    assert -to_db(gains(on_carrier)[-5:].mean()) > 3


def test_guards_keep_the_edges_of_short_bursts_out_of_the_measurement(tmp_path):
    def shortfall_db(name, guard):
        keys = {"block__beacon": "100 us", "block__transfer": "100 us", "block__guard": guard}
        run = lone_er(tmp_path / name, "x310", 8, **keys)
        planned_w = run.ideal_w[1:, 0] * run.sent_w[1:] / run.true_sent_w[1:]
        return -to_db(np.mean(run.received_w[1:, 0] / planned_w))

    assert shortfall_db("on", "100 us") < 0.5
    assert shortfall_db("off", 0) > 2


def test_a_gain_too_high_clips_and_costs_the_beam(tmp_path):
    run = lone_er(tmp_path / "run", antennas=8, et__rx_gain=70)
    assert any("may clip" in note.text for note in run.notes)
    assert loss_db(run) > 0.5


def test_a_gain_that_moves_after_calibration_voids_it(tmp_path, monkeypatch):
    start = Calibrator.start

    def start_then_move_gains(self):
        row, bench = start(self), self._bench
        # A B210's phase jumps between 33 and 34 dB.
        bench.adjust_et(Adjustment(rx_gain_db=(33.0, 34.0) * 4))
        bench.adjust_et(
            Adjustment(correction=tuple((c.real, c.imag) for c in row.correction.tolist()))
        )
        return row

    monkeypatch.setattr(Calibrator, "start", start_then_move_gains)
    assert loss_db(lone_er(tmp_path / "run", antennas=8)) > 3


UNPADDED = {"sim.front_end": "b210", "block.count": 5} | {
    f"er.{name}.pad": 0 for name in ("near", "mid", "far")
}


def test_the_unpadded_demo_stops_before_any_damage(tmp_path):
    # Damage, or an input within 6 dB of it, would end the run with another message.
    with pytest.raises(RunError, match=r"full beam would put .* ER 'near'.* fit a pad of"):
        sdr_retro.run(None, UNPADDED, out=tmp_path / "run")
    assert len(sdr_retro.open_run(tmp_path / "run").block) == 0


def test_without_the_ramp_the_unpadded_demo_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(upkeep, "set_levels", lambda bench, acquire: None)
    with pytest.raises(RunError, match=r"damage") as failure:
        sdr_retro.run(None, UNPADDED, out=tmp_path / "run")
    assert "would put" not in str(failure.value)


@pytest.mark.parametrize("fading", ["static", "block"])
def test_the_central_rule_meets_the_demos_targets(tmp_path, fading):
    keys = {"control.rule": "central", "sim.fading": fading, "block.transfer": "1 ms"}
    run = sdr_retro.run(None, keys | {"block.count": 450}, out=tmp_path / "run")
    assert (run.true_harvested_w[150:].mean(axis=0) > 121e-6 * from_db(-0.5)).all()
