"""The back end for USRPs, through UHD's own Python bindings."""

from sdr_retro.radio.uhd.bindings import Bindings, check_bindings
from sdr_retro.radio.uhd.radio import UhdRadio, open_radio
from sdr_retro.radio.uhd.remedies import remedy_for

__all__ = ["Bindings", "UhdRadio", "check_bindings", "open_radio", "remedy_for"]
