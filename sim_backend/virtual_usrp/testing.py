"""Virtual USRPs for a test, or any other program that opens them in its own process."""

import contextlib
import ctypes
import json
import os
import select
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

from sdr_retro.errors import RunError
from sdr_retro.radio.uhd import bindings
from sim_backend.virtual_usrp import module
from sim_backend.virtual_usrp.panel import Panel

__all__ = ["Panel", "running_usrps"]

START_WITHIN_S = 120
STOP_WITHIN_S = 10


@contextlib.contextmanager
def running_usrps(testbed: Path | None = None) -> Iterator[None]:
    """While it runs, UHD finds "type=virtual" devices, here and in processes started from here.

    Those of the testbed are on its simulated air. Any other serial has a cabled loop-back.
    """
    library = module.built_module() / module.LIBRARY
    command = [sys.executable, "-P", "-m", "sim_backend.virtual_usrp", "--serve"]
    with subprocess.Popen(
        [*command, str(testbed.absolute())] if testbed else command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
    ) as server:
        assert server.stdin
        assert server.stdout
        try:
            # UHD reads UHD_MODULE_PATH only as it loads, which it may have done already.
            bindings.load()
            ctypes.CDLL(str(library))
            ready, _, _ = select.select([server.stdout], [], [], START_WITHIN_S)
            if not (line := ready and server.stdout.readline()):
                raise RunError("the virtual USRP did not start; its own message is above")
            with mock.patch.dict(os.environ, json.loads(line)):
                yield
        finally:
            server.stdin.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                server.wait(STOP_WITHIN_S)
            server.kill()
