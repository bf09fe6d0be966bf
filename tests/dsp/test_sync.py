import numpy as np
import pytest

from sdr_retro.dsp.sync import find_burst, peak_turns
from sdr_retro.dsp.sync_train import Train, _refine, burst_power, find_train
from sdr_retro.dsp.tones import Tone

TONE = Tone(10e3, 100e3)
LEAD, COUNT = 50, 860


def noise(rng, count):
    return (rng.standard_normal(2 * count) * 0.5**0.5).astype(np.float32).view(np.complex64)


def burst(offset_hz=0.0, first=LEAD, stop=COUNT):
    samples = Tone(TONE.frequency_hz + offset_hz, TONE.sample_rate_hz).wave(COUNT).copy()
    samples[:first] = samples[stop:] = 0
    return samples


def find(samples):
    return find_burst(samples, TONE, LEAD / TONE.sample_rate_hz, 300.0, 1e-4)


@pytest.mark.parametrize("turns", [-0.4999, -0.01234, 0.0, 1e-4, 0.3217])
def test_a_peak_is_placed_within_a_hundredth_of_a_bin(turns):
    rows = np.exp(2j * np.pi * turns * np.arange(500))[np.newaxis]
    assert peak_turns(rows) == pytest.approx(turns, abs=0.01 / 500)


def test_a_fix_is_as_good_as_it_claims():
    rng = np.random.default_rng(1)
    fixes = [find(0.7 * burst(111.0, 80) + noise(rng, COUNT)) for _ in range(400)]
    in_frequency = [(f.frequency_hz - 10_111) / f.frequency_error_hz for f in fixes]
    in_time = [(f.start_s - 80e-5) / f.start_error_s for f in fixes]
    # 400 draws give an rms to 4%, and to 10% for an edge, whose errors have long tails.
    assert np.sqrt(np.mean(np.square(in_frequency))) == pytest.approx(1, abs=0.15)
    assert np.sqrt(np.mean(np.square(in_time))) == pytest.approx(1, abs=0.35)


def test_noise_is_no_burst():
    rng = np.random.default_rng(2)
    assert not any(find(noise(rng, COUNT)) for _ in range(300))


def test_a_beacon_a_broken_beam_and_a_far_tone_are_no_burst():
    broken = burst()
    broken[300:550] = 0
    assert find(burst())
    assert [find(burst(stop=LEAD + 120)), find(broken), find(burst(1000.0))] == [None] * 3


@pytest.mark.parametrize("count", [1, 3, 60, 20_000])
def test_zeros_and_short_captures_hold_nothing(count):
    samples = np.zeros(count, np.complex64)
    assert find(samples) is None
    assert find_train(samples, TONE, Train(4e-3, 2e-3), 15e3, 1e-4) is None


def test_a_rough_start_that_is_too_far_out_is_refused_and_not_half_mended():
    samples = np.zeros(2000, np.complex64)
    samples[800:1200] = TONE.wave(400)
    near, far = (_refine(samples, TONE, np.array([start]), 400, 1e-4) for start in (700, 600))
    assert near.start_s == pytest.approx(8e-3, abs=1e-5)
    assert far is None


def test_a_bursts_power_leaves_out_the_background():
    samples = np.full(4000, 0.5, np.complex64)
    samples[1030:1430] += 0.1 * TONE.wave(400)
    assert burst_power(samples, Train(4e-3, 2e-3), 100e3) == pytest.approx(0.01, rel=1e-3)
