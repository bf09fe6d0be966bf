"""Finding a device and claiming it, while other nodes of this host do the same."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sdr_retro.errors import RadioError
from sdr_retro.radio.families import B210, address_of

# Any user may lock this folder, and the lock ends with the process that holds it.
USB_FOLDER = Path("/dev/bus/usb")
TURN_WITHIN_S = 240.0  # each B2xx ahead may have to load its FPGA
NAP_S = 0.05
# A B2xx leaves the bus when it gets its firmware, and an X3x0 stays claimed for 2 s after a crash.
SEARCHES = 3
SEARCH_AGAIN_S = 1.5


def claim(uhd: Any, radio: str, arguments: str) -> Any:
    """The open MultiUSRP."""
    kind = address_of(radio)["type"]
    with _turn_on_usb(radio) if kind == B210.uhd_type else nullcontext():
        for _ in range(0 if kind == "virtual" else SEARCHES - 1):
            try:
                return uhd.usrp.MultiUSRP(arguments)
            except RuntimeError as error:
                if "no devices found" not in str(error).lower():
                    raise
            time.sleep(SEARCH_AGAIN_S)
        return uhd.usrp.MultiUSRP(arguments)


@contextmanager
def _turn_on_usb(radio: str) -> Iterator[None]:
    """UHD's search claims every free B2xx in turn, so two searches at once hide them."""
    try:
        folder = os.open(USB_FOLDER, os.O_RDONLY)
    except OSError:  # no USB here, which UHD will say
        yield
        return
    try:
        deadline = time.monotonic() + TURN_WITHIN_S
        while not _lock(folder):
            if time.monotonic() > deadline:
                raise RadioError(
                    f"{radio}: other nodes have been opening B2xx units for {TURN_WITHIN_S:g} s; "
                    "stop any that hangs, or load the FPGAs first with uhd_usrp_probe"
                )
            time.sleep(NAP_S)
        yield
    finally:
        os.close(folder)


def _lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
