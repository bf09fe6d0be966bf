"""One look for every figure. Importing this does not import Matplotlib."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sdr_retro.errors import require_extra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with any colour vision tell apart, without their yellow.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
# For more lines than that: stops from dark to light, which keep their order in grey too.
_RAMP = ((58, 22, 110), (46, 96, 160), (30, 152, 138), (120, 190, 70), (232, 168, 20))
INK = "#222222"
GREY = "#888888"

COLUMN_IN = 3.5  # the width of a journal's column
PAGE_IN = 7.16

_SETTINGS: dict[str, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.hashsalt": "sdr-retro",
}


def colour(index: int, count: int = 0) -> str:
    """Of line `index`. If `count` lines are more than the palette has, they run along a ramp."""
    if count <= len(PALETTE):
        return PALETTE[index % len(PALETTE)]
    place = index / (count - 1) * (len(_RAMP) - 1)
    stop = min(int(place), len(_RAMP) - 2)
    pairs = zip(_RAMP[stop], _RAMP[stop + 1], strict=True)
    return "#" + "".join(f"{round(a + (b - a) * (place - stop)):02X}" for a, b in pairs)


def literal(text: str) -> str:
    """A user's text as a label: not read as mathematics, and not hidden from a legend."""
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


@contextlib.contextmanager
def styled(font: str = "DejaVu Sans") -> Iterator[None]:
    """Draw and save inside this. It leaves the user's own Matplotlib settings as they were."""
    style = require_extra("matplotlib.style", "plot")
    cycle = require_extra("cycler", "plot").cycler(color=PALETTE)
    with style.context(["default", {**_SETTINGS, "axes.prop_cycle": cycle, "font.family": font}]):
        yield


def new_figure(width_in: float = PAGE_IN, height_in: float = 2.8) -> "Figure":
    """A figure that needs no display and no closing."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width_in, height_in), layout="constrained")


def save(figure: "Figure", path: Path) -> None:
    """In the format of the path's suffix, with no date, so equal figures give equal files."""
    undated = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
    figure.savefig(path, metadata=undated.get(path.suffix))
