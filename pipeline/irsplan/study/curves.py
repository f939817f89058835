"""Figures of cost against one value, in which nothing unproved looks optimal."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, SymmetricalLogLocator

from irsplan.report.maps import save_figure
from irsplan.study.experiment import Summary, shown
from irsplan.study.ledger import QUANTITIES, Point, by_method, heading, method_label

# Okabe and Ito's colours, which colour-blind readers tell apart; shapes and dashes do the same in grey print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = ("o", "s", "^", "D", "v", "P")
_DASHES = ("-", "--", "-.", ":")
_MISSES = {"unreachable": ("x", "proved unreachable"), "not_found": ("$?$", "no plan found")}
_WIDE_RANGE = 8  # of the dearest cost to the median; beyond it a linear axis hides most of the curve
_KEY = "#444444"


def save_for_print(figure: Figure, stem: Path) -> None:
    """Write a PDF, with the embedded TrueType fonts that publishers ask for, and a PNG."""
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        for suffix in (".pdf", ".png"):
            save_figure(figure, Path(f"{stem}{suffix}"), dpi=300)


def curve_figure(points: Sequence[Point], field: str) -> Figure:
    """Draw each method's cost against the field of Setting that varies."""
    figure, _, bottom = _figure(points, lambda point: getattr(point.setting, field), field, marker_size=5.5)
    bottom.set_xlabel(QUANTITIES[field], fontsize=9)
    if field == "coverage":
        bottom.xaxis.set_major_formatter(_as_percent)
    whole = field == "max_tiles"
    bottom.xaxis.set_major_locator(MaxNLocator(8, integer=whole, min_n_ticks=1, steps=[1, 2, 5, 10]))
    return figure


def frontier_figure(points: Sequence[Point]) -> Figure:
    """Draw each method's cost against the number of cells to cover, or against the share of their weights."""
    if points[0].weighted:
        figure, _, bottom = _figure(points, lambda point: point.setting.coverage, "coverage", marker_size=2.8)
        bottom.set_xlabel("Share to cover, by weight", fontsize=9)
        bottom.xaxis.set_major_formatter(_as_percent)
        return figure
    figure, top, bottom = _figure(points, lambda point: point.required_cells, "coverage", marker_size=2.8)
    cells = points[0].cells
    bottom.set_xlabel(f"Cells to cover, of {cells}", fontsize=9)
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    shares = top.secondary_xaxis("top", functions=(lambda n: np.divide(n, cells), lambda x: np.multiply(x, cells)))
    shares.xaxis.set_major_formatter(_as_percent)
    shares.tick_params(labelsize=8)
    return figure


def experiment_figure(rows: Sequence[Summary]) -> Figure:
    """Draw each method's mean cost, coverage and time against one key's values, with their confidence intervals."""
    values = [row.value for row in rows if row.method == rows[0].method]
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    places = np.array(values, dtype=float) if numeric else np.arange(len(values), dtype=float)
    order, methods = np.argsort(places), list(dict.fromkeys(row.method for row in rows))
    figure = Figure(figsize=(9.6, 3.6), layout="constrained")
    panels = {"cost": "Cost, where the target is met", "coverage": "Coverage", "seconds": "Running time (s)"}
    for axes, (name, label) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        for index, method in enumerate(methods):
            mean, margin = np.array([getattr(row, name)[:2] for row in rows if row.method == method])[order].T
            colour, marker, dashes = (choices[index % len(choices)] for choices in (_COLOURS, _MARKERS, _DASHES))
            aside = (index - (len(methods) - 1) / 2) * (0.012 * np.ptp(places) if numeric and len(values) > 1 else 0.1)
            style: dict[str, Any] = {"color": colour, "marker": marker, "ls": dashes if numeric else "", "lw": 1.1}
            axes.errorbar(places[order] + aside, mean, np.nan_to_num(margin), ms=4.5, mfc="none", capsize=2, **style)
        if not numeric:
            axes.set_xticks(places, list(map(shown, values)), parse_math=False)
            axes.set_xlim(-0.5, len(values) - 0.5)
        axes.set_xlabel(rows[0].key, fontsize=9)
        axes.set_ylabel(label, fontsize=9)
        axes.tick_params(labelsize=8)
        axes.grid(color="#e4e4e4", lw=0.6)
        if name == "coverage":
            axes.yaxis.set_major_formatter(_as_percent)
        else:
            axes.set_ylim(bottom=0)
    if (count := rows[0].instances) > 1:
        figure.suptitle(f"Means over {count} instances, with 95 % confidence intervals", fontsize=9)
    legend = figure.legend(axes.containers, [" "] * len(methods), loc="outside lower center", ncols=4, frameon=False)
    for text, method in zip(legend.get_texts(), methods, strict=True):
        text.set(text=method, parse_math=False, fontsize=8)
    return figure


def _as_percent(share: float, _: float) -> str:
    return f"{100 * share:g} %"


def _figure(
    points: Sequence[Point], x_of: Callable[[Point], float], field: str, *, marker_size: float
) -> tuple[Figure, Axes, Axes]:
    """Return the figure and its upper and lower axes. Points with no plan stand in a strip above the costs."""
    curves = list(by_method(points).values())
    missing = [curve for curve in curves if not all(point.meets_target for point in curve)]
    figure = Figure(figsize=(4.8, 3.7 + 0.16 * (len(missing) + len(curves))), layout="constrained")
    if missing:
        strip, axes = figure.subplots(2, sharex=True, height_ratios=[len(missing) + 0.3, 16])
        strip.set(ylim=(len(missing) - 0.4, -0.6))
        strip.set_yticks([(len(missing) - 1) / 2], ["no plan"], fontsize=8)
        strip.tick_params(length=0)
    else:
        strip = axes = figure.subplots()
    handles = []
    for order, curve in enumerate(curves):
        colour, marker, dashes = (choices[order % len(choices)] for choices in (_COLOURS, _MARKERS, _DASHES))
        style: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "ms": marker_size,
            "mew": 0.9,
            "ls": dashes,
            "lw": 1.1,
        }
        _draw_curve(axes, curve, x_of, style, layer=3 + len(curves) - order)
        face = colour if any(point.proved for point in curve) else "none"
        handles.append(Line2D([], [], label=method_label(curve[0]), mfc=face, **style))
        for status, (symbol, _) in _MISSES.items():
            if places := [x_of(point) for point in curve if point.status == status]:
                rows = [missing.index(curve)] * len(places)
                strip.plot(places, rows, ls="", marker=symbol, ms=max(4, marker_size), mew=0.9, color=colour)
    _scale_costs(axes, [point.cost for point in points if point.meets_target])
    strip.set_title(heading(points[0].setting, without=field), fontsize=9)
    _add_legend(figure, handles, _key(points))
    return figure, strip, axes


def _draw_curve(
    axes: Axes, curve: Sequence[Point], x_of: Callable[[Point], float], style: dict[str, Any], layer: int
) -> None:
    """The line breaks where there is no plan. An unproved point is hollow, on a bar that reaches down to its bound."""
    costs = [point.cost if point.meets_target else math.nan for point in curve]
    line: dict[str, Any] = style | {"marker": "", "zorder": 2}
    axes.plot(list(map(x_of, curve)), costs, **line)
    for status, look in (("optimal", {}), ("feasible", {"mfc": "none", "ms": 1.35 * style["ms"]})):
        chosen = [point for point in curve if point.status == status]
        marks: dict[str, Any] = style | look | {"ls": "", "zorder": layer, "clip_on": not chosen, "gid": status}
        axes.plot(list(map(x_of, chosen)), [point.cost for point in chosen], **marks)
    for point in curve:
        if point.status == "feasible" and point.lower_bound is not None:
            bar: dict[str, Any] = {
                "color": style["color"],
                "lw": 0.8,
                "marker": "_",
                "ms": style["ms"],
                "markevery": [0],
            }
            axes.plot([x_of(point)] * 2, [point.lower_bound, point.cost], gid="gap", **bar)


def _scale_costs(axes: Axes, costs: list[float]) -> None:
    paid = sorted(cost for cost in costs if cost > 0)
    if paid and paid[-1] > _WIDE_RANGE * paid[len(paid) // 2]:
        decade = 10 ** math.floor(math.log10(paid[0]))
        axes.set_yscale("symlog", linthresh=decade, linscale=0.2)
        axes.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=decade, subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda cost, _: f"{cost:g}"))
        axes.set_ylabel("Cost (logarithmic)", fontsize=9)
        axes.set_ylim(0, 1.4 * paid[-1])
    else:
        axes.set_ylabel("Cost", fontsize=9)
        axes.set_ylim(0, 1.06 * max(paid, default=1))
    if not costs:
        axes.set_yticks([])
        axes.text(0.5, 0.5, "No plan meets the target", ha="center", fontsize=9, transform=axes.transAxes)
    axes.tick_params(labelsize=8)
    axes.grid(color="#e4e4e4", lw=0.6)


def _key(points: Sequence[Point]) -> list[Line2D]:
    """Explain the kinds of point that occur."""
    statuses = {point.status for point in points}
    gaps = any(point.status == "feasible" and point.lower_bound is not None for point in points)
    entries = [
        ("optimal" in statuses, "o", _KEY, "filled: proved cheapest"),
        ("feasible" in statuses, "o", "none", "hollow: not proved"),
        (gaps, "|", _KEY, "bar: gap to the bound"),
        *((status in statuses, symbol, _KEY, label) for status, (symbol, label) in _MISSES.items()),
    ]
    return [
        Line2D([], [], ls="", marker=marker, ms=5.5, mew=0.9, color=_KEY, mfc=face, label=label)
        for occurs, marker, face, label in entries
        if occurs
    ]


def _add_legend(figure: Figure, methods: list[Line2D], key: list[Line2D]) -> None:
    """Set the methods in one column and the key in another."""
    rows = max(len(methods), len(key))
    blank = Line2D([], [], ls="", label=" ")
    handles = [handle for column in (methods, key) for handle in (*column, *[blank] * (rows - len(column)))]
    legend = figure.legend(
        handles, [" "] * len(handles), loc="outside lower center", ncols=2, frameon=False, fontsize=8, handlelength=3
    )
    for text, handle in zip(legend.get_texts(), handles, strict=True):  # a legend would drop a name that starts with _
        text.set(text=handle.get_label(), parse_math=False)
