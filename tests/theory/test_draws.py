"""The exact sampler and the static channel's mean, against explicit channel matrices."""

import numpy as np
import pytest
from scipy import stats

from sdr_retro.theory import (
    Transmitter,
    best_static_beacons,
    draw_received,
    is_static_feasible,
    mean_received,
    path_gain,
    static_received,
)

GAINS = path_gain([2.0, 3.0, 4.0])
DRAWS = 20_000


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def rayleigh(rng, drops, antennas):
    return gaussian(rng, drops, 3, antennas) * np.sqrt(GAINS)[:, None]


def explicit(et, h, beacon_w, rng):
    sent = np.sqrt(beacon_w) * np.exp(2j * np.pi * rng.random((DRAWS, 3)))
    estimate = (sent[..., None] * h).sum(1) + np.sqrt(et.noise_w) * gaussian(
        rng, DRAWS, et.antennas
    )
    beam = estimate.conj() / np.linalg.norm(estimate, axis=-1, keepdims=True)
    return et.power_w * abs((h * beam[:, None]).sum(-1)) ** 2


@pytest.mark.parametrize("antennas", [1, 2, 8])
@pytest.mark.parametrize("beacon_w", [[1e-3, 1e-2, 0.0], [1e-10, 3e-10, 1e-9]])
def test_the_sampler_has_the_joint_distribution_of_explicit_matrices(antennas, beacon_w):
    et, rng = Transmitter(antennas, 2.0, 1e-14), np.random.default_rng(1)
    expected = explicit(et, rayleigh(rng, DRAWS, antennas), beacon_w, rng)
    drawn = draw_received(et, GAINS, np.tile(beacon_w, (DRAWS, 1)), rng)
    # The margins, and a sum and a ratio, which depend on how the ERs vary together.
    for view in (*np.eye(3), 1 / GAINS):
        assert stats.ks_2samp(drawn @ view, expected @ view).pvalue > 1e-3
    assert stats.ks_2samp(*(q[:, 0] / q[:, 1] for q in (drawn, expected))).pvalue > 1e-3


@pytest.mark.parametrize("noise_w", [0.0, 1e-14])
@pytest.mark.parametrize("beacon_w", [0.0, 0.1])
def test_the_samplers_mean_is_the_lemma(noise_w, beacon_w):
    et = Transmitter(500, 1.0, noise_w)
    drawn = draw_received(et, GAINS, np.full((100, 200, 3), beacon_w), np.random.default_rng(2))
    # No power scatters more than an exponential one, so this is over four standard errors.
    assert drawn.mean(axis=(0, 1)) == pytest.approx(mean_received(et, GAINS, beacon_w), rel=0.03)


def test_the_static_mean_is_that_of_random_phases():
    et, rng = Transmitter(8), np.random.default_rng(3)
    for h in rayleigh(rng, 4, 8):
        beacon_w = [1e-3, 1e-2, 1e-1]
        expected_w = explicit(et, h, beacon_w, rng).mean(axis=0)
        assert static_received(et, h, beacon_w) == pytest.approx(expected_w, rel=0.02)


def test_no_point_of_a_grid_beats_the_search():
    et, h = Transmitter(8), rayleigh(np.random.default_rng(4), 12, 8)
    levels_w = np.logspace(-7, -1, 19)
    pairs_w = np.array([(a, b, 0.1) for a in levels_w for b in levels_w])
    grid_w = np.concatenate([np.roll(pairs_w, shift, axis=1) for shift in range(3)])
    beacon_w, margin = best_static_beacons(et, h, 72.7e-6, 1e-7, 0.1)
    assert static_received(et, h, beacon_w).min(axis=-1) == pytest.approx(72.7e-6 * margin)
    for drop, found in zip(h, margin, strict=True):
        on_grid_w = static_received(et, np.broadcast_to(drop, (len(grid_w), 3, 8)), grid_w)
        assert found > 0.99 * on_grid_w.min(axis=-1).max() / 72.7e-6
    feasible = is_static_feasible(et, h, 72.7e-6, 1e-7, 0.1)
    assert (feasible == (margin >= 1)).all()
    assert 0 < feasible.sum() < len(h)
