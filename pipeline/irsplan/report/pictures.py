"""Pictures of a plan, and of a drive test's errors."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from irsplan.arrays import Flags, Floats
from irsplan.model.details import device_details
from irsplan.model.findings import Findings
from irsplan.radio.calibration.comparison import Predictor
from irsplan.radio.search import touching_groups
from irsplan.report import colours, maps
from irsplan.report.scenery import SurfaceMark, Window
from irsplan.report.wording import cost_text, device_noun, percent
from irsplan.words import counted
from irsplan.world.model import World

_APART_M, _MOST_PARTS = 200, 12  # of the parts of a target that are drawn each by itself
_WIDEST_SQUARES = 150  # across one map of the target
_ERROR_SPAN_DB = 20
_DISTANCE_BINS, _LEAST_IN_BIN = 12, 5


def device_marks(findings: Findings) -> list[SurfaceMark]:
    """Return the plan's devices, by number."""
    return [SurfaceMark(each.x_m, each.y_m, each.facing_deg, str(each.number)) for each in device_details(findings)]


def taken_m(findings: Findings, *, cells: bool) -> Floats:
    """Return the places that a street's name must not cover: devices, sectors and perhaps the target's squares."""
    layout, devices_m = findings.layout, [each.centre_m for each in device_details(findings)]
    return np.vstack([layout.sectors.position_m, *devices_m, findings.squares_m[: None if cells else 0]])


def target_window(findings: Findings) -> Window:
    """Return the square around the target and the devices, with a base station or the sectors that do not double it."""
    shown_m = [findings.squares_m, *(each.centre_m for each in device_details(findings))]

    def window(*others_m: Floats) -> Window:
        return Window.around(np.vstack([*shown_m, *others_m]), findings.params.grid.cell_m)

    longest_m = 2 * window().side_m if findings.has_network else np.inf
    for station_m in sorted(findings.layout.sectors.position_m, key=lambda each: window(each).side_m):
        if window(station_m).side_m <= longest_m:
            shown_m.append(station_m)
    return window()


def part_windows(findings: Findings) -> list[Window]:
    """Return a square around each part of a target that is spread over a town, the largest first."""
    cell_m, cells_m = findings.params.grid.cell_m, findings.squares_m[:, :2]
    points_m = np.vstack([cells_m, *(each.centre_m[:2] for each in device_details(findings))])
    groups = sorted((points_m[own] for own in touching_groups(np.round(points_m / _APART_M))), key=len, reverse=True)
    return [Window.around(group_m, max(cell_m, _APART_M / 4)) for group_m in groups]


def coverage_maps(findings: Findings) -> Figure:
    """Draw the target before and after, side by side; and likewise its SINR and uplink, if they have goals.

    Where one map would be too wide to show a square, each part of the target has a row of its own.
    """
    plan, place, window, marks = findings.plan, findings.place, target_window(findings), device_marks(findings)
    noun, goal_db, cost = device_noun(findings), place.link.min_sinr_db, cost_text(findings, plan.cost)
    has_uplink = place.link.min_uplink_bps is not None
    before = f"Before: {percent(plan.coverage_before)} covered"
    after = f"After: {percent(plan.coverage)} covered, {counted(len(marks), noun)}, cost {cost}"
    pairs = [("level_dbm", colours.level_scale(place), before, after)]
    pairs += [("sinr_db", colours.sinr_scale(goal_db), "SINR before", "SINR after")] * (goal_db is not None)
    pairs += [("uplink_mbps", colours.uplink_scale(place), "Uplink before", "Uplink after")] * has_uplink
    parts = part_windows(findings) if window.side_m > _WIDEST_SQUARES * place.cell_m else []
    if in_parts := 1 < len(parts) <= _MOST_PARTS:
        pairs[0] = (*pairs[0][:2], "Before", "After")
        figure, panels = maps.sheet(f"{place.area.name}. {before}. {after}", len(parts), 2 * len(pairs), (3.4, 3.4))
    else:
        figure, panels = maps.sheet(place.area.name, len(pairs), 2, (4.3, 4.3), bar_each=False)
    avoid_m, sectors = taken_m(findings, cells=True), maps.sector_marks(place)
    for shown, (measure, scale, *titles) in product(parts if in_parts else [window], pairs):
        for given, title in zip((findings.before, findings.after), titles, strict=True):
            worst_last = np.argsort(-(values := getattr(given, measure)), kind="stable")  # Points may share a place.
            axes, rgba = panels.pop(0), scale.rgba(values[worst_last])
            maps.draw_world(axes, place.world, shown, avoid_m, place.cell_m / 2)
            maps.draw_target(axes, place, shown, findings.squares_m[worst_last], rgba, title)
            maps.draw_sectors(axes, sectors, shown)
        maps.draw_devices(axes, [mark for mark in marks if shown.holds(np.array([mark.x_m, mark.y_m]))], noun)
        maps.add_scale(axes, scale)
    maps.add_symbols(figure, place.credit)
    return figure


def errors_figure(
    predictor: Predictor, errors_db: Mapping[str, Floats], world: World, title: str, credit: str
) -> Figure:
    """Draw one column for each prediction: on the map, and against distance. An error is NaN where it is not known."""
    figure = Figure(figsize=(5 * len(errors_db) + 1, 8.4), layout="constrained")
    upper, lower = figure.subplots(2, len(errors_db), squeeze=False, height_ratios=(5, 2.8))
    limit_db = max(_ERROR_SPAN_DB, 1.05 * np.nanmax(np.abs(list(errors_db.values()))))
    for on_map, plot, (name, error_db) in zip(upper, lower, errors_db.items(), strict=True):
        known = ~np.isnan(error_db)
        dots = _draw_errors(on_map, predictor, known, error_db[known], world, name)
        _draw_against_distance(plot, predictor.distance_m[known], predictor.in_sight[known], error_db[known])
        plot.set_ylim(-limit_db, limit_db)
    bar = figure.colorbar(dots, ax=list(upper), shrink=0.8, aspect=28, pad=0.02, extend="both")
    bar.set_label("too gloomy   ←   error (dB)   →   too hopeful", fontsize=9)
    lower[0].set_ylabel("Error (dB)")
    lower[0].legend(fontsize=8, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, markerscale=2)
    figure.suptitle(title, fontsize=11)
    figure.supxlabel(credit, fontsize=8, parse_math=False)
    return figure


def _draw_errors(
    axes: Axes, predictor: Predictor, known: Flags, error_db: Floats, world: World, name: str
) -> PathCollection:
    """Show each square's mean over its sectors and devices, so that no point hides another."""
    points, first = predictor.points.take(known).by_square()
    position_m, mean_db = points.position_m[first], np.bincount(points.square, error_db) / np.bincount(points.square)
    window = Window.around(np.vstack([position_m, predictor.masts_m[:, :2]]), 10)
    maps.draw_world(axes, replace(world, streets=()), window)  # The route and the streets would hide each other.
    maps.fill(axes, maps.footprints_in([solid.footprint for solid in world.solids], window), colours.BUILDING)
    size = float(np.clip((3600 / window.side_m) ** 2, 7, 36))
    look: dict[str, Any] = {"cmap": "RdBu_r", "edgecolors": "#00000040", "linewidths": 0.2, "zorder": 3}
    dots = axes.scatter(
        position_m[:, 0], position_m[:, 1], size, mean_db, vmin=-_ERROR_SPAN_DB, vmax=_ERROR_SPAN_DB, **look
    )
    axes.plot(*predictor.masts_m[:, :2].T, zorder=5, **maps.BASE_STATION_STYLE)
    maps.draw_frame(axes, window, f"{name}: RMSE {np.sqrt(np.mean(error_db**2)):.1f} dB")
    return dots


def _draw_against_distance(axes: Axes, distance_m: Floats, in_sight: Flags, error_db: Floats) -> None:
    size, alpha = (4, 0.4) if len(error_db) > 500 else (12, 0.8)
    for label, chosen, colour in (("in sight", in_sight, "#e69f00"), ("out of sight", ~in_sight, "#5d3a9b")):
        axes.scatter(distance_m[chosen], error_db[chosen], size, colour, alpha=alpha, linewidths=0, label=label)
    if len(error_db) >= 2 * _LEAST_IN_BIN:
        bins = np.array_split(np.argsort(distance_m), min(_DISTANCE_BINS, len(error_db) // _LEAST_IN_BIN))
        means = [(np.median(distance_m[each]), error_db[each].mean()) for each in bins]
        axes.plot(*np.transpose(means), color=colours.INK, linewidth=1.5, label="mean")
    axes.axhline(0, color=colours.BUILDING_EDGE, linewidth=0.8, zorder=0)
    axes.set(xscale="log", xlabel="Distance from the sector (m)", xlim=(distance_m.min() / 1.3, distance_m.max() * 1.3))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())
