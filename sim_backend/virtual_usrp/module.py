"""Building the device module that UHD loads. One build serves one UHD and one source."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from sdr_retro.errors import InputError, RunError
from sdr_retro.radio.uhd.bindings import find_library

SOURCE = Path(__file__).with_name("virtual_usrp.cpp")
LIBRARY = "libvirtual_usrp.so"
VERSION_HEADER = "include/uhd/version.hpp"
BUILD_WITHIN_S = 900
_HEADERS = "apt's libuhd-dev and libboost-dev, or conda-forge's libboost-headers"


def uhd_prefix() -> Path:
    """Where the UHD of this Python's bindings has its headers, library and programs."""
    folder = find_library().resolve().parent
    for prefix in folder.parents:
        if (prefix / VERSION_HEADER).is_file():
            return prefix
    raise InputError(f"UHD's headers are not installed beside {folder}; install {_HEADERS}")


def module_folder() -> Path:
    """UHD loads every file in such a folder, and one built for another UHD finds no device."""
    version = (uhd_prefix() / VERSION_HEADER).read_bytes()
    digest = hashlib.sha256(version + SOURCE.read_bytes()).hexdigest()[:12]
    return Path(sys.prefix, "lib", "virtual-usrp", digest)


def built_module() -> Path:
    folder = module_folder()
    if not (folder / LIBRARY).is_file():
        raise InputError(
            f"the virtual USRP is not built for the UHD in {uhd_prefix()}; "
            f"run: {sys.executable} -m sim_backend.virtual_usrp --build"
        )
    return folder


def build() -> Path:
    """Build the module, unless it is built. It takes about ten seconds."""
    folder = module_folder()
    if (folder / LIBRARY).is_file():
        return folder
    prefix = uhd_prefix()
    compiler = shlex.split(os.environ.get("CXX") or "c++")
    if shutil.which(compiler[0]) is None:
        raise InputError(f"there is no C++ compiler {compiler[0]}; install g++, or set CXX")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write {folder} ({error.strerror}); use an environment of your own, "
            "such as the one that `make lab` builds"
        ) from error
    unfinished = folder.with_name(f"{folder.name}.{os.getpid()}.tmp")
    command = [*compiler, "-std=c++17", "-O1", "-Wall", "-Wextra", "-shared", "-fPIC"]
    command += [
        f"-I{prefix}/include",
        str(SOURCE),
        f"-L{prefix}/lib",
        "-luhd",
        "-o",
        str(unfinished),
    ]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=BUILD_WITHIN_S)
        if done.returncode:
            raise RunError(
                f"the virtual USRP did not compile; it needs {_HEADERS}. The compiler said:\n"
                + done.stderr[-2000:]
            )
        unfinished.replace(folder / LIBRARY)
    except subprocess.TimeoutExpired as error:
        raise RunError(f"{compiler[0]} did not finish in {BUILD_WITHIN_S} s") from error
    finally:
        unfinished.unlink(missing_ok=True)
    return folder
