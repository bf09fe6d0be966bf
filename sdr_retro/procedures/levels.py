"""Start-up levels: ramp on what is measured, protect every input, and choose receive gains."""

from collections.abc import Callable

from sdr_retro.errors import RunError
from sdr_retro.link.ports import Port
from sdr_retro.procedures.bench import Bench


def set_levels(bench: Bench, acquire: Callable[[float], None]) -> None:
    """Leave the bench safe at full power, with gains at which nothing clips."""
    ports = [*bench.et.ports, *(er.ports[0] for er in bench.ers.values())]
    if any(map(_needs_care, ports)):
        raise RunError("the level ramp is not written yet")


def _needs_care(port: Port) -> bool:
    return port.max_input_w is not None or port.rx_gain.high_db > port.rx_gain.low_db
