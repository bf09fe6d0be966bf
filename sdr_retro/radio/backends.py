"""Finds a back end by its entry point. Ours register just as a lab's own would."""

from importlib.metadata import entry_points

from sdr_retro.errors import RadioError
from sdr_retro.radio.interface import Radio
from sdr_retro.radio.settings import Settings

GROUP = "sdr_retro.radios"


def open_radio(settings: Settings) -> Radio:
    device = settings.device
    name = "loopback" if device.loopback else device.radio.partition(":")[0]
    found = entry_points(group=GROUP)
    if name not in found.names:
        raise RadioError(
            f"no back end {name!r} is installed on this host, which has "
            f"{', '.join(sorted(found.names))}; install the package that provides it"
        )
    radio: Radio = found[name].load()(settings)
    return radio
