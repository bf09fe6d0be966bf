"""`pytest hwtests` on simulated radios: a sound bench passes, and each test can fail."""

import json
from pathlib import Path

import pytest

from tests.doctor.benches import accept, fault, hwtests, write

pytestmark = pytest.mark.timeout(900)

BEAM = "test_the_beam_is_within_1_db_of_ideal[near]"
LOOP_BACK = "test_a_burst_arrives_within_the_guard[near]"
STOPS = "test_it_stops_when_its_lease_lapses", "test_it_stops_when_told_to"
# Only the stop tests follow the wall clock, which a busy host may not keep up with.
UNHURRIED = "--set=sim.slowdown=3", "--set=block.turnaround=80ms"


def test_without_a_testbed_everything_skips():
    done = hwtests("hwtests")
    assert done.returncode == 0
    assert "add --testbed FILE" in done.stdout
    assert "passed" not in done.stdout


def test_a_used_report_folder_is_refused(tmp_path):
    done = hwtests("hwtests", "--testbed", write(tmp_path), "--report", tmp_path)
    assert done.returncode == pytest.ExitCode.USAGE_ERROR
    assert "is not empty" in done.stderr


def test_unarmed_it_only_listens(tmp_path):
    report = accept(write(tmp_path), "-k", "not doctor and (order or not Contract)")
    assert report["verdict"] == "incomplete"
    tests = report["tests"]
    assert tests["test_queued_captures_come_in_order[near]"]["outcome"] == "passed"
    for name in LOOP_BACK, BEAM, "test_the_loop_meets_its_targets", *STOPS:
        assert (tests[name]["outcome"], "--arm" in tests[name]["reason"]) == ("skipped", True)
    sample = json.loads(Path(__file__).with_name("report-v1.json").read_text())
    assert sample.keys() <= report.keys()
    assert sample["tests"][0].keys() <= tests[BEAM].keys()


def test_a_sound_bench_passes_with_the_figures_of_theory(tmp_path):
    testbed = write(tmp_path, '[sim.flaws]\ndelay = "60 us"\n')
    report = accept(testbed, "--arm", "-k", "array or (radios and near)")
    tests = report["tests"]
    assert {test["outcome"] for test in tests.values()} == {"passed"}, report["text"]
    assert report["verdict"] == "incomplete"
    assert tests[LOOP_BACK]["figures"]["delay_s"] == pytest.approx(60e-6, abs=4.1e-6)  # a sample
    beam = tests[BEAM]["figures"]
    assert beam["calibrated"]["mean_db"] == pytest.approx(0, abs=0.1)
    assert beam["random"]["mean_db"] == pytest.approx(-6.02, abs=2)  # 3 standard errors


def test_a_faulty_bench_fails_each_test_for_its_own_reason(tmp_path):
    flaws = '[sim.flaws]\ndelay = "240 us"\ndrift = 300\n'
    testbed = write(tmp_path, flaws + fault("late_burst", node="et", block=10, blocks=5))
    chosen = "(LoopBack and near) or array or closed_loop"
    report = accept(testbed, "--arm", "--set=calibration.method=none", "--rounds=4", "-k", chosen)
    for name, words in {
        LOOP_BACK: "bursts arrive +240 µs from their time",
        "test_phase_is_stable": "phases move by",
        "test_calibration_finds_every_antenna": "from what an ER measures",
        BEAM: "must lie within 1 dB",
        "test_the_loop_meets_its_targets": "5 lost (5 late)",
    }.items():
        test = report["tests"][name]
        assert (test["outcome"], words in test["reason"]) == ("failed", True), report["text"]
    assert "Bench acceptance: failed" in report["text"]


def test_a_tone_that_outlasts_the_stop_fails_it(tmp_path):
    testbed = write(tmp_path, fault("interferer", node="near", power="25 nW", offset="25 kHz"))
    report = accept(testbed, "--arm", *UNHURRIED, tests=["hwtests/test_5_stop.py"])
    for name in STOPS:
        assert "had fallen by only" in report["tests"][name]["reason"], report["text"]
