import numpy as np
import pytest

from sdr_retro.dsp import calibration as maths
from tests.procedures.analytic import gaussian


def array(count, seed=0):
    """Each antenna's pilot at every other, and the b = t / r behind them."""
    rng = np.random.default_rng(seed)
    r, t = np.exp(2j * np.pi * rng.random((2, count)))
    air = np.triu(np.exp(2j * np.pi * rng.random((count, count))), 1)
    return rng, t[:, None] * (air + air.T) * r, t / r


def solved(gain, variance):
    return maths.solve(maths.mutual_pairs(gain, np.broadcast_to(variance, gain.shape)), len(gain))


def error_deg(solution, b):
    return np.degrees(maths.difference_rad(solution.correction, np.conj(b)))


def test_a_long_chain_of_neighbours_is_solved_exactly():
    _, gain, b = array(100)
    apart = np.abs(np.subtract.outer(range(100), range(100)))
    solution = solved(np.where(apart == 1, gain, np.nan), 0.0)
    assert solution.correction.all()
    assert error_deg(solution, b) < 1e-4


def test_errors_match_the_bound_for_least_squares_over_all_pairs():
    count, variance, errors, claims = 32, 0.01, [], []
    for seed in range(10):
        rng, gain, b = array(count, seed)
        solution = solved(gain + np.sqrt(variance) * gaussian(rng, count, count), variance)
        errors.append(error_deg(solution, b))
        claims.append(np.degrees(solution.error_rad).mean())
    # Each pair's phase has that variance, and a complete graph divides it by M² / (M − 1).
    bound_deg = np.degrees(np.sqrt(variance * (count - 1)) / count)
    assert np.mean(errors) == pytest.approx(bound_deg, rel=0.15)
    assert np.mean(claims) == pytest.approx(bound_deg, rel=0.15)


def test_noisy_pairs_count_for_less():
    rng, gain, b = array(32)
    variance = np.where(np.abs(np.subtract.outer(range(32), range(32))) > 4, 0.05, 1e-5)
    gain = gain + np.sqrt(variance) * gaussian(rng, 32, 32)
    assert error_deg(solved(gain, variance), b) < error_deg(solved(gain, 0.03), b) / 2


def test_a_tenth_of_the_readings_may_be_rubbish():
    rng, gain, b = array(32)
    gain = np.where(rng.random(gain.shape) < 0.1, gaussian(rng, 32, 32), gain)
    solution = solved(gain, 1e-4)
    assert solution.correction.all()
    assert error_deg(solution, b) < 0.5


def test_an_antenna_that_is_not_reciprocal_is_left_out_alone():
    rng, gain, b = array(16)
    gain[:, 5] *= np.exp(2j * np.pi * rng.random(16))
    solution = solved(gain, 1e-4)
    assert list(np.flatnonzero(solution.misfits)) == [5]
    assert np.count_nonzero(solution.correction) == 15
    assert error_deg(solution, b) < 1e-3


def test_noise_alone_calibrates_nothing():
    rng = np.random.default_rng(0)
    assert not solved(gaussian(rng, 64, 64), 1.0).correction.any()


def test_three_powers_give_the_phase_between_two_antennas_and_its_variance():
    rng, reference, other, noise_w = np.random.default_rng(0), 1 + 2j, 0.5 - 1j, 0.01
    field = reference + other * maths.TURNS + np.sqrt(noise_w) * gaussian(rng, 4000, 3)
    product, variance = maths.interference(np.abs(field) ** 2, np.full(field.shape, noise_w))
    assert product.mean() == pytest.approx(np.conj(reference) * other, abs=0.02)
    assert product.var() == pytest.approx(variance.mean(), rel=0.1)


def test_correcting_gain_too_would_lose_more():
    rng = np.random.default_rng(0)
    r, t = 10 ** (rng.normal(0, 1.0, (2, 4000, 32)) / 20)
    h2 = np.abs(gaussian(rng, 4000, 32)) ** 2

    def loss_db(scale):
        focus = (h2 * scale).sum(1) ** 2 / ((h2 * scale**2).sum(1) * h2.sum(1))
        return -10 * np.log10(focus.mean())

    assert loss_db(t * r) == pytest.approx(0.11, abs=0.02)
    assert loss_db(t * r / (t / r)) == pytest.approx(0.22, abs=0.03)
