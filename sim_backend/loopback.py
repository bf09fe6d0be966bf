"""Hardware in the loop: a simulated radio whose samples also pass through a real one, both ways."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from sdr_retro.arrays import Samples
from sdr_retro.errors import RadioError
from sdr_retro.radio import backends
from sdr_retro.radio.interface import Capture, Event, Levels, Radio
from sdr_retro.radio.settings import Device, Settings
from sim_backend import radio as simulated
from sim_backend.cabled_loop import CabledLoop


@dataclass
class _Shared:
    """A node's radios may all name one real radio, and then take turns at it."""

    radio: Radio
    loop: CabledLoop | None  # None: it may not transmit
    users: int = 0
    lock: threading.Lock = field(default_factory=threading.Lock)


_loops: dict[str, _Shared] = {}
_opening = threading.Lock()


def open_radio(settings: Settings) -> Radio:
    address = settings.device.loopback
    if address is None:
        raise RadioError(f'{settings.device.node}: set loopback to a real radio, as in "uhd:…"')
    with _opening:
        if address not in _loops:
            _loops[address] = _open_real(settings, address)
        _loops[address].users += 1
        try:
            return LoopedRadio(simulated.open_radio(settings), address)
        except BaseException:
            _let_go(address)
            raise


def _open_real(settings: Settings, address: str) -> _Shared:
    node = settings.device
    device = Device(
        radio=address,
        node=node.node,
        role=node.role,
        channels=(0,),
        clock="free",  # it hears only itself, so it needs no reference
        rx_ports=("RX2",),
        pad_db=(node.loopback_pad_db,),
        loss_db=(0.0,),
    )
    radio = backends.open_radio(replace(settings, device=device))
    if settings.limits is None:
        return _Shared(radio, None)
    try:
        return _Shared(radio, CabledLoop(radio, address, node.loopback_pad_db, settings.limits))
    except BaseException:
        radio.close()
        raise


def _let_go(address: str) -> None:
    _loops[address].users -= 1
    if not _loops[address].users:
        _loops.pop(address).radio.close()


class LoopedRadio:
    def __init__(self, radio: Radio, address: str) -> None:
        self._radio = radio
        self._address: str | None = address
        self._shared = _loops[address]
        real = self._shared.radio.granted.description
        description = f"{radio.granted.description} through {real}"
        self.granted = replace(radio.granted, description=description)

    def levels(self) -> Levels:
        return self._radio.levels()

    def set_gains(
        self, rx_db: Sequence[float] | None = None, tx_db: Sequence[float] | None = None
    ) -> Levels:
        return self._radio.set_gains(rx_db, tx_db)

    def now_s(self) -> float:
        return self._radio.now_s()

    def wait_until(self, at_s: float) -> None:
        self._radio.wait_until(at_s)

    def queue_capture(self, at_s: float, n_samples: int) -> None:
        self._radio.queue_capture(at_s, n_samples)

    def await_capture(self) -> Capture:
        capture = self._radio.await_capture()
        return capture if capture.lost else Capture(capture.at_s, self._carry(capture.samples))

    def transmit(self, at_s: float, samples: Samples, channels: Sequence[int]) -> None:
        if self._shared.loop is None:
            raise RadioError(f"{self._address} transmits only with --arm and a [limits] section")
        # What the simulated radio would refuse must not reach the real one first.
        fit = samples.ndim == 2 and len(samples) == len(channels) and samples.size
        if fit and samples.dtype == np.complex64 and np.isfinite(samples).all():
            samples = self._carry(np.ascontiguousarray(samples))
        self._radio.transmit(at_s, samples, channels)

    def events(self) -> list[Event]:
        return self._radio.events()

    def close(self) -> None:
        address, self._address = self._address, None
        try:
            self._radio.close()
        finally:
            if address is not None:
                with _opening:
                    _let_go(address)

    def _carry(self, samples: Samples) -> Samples:
        with self._shared.lock:
            return self._shared.loop.carry(samples) if self._shared.loop else samples
