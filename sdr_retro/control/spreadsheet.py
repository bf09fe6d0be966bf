"""Tables of numbers as loggers, spreadsheets and people save them."""

import codecs
import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from sdr_retro.errors import InputError

MAX_BYTES = 2**23
_SAMPLE_LINES = 200
_LOOK_ALIKES = str.maketrans("−–μ", "--u", "\u200b\ufeff\x1a")
_NUMBER = re.compile(r"""[='"]*([-+]?[.,]?\d[\d.,]*(?:e[-+]?\d+)?)"? ?([a-z%]*)""", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(path: Path) -> list[Row]:
    """Every row but the empty ones, split at whichever separator the file uses."""
    text = unicodedata.normalize("NFKC", _read_text(path)).translate(_LOOK_ALIKES)
    lines = re.split(r"\r*\n|\r", text)
    try:
        separator = max("\t;|, ", key=lambda mark: _rows_of_numbers(lines[-_SAMPLE_LINES:], mark))
        return _split(lines, separator)
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}") from error


def read_number(cell: str) -> tuple[float, str] | None:
    """A cell's value and the unit after it, if any. A lone comma is a decimal mark."""
    match = _NUMBER.fullmatch(cell)
    try:
        return (float(match[1].replace(",", ".")), match[2]) if match else None
    except ValueError:
        return None


def _rows_of_numbers(lines: list[str], separator: str) -> int:
    rows = _split(lines, separator)
    return sum(sum(read_number(cell) is not None for cell in row.cells) >= 2 for row in rows)


def _split(lines: list[str], separator: str) -> list[Row]:
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    return [row for row in rows if any(row.cells)]


def _read_text(path: Path) -> str:
    try:
        if not path.is_file():
            raise InputError(f"there is no file {path}")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_BYTES >> 20} MiB for a curve")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", errors="replace")
    elif b"\0" in raw[:2]:
        text = raw.decode("utf-16-le" if raw[0] else "utf-16-be", errors="replace")
    else:
        try:
            text = raw.decode("utf-8")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; in a spreadsheet, save it as CSV")
    return text
