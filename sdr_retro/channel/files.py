"""Channel files: a complex array `h`, positions × antennas, in linear amplitude gain."""

import math
import zipfile
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdr_retro.arrays import Complexes, Floats
from sdr_retro.errors import InputError, require_extra

FORMAT_VERSION = 1
MAX_CHANNEL_BYTES = 2**29  # of one array, unpacked
SUFFIXES = (".npz", ".mat")

_NAMES = ("h", "format_version", "frequency_hz", "positions_m")
_Arrays = dict[str, np.ndarray[Any, Any]]


@dataclass(frozen=True)
class ChannelFile:
    h: Complexes  # (positions, antennas), read-only; NaN where nothing was measured
    frequency_hz: float | None
    positions_m: Floats | None  # (positions, 3), in the measurement's own frame


def read_channel_file(path: Path) -> ChannelFile:
    _check_suffix(path)
    try:
        status = path.stat()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the name and the folder") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if not path.is_file():
        raise InputError(f"{path} is not a file")
    return _read(path, status.st_ino, status.st_mtime_ns, status.st_size)


def write_channel_file(path: Path, h: ArrayLike, **metadata: ArrayLike) -> None:
    """Write a new .npz or .mat file. Metadata are numbers, text, or arrays of either."""
    _check_suffix(path)
    arrays: dict[str, Any] = {name: np.asarray(value) for name, value in metadata.items()}
    arrays |= {"h": _matrix(np.asarray(h), path), "format_version": np.asarray(FORMAT_VERSION)}
    if objects := [name for name, array in arrays.items() if array.dtype.hasobject]:
        raise InputError(f"{path} cannot hold {', '.join(objects)}: give numbers or text")
    try:
        file = path.open("xb")
    except FileExistsError:
        raise InputError(f"{path} already exists; move it, or choose another name") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    try:
        with file:
            if path.suffix.lower() == ".npz":
                np.savez(file, **arrays)
            else:
                from scipy.io import savemat

                savemat(file, arrays)
    except OSError as error:
        path.unlink()
        raise InputError(f"{path} cannot be written: {error.strerror}") from None


def _check_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} is not a channel file, whose name ends in .npz or .mat")


@lru_cache(maxsize=2)
def _read(path: Path, *_identity: int) -> ChannelFile:
    """A sweep checks one file again for each of its cells, so the last ones are kept."""
    try:
        arrays, names = _read_npz(path) if path.suffix.lower() == ".npz" else _read_mat(path)
    except InputError:
        raise
    except Exception as error:  # a damaged file raises almost anything in these readers
        raise InputError(
            f"{path} cannot be read as a {path.suffix} file ({str(error)[:100]!r}); "
            "save it again with numpy.savez(FILE, h=h), or MATLAB's save(FILE, 'h')"
        ) from error
    version = _number(arrays.get("format_version")) or FORMAT_VERSION
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version:g}, and this sdr-retro reads up to "
            f"{FORMAT_VERSION}; upgrade it"
        )
    if "h" not in arrays:
        raise InputError(f"{path} has no array named h, only {names[:10]}; save the channel as h")
    h = _matrix(arrays["h"], path)
    h.flags.writeable = False
    positions = arrays.get("positions_m")
    if positions is not None and (positions.shape != (len(h), 3) or positions.dtype.kind != "f"):
        positions = None
    return ChannelFile(h, _number(arrays.get("frequency_hz")), positions)


def _number(array: np.ndarray[Any, Any] | None) -> float | None:
    usable = array is not None and array.size == 1 and array.dtype.kind in "iuf"
    return float(array.item()) if array is not None and usable else None


def _matrix(h: np.ndarray[Any, Any], path: Path) -> Complexes:
    if h.dtype.kind not in "iufc" or h.ndim not in (1, 2) or h.size == 0:
        raise InputError(
            f"{path}: h has shape {h.shape} and type {h.dtype}; "
            "it must be complex numbers, positions × antennas"
        )
    return np.array(h, dtype=np.complex128, ndmin=2, order="C")


def _check_size(path: Path, name: str, size_bytes: int) -> None:
    if size_bytes > MAX_CHANNEL_BYTES:
        raise InputError(
            f"{path}: {name} takes {size_bytes >> 20} MiB, over the limit of "
            f"{MAX_CHANNEL_BYTES >> 20} MiB; keep only the positions that you use"
        )


def _read_npz(path: Path) -> tuple[_Arrays, list[str]]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        for name in members.keys() & _NAMES:
            _check_size(path, name, members[name].file_size)
            with archive.open(members[name]) as file:
                arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
    return arrays, list(members)


def _read_mat(path: Path) -> tuple[_Arrays, list[str]]:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        header = file.read(10)
    if header.startswith((b"MATLAB 7.3", b"\x89HDF")):
        return _read_hdf5_mat(path)
    shapes = {name: shape for name, shape, _ in whosmat(path)}
    wanted = [name for name in _NAMES if name in shapes]
    for name in wanted:
        _check_size(path, name, 16 * math.prod(shapes[name]))
    loaded = loadmat(path, variable_names=wanted)
    return {name: np.asarray(loaded[name]) for name in wanted}, list(shapes)


def _read_hdf5_mat(path: Path) -> tuple[_Arrays, list[str]]:
    h5py = require_extra("h5py", "data")
    arrays = {}
    with h5py.File(path, "r") as file:
        for name in file.keys() & _NAMES:
            _check_size(path, name, 16 * file[name].size)
            array = np.asarray(file[name])
            if array.dtype.names == ("real", "imag"):
                array = array["real"] + 1j * array["imag"]
            arrays[name] = array.T  # MATLAB stores columns first
        return arrays, list(file)
