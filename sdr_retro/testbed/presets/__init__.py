"""Commented testbed files to start from. Every TOML file in this folder is one."""

from pathlib import Path

from sdr_retro.errors import InputError

_FOLDER = Path(__file__).parent


def preset_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def preset_path(name: str) -> Path:
    if name not in preset_names():
        raise InputError(f"{name!r} is not a preset; choose from {', '.join(preset_names())}")
    return _FOLDER / f"{name}.toml"
