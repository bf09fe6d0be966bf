from pathlib import Path


def read_power_table(path: Path) -> list[tuple[float, float]]:
    raise NotImplementedError
