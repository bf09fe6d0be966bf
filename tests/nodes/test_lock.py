"""Acquisition and tracking, on samples from formulas. Levels are over one sample's noise."""

import numpy as np
import pytest

from sdr_retro.dsp.sync_train import BURSTS_NEEDED, PATTERN
from sdr_retro.nodes.lock import HOLD_S, STALE_S
from sdr_retro.timing import BlockShape
from tests.nodes.drifting_er import SHAPE, DriftingEr

SLOW = 1e5  # samples a second, which puts the tone 10 kHz off the carrier
HOLD_BLOCKS = int(HOLD_S / SHAPE.period_s)


def slow_er(**keys):
    return DriftingEr(**{"rate_hz": SLOW, "snr_db": 10.0} | keys)


def locked_er(**keys):
    er = slow_er(**keys)
    assert er.acquire() == ""
    return er


def is_right(er, within_hz=20.0, within_s=50e-6):
    errors = abs(er.offset_error_hz) / within_hz, abs(er.time_error_s) / within_s
    return er.locked and max(errors) < 1


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_no_shift_of_the_pattern_passes_for_it():
    overlaps = np.correlate(PATTERN, PATTERN, "full")
    assert np.sort(overlaps)[-2] < BURSTS_NEEDED < sum(PATTERN)


@pytest.mark.parametrize("ppm", [-100, -2.5, 0, 2.5, 100])
def test_it_locks_far_beyond_the_crystals_tolerance(ppm):
    er = DriftingEr(ppm, snr_db=-10.0, coarse_s=ppm * 4.1e-4 + 0.0031)
    er.fading = True
    assert not er.locked
    assert er.acquire() == ""
    assert is_right(er)


@pytest.mark.parametrize("periods", [-4, -1, -0.5, 0.3, 1, 2.5, 4])
def test_a_clock_reading_that_is_whole_blocks_out_still_gives_the_right_block(periods):
    assert is_right(locked_er(coarse_s=periods * SHAPE.period_s))


@pytest.mark.parametrize("coarse_s", [-0.3, -0.072, -0.06, 0.06, 0.066, 0.09])
def test_part_of_a_train_gives_no_lock_and_a_wider_search_finds_all_of_it(coarse_s):
    er = slow_er(coarse_s=coarse_s, snr_db=30.0)
    assert "lost in noise" in er.acquire()
    assert not er.locked
    assert er.acquire(doubt_s=0.4) == ""
    assert is_right(er)


def test_the_offset_left_at_minus_10_db_is_near_the_cramer_rao_bound():
    er, errors = DriftingEr(snr_db=-10.0), []
    er.acquire()
    for _ in range(100):
        er.run(1)
        errors.append((er.offset_error_hz, er.time_error_s))
    bound_hz = 1e6 / (2 * np.pi) * np.sqrt(6 / (0.1 * 8100**3))  # of one burst: 1.7 Hz
    assert rms(np.array(errors)[:, 0]) < 1.4 * bound_hz  # of 25 fixes, so 3 sigma
    # One burst's edge alone scatters by 25 µs, so this needs the filter.
    assert rms(np.array(errors)[:, 1]) < 10e-6


def test_longer_bursts_lock_where_short_ones_do_not():
    er = slow_er(snr_db=-17.0)
    assert er.acquire()
    assert er.acquire(burst_s=32e-3) == ""
    assert is_right(er, within_s=200e-6)


def test_a_lock_whose_timing_would_miss_the_beacon_is_refused():
    brief = BlockShape(beacon_s=1e-4, transfer_s=8e-3, guard_s=0.0, turnaround_s=1e-3)
    assert slow_er(snr_db=-14.0).acquire(burst_s=32e-3) == ""
    assert slow_er(snr_db=-14.0, shape=brief).acquire(burst_s=32e-3)


# What must not pass for the tone


@pytest.mark.parametrize("ppm", [-10, 0, 2.5])
def test_dc_leakage_and_interferers_stronger_than_the_tone_do_not_draw_the_lock(ppm):
    er = slow_er(ppm=ppm)
    er.dc_db, er.leakage_db, er.steady = 30.0, 20.0, {1500.0: 40.0}
    er.et_image_db = er.own_image_db = -25.0
    assert er.acquire() == ""
    assert is_right(er)


@pytest.mark.parametrize("flaw", ["dc_db", "leakage_db", "steady"])
def test_without_the_tone_nothing_else_gives_a_lock(flaw):
    for seed in range(3):
        er = slow_er(snr_db=-np.inf, seed=seed, coarse_s=0.01 * seed)
        setattr(er, flaw, {0.0: 30.0} if flaw == "steady" else 30.0)
        assert "lost in noise" in er.acquire()


def test_bursts_in_another_pattern_give_no_lock():
    assert slow_er(snr_db=30.0).acquire(pattern=(1,) * len(PATTERN))
    assert slow_er(snr_db=30.0).acquire(pattern=(1,) + (0,) * (len(PATTERN) - 1))


@pytest.mark.parametrize(("image", "ppm"), [("et_image_db", -100), ("own_image_db", 54.64)])
def test_the_image_of_a_tone_that_an_interferer_hides_gives_no_lock(image, ppm):
    # This guard makes cells of ten samples, whose nulls hide the tone itself from the refinement.
    er = DriftingEr(ppm, 50.0, shape=BlockShape(1e-3, 8e-3, 250e-6, 1e-3))
    er.steady = dict.fromkeys(range(-2000, 2001, 400), 55.0)
    setattr(er, image, -25.0)
    assert "under an interferer" in er.acquire(doubt_s=0.002)


def test_a_crystal_beyond_the_limit_is_named_and_its_image_is_left_alone():
    er = slow_er(ppm=-20, snr_db=50.0)
    er.et_image_db = -25.0
    assert er.acquire() == (
        "its crystal is -20.0 ppm off, and the limit is ±16 ppm; raise carrier.sample_rate"
    )
    assert not er.locked


def test_a_tone_that_falls_on_the_dc_offset_is_named():
    assert "on its DC offset; change carrier.tone_offset" in slow_er(ppm=10.6).acquire()


def test_a_weaker_interferer_on_the_very_tone_does_no_harm():
    for seed in range(4):
        er = slow_er(seed=seed, snr_db=20.0)
        er.steady, er.fading = {0.0: 10.0}, True
        assert er.acquire() == ""
        assert is_right(er)


def test_beside_a_stronger_interferer_the_lock_is_right_or_there_is_none():
    rng, locks = np.random.default_rng(1), 0
    for seed in range(40):
        er = slow_er(seed=seed, snr_db=25.0, coarse_s=rng.uniform(-0.005, 0.005))
        er.steady, er.fading = {rng.uniform(-700, 700): rng.uniform(28, 45)}, True
        if not er.acquire(doubt_s=0.005):
            locks += 1
            assert is_right(er, 50.0, 200e-6), seed
    assert 0 < locks < 40


# Holding the lock


def test_it_follows_a_crystal_that_warms_by_a_ppm_in_three_seconds():
    er = locked_er()
    for _ in range(150):
        er.ppm += SHAPE.period_s / 3
        er.run(1)
        assert is_right(er)


def test_it_coasts_through_a_short_fade_and_lets_go_in_a_long_one():
    er = locked_er()
    er.run(HOLD_BLOCKS - 1, beam=False)
    assert is_right(er)
    er.run(3, beam=False)
    assert not er.locked


def test_a_lock_grows_stale_in_a_long_pause():
    er = locked_er()
    er.wait(STALE_S - 1)
    assert er.locked
    er.wait(2)
    assert not er.locked


@pytest.mark.parametrize(("ppm", "late_s"), [(0, 0), (2, 3e-3), (-2, -3e-4)])
def test_three_beams_bring_it_back_after_a_fade_in_which_the_crystal_moved(ppm, late_s):
    er = locked_er()
    er.run(HOLD_BLOCKS + 2, beam=False)
    er.ppm, er.reading_s = er.ppm + ppm, er.reading_s + late_s
    er.run(2)
    assert not er.locked
    er.run(1)
    assert is_right(er)


def test_one_stray_burst_does_not_move_the_lock():
    er = locked_er()
    er.reading_s += 1e-3
    er.run(1)
    er.reading_s -= 1e-3
    assert is_right(er)


def test_a_beam_is_read_at_the_frequency_heard_even_before_the_lock_has_moved():
    er = locked_er()
    before_hz = er.run(1).tone_hz
    er.wait(0.05)
    er.ppm += 0.25
    assert er.run(1).tone_hz - before_hz == pytest.approx(-0.25 * 915, abs=5)


def test_beams_alone_give_no_first_lock_since_they_do_not_number_the_blocks():
    er = slow_er()
    er.radio.clock = type(er.radio.clock)(er.now_s, er.reading_s + SHAPE.period_s, 2.5e-6)
    er.run(10)
    assert not er.locked


@pytest.mark.parametrize(
    ("flaw", "value"), [("steady", {40.0: 20.0}), ("steady", {40.0: -8.0}), ("leakage_db", 20.0)]
)
def test_in_a_fade_neither_an_interferer_nor_leakage_holds_the_lock(flaw, value):
    er = locked_er()
    er.wait(10)  # by now the search is at its widest
    setattr(er, flaw, value)
    er.run(HOLD_BLOCKS + 10, beam=False)
    assert not er.locked
    assert abs(er.offset_error_hz) < 5


def test_an_interferer_on_top_of_the_beam_does_not_pull_the_lock():
    er = locked_er()
    er.steady = {60.0: 20.0}
    er.run(30)
    assert is_right(er)


def test_it_tracks_the_beam_beside_a_far_stronger_interferer():
    er = locked_er()
    er.steady = {2000.0: 35.0}
    er.ppm += 0.1
    er.run(10)
    assert is_right(er)
