"""No burst passes a limit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from sdr_retro.radio.guard import Guard, GuardError
from sdr_retro.radio.settings import Device, Limits

LIMITS = Limits((902e6, 928e6), power_w=1.0, eirp_w=4.0)
NO_PEAKS = np.full(4, np.inf)
amplitudes = st.lists(
    st.complex_numbers(max_magnitude=1e100, allow_subnormal=True), min_size=4, max_size=4
).map(np.array)


def guard(limits=(LIMITS,), armed=True, share=1.0, gain_db=0.0):
    device = Device(
        radio="uhd:type=b200",
        node="et",
        role="et",
        channels=(0, 1, 2, 3),
        rx_ports=("TX/RX",) * 4,
        pad_db=(0.0,) * 4,
        loss_db=(0.0,) * 4,
        antenna_gain_db=gain_db,
    )
    return Guard([device], limits, armed, share)


@given(amplitudes, amplitudes, st.floats(-10, 20))
def test_two_parts_together_keep_to_power_eirp_and_peaks(first, second, gain_db):
    part = guard(share=0.5, gain_db=gain_db)
    sent = np.abs([part.admit(each, np.full(4, 0.3), np.inf, 0.01) for each in (first, second)])
    assert (sent**2).max() <= 0.3 * (1 + 1e-9)
    assert (sent**2).sum() <= 1 + 1e-9
    assert sent.sum() ** 2 * 10 ** (gain_db / 10) <= 4 * (1 + 1e-9)


def test_a_burst_within_the_limits_is_unchanged_and_another_keeps_its_phases():
    wanted = 0.1 * np.exp(1j * np.arange(4))
    assert guard().admit(wanted, NO_PEAKS, 1.0, 0.01) == pytest.approx(wanted)
    # Four equal antennas of 3 dBi have a gain of 8, so 4 W EIRP leaves 0.5 W.
    sent = guard(gain_db=10 * np.log10(2)).admit(100 * wanted, NO_PEAKS, 1.0, 0.01)
    assert sent == pytest.approx(wanted / 0.1 * np.sqrt(0.5 / 4))


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_a_silent_antenna_stays_silent_at_any_precision(dtype):
    wanted = np.array([0.125, 0, 0.25j, 0], dtype)
    assert guard().admit(wanted, NO_PEAKS, 1.0, 0.01) == pytest.approx(wanted)


def test_the_stricter_of_two_limits_binds():
    both = guard([Limits((915e6, 930e6), 0.01, 100.0), LIMITS])
    assert np.sum(np.abs(both.admit(np.ones(4), NO_PEAKS, 1.0, 0.01)) ** 2) == pytest.approx(0.01)
    both.check_frequency(920e6)
    for frequency_hz in 910e6, 929e6, np.nan:
        with pytest.raises(GuardError, match=r"outside limits\.band"):
            both.check_frequency(frequency_hz)


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, np.nan)])
def test_nan_and_infinity_are_never_sent(bad):
    with pytest.raises(GuardError, match="NaN"):
        guard().admit(np.array([0.1, bad, 0.1, 0.1], complex), NO_PEAKS, 1.0, 0.01)


@pytest.mark.parametrize("bad", [-1.0, 0.0, -np.inf, np.nan])
@pytest.mark.parametrize("key", ["power_w", "eirp_w"])
def test_a_coordinators_senseless_limits_are_refused(key, bad):
    with pytest.raises(GuardError, match="must be above 0"):
        guard([LIMITS, replace(LIMITS, **{key: bad})])


def test_a_peak_that_is_not_known_sends_nothing():
    with pytest.raises(GuardError, match="NaN"):
        guard().admit(np.ones(4), np.array([1.0, np.nan, 1.0, 1.0]), 1.0, 0.01)


@pytest.mark.parametrize("keys", [{"armed": False}, {"limits": ()}])
def test_a_real_radio_needs_arming_and_limits(keys):
    with pytest.raises(GuardError, match="--arm"):
        guard(**keys).admit(np.zeros(4), NO_PEAKS, 1.0, 0.01)


@pytest.mark.parametrize("commitment_s", [0.5, np.nan])
def test_no_burst_is_queued_that_would_long_outlive_a_lease(commitment_s):
    with pytest.raises(GuardError, match="would end"):
        guard().admit(np.ones(4), NO_PEAKS, 1.0, commitment_s)
