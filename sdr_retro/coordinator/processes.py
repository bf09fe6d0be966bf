"""The processes that a coordinator starts on its own host."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import msgspec

from sdr_retro.errors import InputError
from sdr_retro.link.child import GRACE_S, Brief
from sdr_retro.link.client import Contact
from sdr_retro.testbed.schema import Testbed

NODE_MODULE = "sdr_retro.nodes"


@dataclass(frozen=True)
class Launch:
    """How to start a simulator, and what its radios need in their environment."""

    module: str
    environment: dict[str, str] = field(default_factory=dict)


class AirBrief(msgspec.Struct, frozen=True):
    contact: Contact
    testbed: dict[str, Any]
    folder: str


def simulator_for(testbed: Testbed, folder: Path) -> Launch:
    found = entry_points(group="sdr_retro.simulators")
    if "air" not in found.names:
        raise InputError(
            "no simulator is registered; in your clone of sdr-retro, run: pip install ."
        )
    launch: Launch = found["air"].load()(testbed, folder)
    return launch


class Processes:
    def __init__(self, folder: Path, environment: Mapping[str, str]) -> None:
        self._folder = folder
        # Our matrices are small and our processes many, so BLAS threads only get in the way.
        self._environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, **environment}
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self._recipes: dict[str, tuple[str, bytes]] = {}

    def start(self, name: str, module: str, content: object) -> None:
        self._recipes[name] = module, msgspec.json.encode(Brief(content, str(self._folder)))
        self.restart(name)

    def restart(self, name: str) -> None:
        module, brief = self._recipes[name]
        process = self._running[name] = subprocess.Popen(
            # -P keeps the working folder from shadowing a library. The name is for `ps`.
            [sys.executable, "-P", "-m", module, name],
            stdin=subprocess.PIPE,
            stdout=2,  # a rule's print() must not spoil --json
            env=self._environment,
            process_group=0,  # Ctrl-C is for the coordinator, which stops them in order
        )
        assert process.stdin
        with contextlib.suppress(BrokenPipeError):
            process.stdin.write(brief + b"\n")
            process.stdin.flush()

    def ended(self) -> dict[str, str]:
        """Those that have ended since the last call, and how."""
        codes = {name: p.returncode for name, p in self._running.items() if p.poll() is not None}
        for name in codes:
            _close_pipe(self._running.pop(name))
        return {
            name: f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
            for name, code in codes.items()
        }

    def kill(self, name: str) -> None:
        if name in self._running:
            self._running[name].kill()

    def close(self) -> None:
        processes = list(self._running.values())
        try:
            for process in processes:
                _close_pipe(process)
            deadline = time.monotonic() + GRACE_S
            for process in processes:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(max(deadline - time.monotonic(), 0.0))
        finally:
            for process in processes:
                if process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)
            for process in processes:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(5.0)


def _close_pipe(process: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(BrokenPipeError):
        assert process.stdin
        process.stdin.close()
