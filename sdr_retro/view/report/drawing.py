"""What the report's figures share."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sdr_retro.arrays import Floats
from sdr_retro.record import text
from sdr_retro.study import style
from sdr_retro.view.history import History

SMOOTHED_BLOCKS = 20
MAX_PANELS = 32


@dataclass(frozen=True)
class Plot:
    name: str  # of its PDF
    figure: Figure
    caption: str


def label(name: str, width: int = 22) -> str:
    name = " ".join(text.printable(name).split())
    return style.literal(name if len(name) <= width else f"{name[: width - 1]}…")


def smoothing_points(history: History) -> int:
    """A short run is drawn as it is."""
    points = len(history.mean("block"))
    return max(SMOOTHED_BLOCKS // history.width, 1) if points >= 3 * SMOOTHED_BLOCKS else 1


def smoothing_note(history: History) -> str:
    blocks = smoothing_points(history) * history.width
    return f" Bold lines are means over {blocks:,} blocks." if blocks > 1 else ""


def smoothed(history: History, values: Floats) -> Floats:
    """A centred running mean. It narrows towards the start, so the first blocks keep their size."""
    points = smoothing_points(history)
    index = np.arange(len(values))
    first = np.maximum(index - points // 2, index - index // 3)
    stop = np.minimum(index + np.minimum((points + 1) // 2, index // 3 + 1), len(values))
    known = np.isfinite(values)
    return np.array(
        [
            values[start:end][known[start:end]].mean() if here else np.nan
            for start, end, here in zip(first, stop, known, strict=True)
        ]
    )


def draw_power(axes: Axes, history: History, power_w: Floats, colour: str, **line: Any) -> None:
    """Each point faintly, under its running mean."""
    block = history.mean("block")
    if smoothing_points(history) > 1:
        axes.plot(block, positive(power_w), color=colour, alpha=0.22, linewidth=0.6)
    marker = "." if len(block) < SMOOTHED_BLOCKS else ""
    axes.plot(block, positive(smoothed(history, power_w)), color=colour, marker=marker, **line)


def positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def log_axis(axes: Axes, unit: str = "W") -> None:
    """Call it after drawing. It spans a decade at least, so that rounding does not look large."""
    drawn = [np.asarray(line.get_ydata(), float) for line in axes.lines if not line.get_alpha()]
    values = np.concatenate([[], *drawn])
    values = values[values > 0]
    if not len(values):
        axes.set_yticks([])
        axes.text(0.5, 0.5, "none", ha="center", color=style.GREY, transform=axes.transAxes)
        return
    low, high = values.min(), values.max()
    spare = max(math.sqrt(10 * low / high), 1.6)
    axes.set_ylim(low / spare, high * spare)
    axes.set_yscale("log")
    subs = (1, 2, 5) if high / low < 100 else (1,)
    axes.yaxis.set_major_locator(ticker.LogLocator(subs=subs, numticks=8))
    axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.yaxis.set_major_formatter(lambda value, _: text.quantity(value, unit))


def block_axis(axes: Axes, history: History, ticks: int = 6) -> None:
    axes.set_xlim(0, max(float(np.nanmax(history.mean("block"))) + history.width, 1))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(lambda value, _: _count(value))


def panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure with a panel for each ER."""
    columns = min(count, 3) if count <= 9 and count != 4 else 4
    rows = math.ceil(count / columns)
    figure = style.new_figure(height_in=0.8 + rows * (1.7 if rows < 3 else 1.15))
    figure.supxlabel("Block", fontsize="medium")
    figure.supylabel("Harvested power", fontsize="medium")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def key(name: str, colour: str, **line: Any) -> Line2D:
    return Line2D([], [], color=colour, label=name, **line)


def legend(figure: Figure, handles: list[Any]) -> None:
    widths = [len(handle.get_label()) + 8 for handle in handles]  # in letters, of 110 in a row
    columns = len(handles) if sum(widths) <= 110 else max(110 // max(widths), 1)
    figure.legend(handles=handles, loc="outside upper center", ncols=columns)


def name_ticks(axes: Axes, names: tuple[str, ...]) -> None:
    """ERs along the x axis."""
    shown = range(0, len(names), math.ceil(len(names) / MAX_PANELS))
    labels = [label(names[index], 12) for index in shown]
    crowded = len(labels) * max(map(len, labels)) > 40
    axes.set_xticks(shown, labels, rotation=90 if crowded else 0)
    axes.set_xlim(-0.6, len(names) - 0.4)
    axes.grid(False, axis="x")


def _count(value: float) -> str:
    return f"{value / 1000:,g}k" if value >= 10_000 else f"{value:.0f}"
