"""The figures of one run."""

import math

import numpy as np
from matplotlib.axes import Axes

from sdr_retro.record import text
from sdr_retro.study import style
from sdr_retro.view.history import History
from sdr_retro.view.report import drawing
from sdr_retro.view.report.analysis import OPENING_BLOCKS, Analysis, decibels
from sdr_retro.view.report.drawing import Plot

_GAIN_SOURCES = {
    "simulator": "each ER's path gain as the simulator drew it",
    "estimates": "the path gain that the ET's own estimates give",
    "distance": "path gains of 10⁻³ r⁻³ from the testbed's distances, which a real room need not "
    "follow",
}


def convergence(run: Analysis) -> Plot:
    histories = [run.whole] if run.opening is None else [run.opening, run.whole]
    figure = style.new_figure(height_in=0.5 + 2.3 * len(histories))
    fixed_point_w = run.fixed_point_w()
    for history, (harvested, beacon) in zip(
        histories, figure.subplots(len(histories), 2, squeeze=False), strict=True
    ):
        for index in range(len(run.names)):
            colour = style.colour(index)
            for axes, name in ((harvested, "harvested_w"), (beacon, "beacon_w")):
                power_w = history.mean(name)[:, index]
                drawing.draw_power(axes, history, power_w, colour, gid=f"{name}-{index}")
            if fixed_point_w is not None and fixed_point_w[index] > 0:
                beacon.axhline(fixed_point_w[index], color=colour, linestyle=":")
        _draw_targets(harvested, history)
        for axes, name in ((harvested, "Harvested power"), (beacon, "Beacon power")):
            axes.set(xlabel="Block", ylabel=name)
            drawing.log_axis(axes)
            drawing.block_axis(axes, history)

    named = len(run.names) <= len(style.PALETTE)
    keys = [
        drawing.key(drawing.label(name), style.colour(index))
        for index, name in enumerate(run.names if named else ())
    ]
    keys.append(drawing.key("target", style.INK, linestyle="--", linewidth=0.9))
    if fixed_point_w is not None:
        keys.append(drawing.key("the theorem's fixed point", style.INK, linestyle=":"))
    drawing.legend(figure, keys)
    caption = "What each ER harvested, and the beacon power that its rule chose."
    if run.opening is not None:
        caption += f" Above, the first {OPENING_BLOCKS} blocks; below, the whole run."
    return Plot("convergence", figure, caption + drawing.smoothing_note(run.whole))


def beside_theory(run: Analysis) -> Plot | None:
    history = run.whole
    lemma_w = history.mean("lemma_harvested_w")
    if not np.isfinite(lemma_w).any():
        return None
    figure, panels = drawing.panels(min(len(run.names), drawing.MAX_PANELS))
    block = history.mean("block")
    for index, axes in enumerate(panels):
        drawing.draw_power(
            axes, history, history.mean("harvested_w")[:, index], style.colour(index)
        )
        expected_w = drawing.positive(drawing.smoothed(history, lemma_w[:, index]))
        axes.plot(block, expected_w, color=style.INK, linewidth=0.9, gid=f"lemma-{index}")
        target_w = drawing.positive(history.mean("target_w")[:, index])
        axes.plot(block, target_w, color=style.GREY, linestyle="--", linewidth=0.9)
        axes.set_title(drawing.label(run.names[index]))
        drawing.log_axis(axes)
        drawing.block_axis(axes, history, 3)
    keys = [
        drawing.key("measured", style.colour(0)),
        drawing.key("lemma", style.INK, linewidth=0.9),
        drawing.key("target", style.GREY, linestyle="--", linewidth=0.9),
    ]
    drawing.legend(figure, keys)
    caption = (
        "The lemma, Q = Pt β (1 + (M − 1) s), at the beacon powers that were sent and with "
        f"{_GAIN_SOURCES[run.gain_source]}. It is the mean under Rayleigh fading: on one static "
        "channel, ERs whose channels overlap get more or less."
    )
    if run.key("et.weights") == "phase-only":
        caption += " For phase-only weights the share s is taken π/4 times."
    gone = [name for name, curve in zip(run.names, run.harvesters, strict=True) if curve is None]
    if gone:
        caption += f" It is left out for {', '.join(gone)}: the harvester's file cannot be read."
    if len(run.names) > len(panels):
        caption += f" These are the first {len(panels)} ERs."
    return Plot("theory", figure, caption)


def gain(run: Analysis) -> Plot | None:
    achieved_db = run.gain_db("delivered_w")
    if run.gain_source == "distance" or not np.isfinite(achieved_db).any():
        return None
    figure = style.new_figure(height_in=2.7)
    each, course = figure.subplots(1, 2)
    places = np.arange(len(run.names))
    ideal_db = 10 * math.log10(run.store.antennas)
    each.bar(places, achieved_db, 0.55, color=[style.colour(index) for index in places.tolist()])
    lemma = each.hlines(run.gain_db("lemma_w"), places - 0.36, places + 0.36, style.INK)
    lemma.set(label="lemma", linewidth=1.1)
    ideal = each.axhline(ideal_db, color=style.INK, linestyle="--", linewidth=0.9)
    ideal.set_label(f"ideal for a lone ER, {ideal_db:.1f} dB")
    each.set_ylabel("Gain over one antenna (dB)")
    drawing.name_ticks(each, run.names)

    # Each ER's gain counts alike, so that the nearest does not drown the others.
    history = run.whole
    floor_w = drawing.positive(history.mean("floor_w"))
    delivered, expected = (
        drawing.smoothed(history, drawing.positive(np.nansum(history.mean(name) / floor_w, axis=1)))
        for name in ("delivered_w", "lemma_w")
    )
    relative_db = decibels(delivered, expected)
    course.axhline(0, color=style.INK, linewidth=1.1)
    course.plot(history.mean("block"), relative_db, color=style.GREY)
    known_db = relative_db[np.isfinite(relative_db)]
    course.set_ylim(known_db.min(initial=-1.5) - 0.5, known_db.max(initial=0.5) + 0.5)
    course.set(xlabel="Block", ylabel="Against the lemma (dB)")
    drawing.block_axis(course, history)
    keys = [lemma, ideal]
    if blocks := [row.block for row in run.store.calibrations]:
        foot = [course.get_ylim()[0]] * len(blocks)
        keys += course.plot(blocks, foot, "^", color=style.INK, clip_on=False, label="calibration")
    drawing.legend(figure, keys)
    return Plot(
        "gain",
        figure,
        "Left, each ER's RF power in the last two thirds, over what one antenna would give it, "
        f"with {_GAIN_SOURCES[run.gain_source]}. ERs share the array, so only a lone one can reach "
        "the ideal. Right, the sum of their gains against the lemma's: lost calibration shows as a "
        "fall.",
    )


def energy(run: Analysis) -> Plot | None:
    ers = run.summary["ers"]
    if not any(er["beacon_energy_j"] or er["harvested_energy_j"] for er in ers):
        return None
    figure = style.new_figure(style.PAGE_IN if len(ers) > 6 else 4.4, 2.3)
    axes = figure.subplots()
    keys = []
    for name, words, marker, colour in (
        ("harvested_energy_j", "harvested", "o", style.colour(2)),
        ("beacon_energy_j", "sent in beacons", "v", style.colour(1)),
    ):
        energy_j = drawing.positive(np.array([er[name] for er in ers], float))
        keys += axes.plot(energy_j, marker, color=colour, markersize=6, label=words)
    axes.set_ylabel("Energy")
    drawing.log_axis(axes, "J")
    drawing.name_ticks(axes, run.names)
    drawing.legend(figure, keys)
    caption = "Each ER's energy over the whole run. Beacon energy is what left its antenna."
    return Plot("energy", figure, caption)


def faults(run: Analysis) -> Plot | None:
    """On the simulator, a run that lost nothing has nothing to show."""
    if run.store.simulated and not run.summary["blocks_lost"]:
        return None
    history = run.whole
    figure = style.new_figure(height_in=2.3)
    lost, margin = figure.subplots(1, 2)
    block = history.mean("block")
    share = history.mean("lost")
    lost.vlines(block[share > 0], 0, 100 * share[share > 0], color=style.colour(1))
    if history.width == 1:
        lost.set(ylim=(0, 100), yticks=[], ylabel="Lost blocks")
    else:
        lost.set_ylim(0, None if (share > 0).any() else 1)
        lost.set_ylabel(f"Lost, of each {history.width:,} blocks (%)")
    margin.axhline(0, color=style.GREY, linewidth=0.6)
    keys = []
    for name, words, colour in (
        ("beam", "beam", style.INK),
        ("beacon", "beacons", style.colour(5)),
    ):
        margin_s = history.least(f"{name}_margin_s")
        keys += margin.plot(block, margin_s, color=colour, linewidth=0.9, label=words)
    margin.yaxis.set_major_formatter(lambda value, _: text.quantity(round(value, 9), "s"))
    margin.set_ylabel("Least timing margin")
    margin.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0)
    for axes in (lost, margin):
        axes.set_xlabel("Block")
        drawing.block_axis(axes, history)
    caption = "When blocks were lost, and how long before its time each burst was handed over."
    return Plot("faults", figure, caption)


def _draw_targets(axes: Axes, history: History) -> None:
    """A target that all ERs share is drawn once."""
    targets_w = drawing.positive(history.mean("target_w"))
    shared = np.allclose(targets_w, targets_w[:, :1], atol=0, equal_nan=True)
    for index, target_w in enumerate(targets_w.T[:1] if shared else targets_w.T):
        colour = style.INK if shared else style.colour(index)
        axes.plot(history.mean("block"), target_w, color=colour, linestyle="--", linewidth=0.9)
