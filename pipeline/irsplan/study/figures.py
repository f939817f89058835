"""A study's figures, in which nothing unproved looks optimal."""

import json
import math
import string
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, SymmetricalLogLocator

from irsplan.layout.model import CellGrid
from irsplan.model.findings import Place
from irsplan.model.model import Model
from irsplan.planning.scenario import Scenario
from irsplan.planning.summary import amount
from irsplan.radio.kinds import KINDS, kind_of
from irsplan.report import maps
from irsplan.report.colours import level_scale
from irsplan.study.ledger import QUANTITIES, Point, Record, by_method
from irsplan.words import counted, percent

Style = dict[str, Any]

TIMING_CAPTION = (
    "Wall time of one solve, with no plan or bound from any other, limited to {:g} s.\n"
    "> marks a proof that the limit stopped. Loading and the recheck are not timed.\n"
    "Where a target is unreachable, the time includes finding the widest plan."
)
# Okabe and Ito's colours, which colour-blind readers tell apart; shapes and dashes do the same in grey print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS, _DASHES, _GREY = ("o", "s", "^", "D", "v", "P"), ("-", "--", "-.", ":"), "#444444"
_MISSES = {"unreachable": ("x", "proved unreachable"), "not_found": ("$?$", "no plan found")}
_WIDE_RANGE = 8  # of the dearest cost to the median; beyond it a linear axis hides most of the curve
_ROW_INCHES, _COLUMN_INCHES, _LETTER_INCHES = 0.4, 1.25, 0.068


def save_for_print(figure: Figure, stem: Path) -> None:
    """Write a PDF, with the embedded TrueType fonts that publishers ask for, and a PNG."""
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        for suffix in (".pdf", ".png"):
            maps.save_figure(figure, Path(f"{stem}{suffix}"), dpi=300)


def shown(value: Any) -> str:
    """Write a key's value."""
    return value if isinstance(value, str) else json.dumps(value, default=str).removesuffix(".0")


def running_time(point: Point) -> str:
    """Write a solve's seconds. A prover that ends without a proof was stopped, so its time is no running time."""
    return f"{'> ' * point.is_open}{point.seconds:.{2 if point.seconds < 10 else 1}f} s"


def curve_figure(points: Sequence[Point], field: str, marker_size: float = 5.5, per_unit: float = 1) -> Figure:
    """Draw each method's cost against the field of Setting that varies, times `per_unit`.

    An unproved point is hollow, on a bar that reaches down to its bound. Those with no plan stand in a strip above.
    """
    curves = by_method(points)
    missing = [label for label, curve in curves.items() if not all(point.meets_target for point in curve)]
    figure = Figure(figsize=(4.8, 3.7 + 0.16 * (len(missing) + len(curves))), layout="constrained")
    if missing:
        strip, axes = figure.subplots(2, sharex=True, height_ratios=[len(missing) + 0.3, 16])
        strip.set(ylim=(len(missing) - 0.4, -0.6))
        strip.set_yticks([(len(missing) - 1) / 2], ["no plan"], fontsize=8)
        strip.tick_params(length=0)
    else:
        strip = axes = figure.subplots()
    methods = {}
    for order, (label, curve) in enumerate(curves.items()):
        style, status = _style(order, marker_size), np.array([point.status for point in curve])
        x = per_unit * np.array([getattr(point.setting, field) for point in curve])
        cost = np.array([point.cost if point.meets_target else math.nan for point in curve])
        axes.plot(x, cost, **style | {"marker": "", "zorder": 2})
        for name, look in (("optimal", {}), ("feasible", {"mfc": "none", "ms": 1.35 * marker_size})):
            on_top = {"ls": "", "zorder": 3 + len(curves) - order, "clip_on": name not in status}
            axes.plot(x[status == name], cost[status == name], gid=name, **style | look | on_top)
        for at, point in zip(x, curve, strict=True):
            if point.status == "feasible" and point.lower_bound is not None:
                bar = style | {"lw": 0.8, "ls": "-", "marker": "_", "markevery": [0]}
                axes.plot([at, at], [point.lower_bound, point.cost], gid="gap", **bar)
        for name in (name for name in _MISSES if name in status):
            places, mark = x[status == name], {"ls": "", "marker": _MISSES[name][0], "ms": max(4, marker_size)}
            strip.plot(places, [missing.index(label)] * len(places), **style | mark)
        methods[label] = Line2D([], [], mfc=style["color"] if any(each.proved for each in curve) else "none", **style)
    _scale_costs(axes, [point.cost for point in points if point.meets_target])
    strip.set_title(points[0].setting.described(without=field).capitalize(), fontsize=9)
    axes.set_xlabel(QUANTITIES[field], fontsize=9)
    is_whole = field == "max_tiles" or per_unit > 1
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=is_whole, min_n_ticks=1, steps=[1, 2, 5, 10]))
    if field == "coverage" and per_unit == 1:
        axes.xaxis.set_major_formatter(_as_percent)
    _add_legend(figure, methods, _key(points))
    return figure


def frontier_figure(points: Sequence[Point]) -> Figure:
    """Draw each method's cost against the number of cells to cover, or against the share of their weights."""
    cells = 1 if points[0].weighted else points[0].cells
    figure = curve_figure(points, "coverage", marker_size=2.8, per_unit=cells)
    top, bottom = figure.axes[0], figure.axes[-1]
    label = "Share to cover, by weight" if points[0].weighted else f"Squares to cover, of {cells}"
    bottom.set_xlabel(label, fontsize=9)
    if cells > 1:
        shares = top.secondary_xaxis("top", functions=(lambda n: np.divide(n, cells), lambda x: np.multiply(x, cells)))
        shares.xaxis.set_major_formatter(_as_percent)
        shares.tick_params(labelsize=8)
    return figure


def experiment_figure(rows: Sequence[Record]) -> Figure:
    """Draw each method's mean cost, coverage and time against one key's values, with their confidence intervals."""
    methods = list(dict.fromkeys(row["method"] for row in rows))
    values = [row["value"] for row in rows if row["method"] == methods[0]]
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    places = np.array(values, dtype=float) if numeric else np.arange(len(values), dtype=float)
    order, step = np.argsort(places), 0.012 * np.ptp(places) if numeric and len(values) > 1 else 0.1
    figure, handles = Figure(figsize=(9.6, 3.6), layout="constrained"), {}
    panels = {"cost": "Cost, where the target is met", "coverage": "Coverage", "seconds": "Running time (s)"}
    for axes, (name, label) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        for index, method in enumerate(methods):
            ends = [(row[f"{name}_mean"], row[f"{name}_high"]) for row in rows if row["method"] == method]
            (mean, high), x = np.array(ends)[order].T, places[order] + (index - (len(methods) - 1) / 2) * step
            style = _style(index, 4.5) | {"mfc": "none", "capsize": 2} | ({} if numeric else {"ls": ""})
            handles[method] = axes.errorbar(x, mean, np.nan_to_num(high - mean), **style)
        if not numeric:
            axes.set_xticks(places, list(map(shown, values)), parse_math=False)
            axes.set_xlim(-0.5, len(values) - 0.5)
        axes.set_xlabel(rows[0]["key"], fontsize=9)
        _label_y(axes, label)
        if name == "coverage":
            axes.yaxis.set_major_formatter(_as_percent)
        else:
            axes.set_ylim(bottom=0)
    if (count := rows[0]["instances"]) > 1:
        figure.suptitle(f"Means over {count} instances, with 95 % confidence intervals", fontsize=9)
    _add_legend(figure, *(dict(list(handles.items())[column::4]) for column in range(min(4, len(methods)))))
    return figure


def timing_figure(timings: Sequence[Point], time_limit_s: float) -> Figure:
    """Set the table of running times for print, with a row for each method."""
    rows, cases = by_method(timings), list(dict.fromkeys(point.setting for point in timings))
    first = _LETTER_INCHES * max(map(len, rows)) + 0.2
    width = max(4.6, first + _COLUMN_INCHES * len(cases) + 0.2)
    figure = Figure(figsize=(width, _ROW_INCHES * (len(rows) + 2.9)))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.1, width - 0.1), ylim=(len(rows) + 1.3, -1.6))
    axes.set_axis_off()
    centres = first + _COLUMN_INCHES * (np.arange(len(cases)) + 0.5)
    for centre, case in zip(centres, cases, strict=True):
        axes.text(centre, -0.75, case.described(between="\n"), ha="center", va="center", fontsize=8)
    for level, (label, row) in enumerate(rows.items()):
        axes.text(0.05, level + 0.5, label, va="center", fontsize=8, parse_math=False)
        for centre, point in zip(centres, row, strict=True):
            cost = f"{'cost ' * point.meets_target}{point.outcome}"
            axes.text(centre, level + 0.33, running_time(point), ha="center", va="center", fontsize=9)
            axes.text(centre, level + 0.72, cost, ha="center", va="center", fontsize=7, color=_GREY)
    axes.hlines([-1.45, -0.03, len(rows) + 0.05], 0, width - 0.2, color="black", linewidths=[1, 0.5, 1])
    axes.text(0.05, len(rows) + 0.25, TIMING_CAPTION.format(time_limit_s), va="top", fontsize=7)
    return figure


def deployment_figure(model: Model, scenario: Scenario, points: Sequence[Point]) -> Figure:
    """Draw the received power under each case's plan, all in one window."""
    gains, columns, rows = scenario.gains, min(2, len(points)), math.ceil(len(points) / 2)
    figure = Figure(figsize=(3.7 * columns + 1.3, 4.4 * rows + 0.7), layout=ConstrainedLayoutEngine(hspace=0.06))
    marks = {}
    for each in (each for point in points for each in point.installed):
        (x_m, y_m), label = gains.site_position_m[each.site], kind_of(each.device).mark or str(each.device.tiles)
        marks[each] = maps.SurfaceMark(x_m, y_m, gains.site_azimuth_deg[each.site, each.orientation_index], label)
    place = Place.of_model(model)
    cells_m = CellGrid(place.area.size_m, place.cell_m).drawn_m(model.layout.cells)
    shown_m: list[Any] = [cells_m[:, :2], place.sectors_m[0, :2], *((mark.x_m, mark.y_m) for mark in marks.values())]
    window = maps.Window.around(np.vstack(shown_m), 1.5 * place.cell_m)
    scale = level_scale(place)
    look: Style = {"ha": "center", "va": "center", "fontsize": 6.5, "path_effects": maps.HALO, "zorder": 5}
    for number, point in enumerate(points):
        axes = figure.add_subplot(rows, columns, number + 1)
        title = f"({string.ascii_lowercase[number]}) {point.setting.described().capitalize()}"
        maps.draw_target(axes, place, window, cells_m, scale.rgba(scenario.service(point.installed).level_dbm), title)
        maps.draw_devices(axes, [marks[each] for each in point.installed], "surface")
        for each in point.installed:  # The height stands behind the device, clear of its arrow.
            mark, azimuth = marks[each], math.radians(marks[each].azimuth_deg or 0)
            height = f"{gains.site_height_m[each[:2]]:.3g} m"
            behind = -17 * math.sin(azimuth), -12 * math.cos(azimuth)
            axes.annotate(height, (mark.x_m, mark.y_m), behind, textcoords="offset points", **look)
        axes.set_xlabel(_caption(point), fontsize=9, parse_math=False)
    maps.add_scale(figure.axes[columns - 1], scale)
    maps.add_symbols(figure, place.credit)
    kinds = {each.device.kind for each in marks}
    key = "".join(f"; {kind.mark}: {kind.noun}" for name, kind in KINDS.items() if kind.mark and name in kinds)
    figure.suptitle(f"Each surface shows its number of tiles, its height, and the way it faces{key}", fontsize=9)
    return figure


def _caption(point: Point) -> str:
    devices = [each.device for each in point.installed]
    hardware = f"{counted(len(devices), 'surface')}, {counted(sum(each.tiles for each in devices), 'tile')}"
    hardware = hardware if all(kind_of(each).is_passive for each in devices) else counted(len(devices), "device")
    if point.meets_target:
        return f"{hardware}\n{point.label}: cost {point.outcome}"
    share = percent(point.covered_share)
    return f"{hardware}, cost {amount(point.cost)}\n{point.label}: {point.outcome}; this covers {share}"


def _style(order: int, marker_size: float) -> Style:
    colour, marker, dashes = (choices[order % len(choices)] for choices in (_COLOURS, _MARKERS, _DASHES))
    return {"color": colour, "marker": marker, "ms": marker_size, "mew": 0.9, "ls": dashes, "lw": 1.1}


def _as_percent(share: float, _: float) -> str:
    return f"{100 * share:g} %"


def _label_y(axes: Axes, label: str) -> None:
    axes.set_ylabel(label, fontsize=9)
    axes.tick_params(labelsize=8)
    axes.grid(color="#e4e4e4", lw=0.6)


def _scale_costs(axes: Axes, costs: list[float]) -> None:
    paid = sorted(cost for cost in costs if cost > 0)
    if is_wide := paid and paid[-1] > _WIDE_RANGE * paid[len(paid) // 2]:
        decade = 10 ** math.floor(math.log10(paid[0]))
        axes.set_yscale("symlog", linthresh=decade, linscale=0.2)
        axes.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=decade, subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda cost, _: f"{cost:g}"))
    axes.set_ylim(0, (1.4 if is_wide else 1.06) * max(paid, default=1))
    _label_y(axes, "Cost (logarithmic)" if is_wide else "Cost")
    if not costs:
        axes.set_yticks([])
        axes.text(0.5, 0.5, "No plan meets the target", ha="center", fontsize=9, transform=axes.transAxes)


def _key(points: Sequence[Point]) -> dict[str, Line2D]:
    """Explain the kinds of point that occur."""
    statuses = {point.status for point in points}
    gaps = any(point.status == "feasible" and point.lower_bound is not None for point in points)
    entries = [
        ("optimal" in statuses, "o", _GREY, "filled: proved cheapest"),
        ("feasible" in statuses, "o", "none", "hollow: not proved"),
        (gaps, "|", _GREY, "bar: gap to the bound"),
        *((status in statuses, symbol, _GREY, label) for status, (symbol, label) in _MISSES.items()),
    ]
    look: Style = {"ls": "", "ms": 5.5, "mew": 0.9, "color": _GREY}
    return {label: Line2D([], [], marker=marker, mfc=face, **look) for occurs, marker, face, label in entries if occurs}


def _add_legend(figure: Figure, *columns: dict[str, Any]) -> None:
    """Set columns of named symbols under a figure."""
    rows, blank = max(map(len, columns)), (" ", Line2D([], [], ls=""))
    padded = [each for column in columns for each in (*column.items(), *[blank] * (rows - len(column)))]
    names, handles = zip(*padded, strict=True)
    look: Style = {"loc": "outside lower center", "frameon": False, "fontsize": 8, "handlelength": 3}
    legend = figure.legend(handles, [" "] * len(handles), ncols=len(columns), **look)
    for text, name in zip(legend.get_texts(), names, strict=True):  # A legend would drop a name that starts with _.
        text.set(text=name, parse_math=False)
