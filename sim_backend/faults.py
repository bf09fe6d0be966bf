"""Which faults are in force, and a storm of all of them."""

from collections.abc import Iterable
from typing import Any, get_args

from sdr_retro.errors import InputError
from sdr_retro.radio.settings import Device
from sdr_retro.testbed import wiring
from sdr_retro.testbed.faults import Fault, Kind
from sdr_retro.testbed.schema import Testbed
from sdr_retro.timing import Timeline
from sim_backend.draws import stream

STORM_CALM_BLOCKS = 150


def strikes(fault: Fault, device: Device) -> bool:
    return fault.node in (None, device.node) or (fault.node == "et" and device.role == "et")


class FaultPlan:
    def __init__(self, testbed: Testbed) -> None:
        self._parts = [device.node for device in wiring.devices(testbed) if device.role == "et"]
        self._ers = [er.name for er in testbed.ers]
        self._antennas = testbed.et.antennas
        self._faults: list[Fault] = []
        self._stalls: list[Fault] = []
        self._lost_locks: list[Fault] = []
        self._by_block: dict[int, list[Fault]] = {}
        self.add(testbed.sim.faults)

    def add(self, faults: Iterable[Fault]) -> None:
        for fault in faults:
            if problems := fault.problems(self._parts, self._ers, self._antennas):
                raise InputError(*problems)
            self._faults.append(fault)
            if fault.kind == "stall":
                self._stalls.append(fault)
            elif fault.kind == "lost_lock":
                self._lost_locks.append(fault)
        self._by_block.clear()

    def during(self, block: int) -> list[Fault]:
        if block not in self._by_block:
            if len(self._by_block) > 8:
                self._by_block.clear()
            self._by_block[block] = [fault for fault in self._faults if fault.covers(block)]
        return self._by_block[block]

    def at(self, device: Device, block: int) -> list[Fault]:
        """A free-running radio has no reference to lose."""
        return [
            fault
            for fault in self.during(block)
            if strikes(fault, device)
            and not (device.clock == "free" and fault.kind in ("lost_lock", "lost_pps"))
        ]

    def relocks(self, device: Device, block: int) -> int:
        """How often this radio has lost its lock and found it again."""
        return sum(
            fault.end_block is not None and fault.end_block <= block and strikes(fault, device)
            for fault in (self._lost_locks if device.clock == "shared" else ())
        )

    def resumes_s(self, device: Device, at_s: float, timeline: Timeline) -> float:
        """When a host that should wake at this array time really does."""
        stalls = [fault for fault in self._stalls if strikes(fault, device)]
        for fault in sorted(stalls, key=lambda fault: fault.block):
            start_s = timeline.start_s(fault.block)
            if start_s > at_s:
                break
            length_s = fault.duration_s or (fault.blocks or 1) * timeline.shape.period_s
            at_s = max(at_s, start_s + length_s)
        return at_s


def storm(testbed: Testbed, seed: int, blocks: int) -> tuple[Fault, ...]:
    """Faults of every kind in turn, at random nodes, each after a calm in which to recover.

    Each lasts 1 to 10 blocks, and every nine in a row hold all nine kinds. The last one is
    followed by a calm too, so nine take about 1600 blocks.
    """
    rng = stream(seed, "storm")
    devices = wiring.devices(testbed)
    kinds: list[Kind] = []
    faults = []
    block = STORM_CALM_BLOCKS
    while block + 10 + STORM_CALM_BLOCKS <= blocks:
        kinds = kinds or [get_args(Kind)[index] for index in rng.permutation(len(get_args(Kind)))]
        kind = kinds.pop()
        nodes = [
            device.node
            for device in devices
            if (kind != "blocked_path" or device.role == "er")
            and (kind not in ("lost_lock", "lost_pps") or device.clock == "shared")
        ]
        nodes = list(dict.fromkeys(nodes))
        length = int(rng.integers(1, 11))
        keys: dict[str, Any] = {"node": nodes[rng.integers(len(nodes))]}
        if kind == "dead_antenna":
            keys = {"antenna": int(rng.integers(testbed.et.antennas))}
        elif kind == "interferer":
            keys["power"] = float(10 ** rng.uniform(-10, -6))
            keys["offset"] = float(rng.uniform(-0.4, 0.4) * testbed.carrier.sample_rate_hz)
        elif kind == "blocked_path":
            keys["loss"] = float(rng.uniform(10, 40))
        faults.append(
            Fault.model_validate({"kind": kind, "block": block, "blocks": length, **keys})
        )
        block += length + STORM_CALM_BLOCKS + int(rng.integers(10))
    return tuple(faults)
