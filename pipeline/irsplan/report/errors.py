"""The errors of some predictions at a drive test's points: on the map, and against distance."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from irsplan.radio.calibration.comparison import Predictor
from irsplan.radio.calibration.readings import Floats, Mask
from irsplan.report import colours
from irsplan.report.maps import BASE_STATION_STYLE, draw_buildings, draw_frame, draw_world
from irsplan.report.scenery import Window
from irsplan.world.model import World

_SPAN_DB = 20
_DISTANCE_BINS = 12
_LEAST_IN_BIN = 5


def errors_figure(
    predictor: Predictor,
    errors_db: Mapping[str, Floats],
    world: World,
    title: str,
    credit: str,
) -> Figure:
    """Draw one column for each prediction. An error is NaN where it is not known."""
    figure = Figure(figsize=(5 * len(errors_db) + 1, 8.4), layout="constrained")
    maps, plots = figure.subplots(2, len(errors_db), squeeze=False, height_ratios=(5, 2.8))
    limit_db = max(_SPAN_DB, 1.05 * np.nanmax(np.abs(list(errors_db.values()))))
    for on_map, plot, (name, error_db) in zip(maps, plots, errors_db.items(), strict=True):
        known = ~np.isnan(error_db)
        dots = _draw_map(on_map, predictor, known, error_db[known], world)
        on_map.set_title(f"{name}: RMSE {np.sqrt(np.mean(error_db[known] ** 2)):.1f} dB", fontsize=10)
        _draw_against_distance(plot, predictor.distance_m[known], predictor.in_sight[known], error_db[known])
        plot.set_ylim(-limit_db, limit_db)
    bar = figure.colorbar(dots, ax=list(maps), shrink=0.8, aspect=28, pad=0.02, extend="both")
    bar.set_label("too gloomy   ←   error (dB)   →   too hopeful", fontsize=9)
    plots[0].set_ylabel("Error (dB)")
    plots[0].legend(fontsize=8, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, markerscale=2)
    figure.suptitle(title, fontsize=11)
    figure.supxlabel(credit, fontsize=8, parse_math=False)
    return figure


def _draw_map(axes: Axes, predictor: Predictor, known: Mask, error_db: Floats, world: World) -> PathCollection:
    """Show each square's mean over its sectors and devices, so that no point hides another."""
    points, first = predictor.points.take(known).by_square()
    position_m, mean_db = points.position_m[first], np.bincount(points.square, error_db) / np.bincount(points.square)
    window = Window.around(np.vstack([position_m, predictor.masts_m[:, :2]]), 10)
    draw_world(axes, replace(world, streets=()), window)  # the route would hide the streets, and their names the route
    footprints = [solid.footprint for solid in world.solids]
    draw_buildings(axes, footprints, window, facecolor=colours.BUILDING, edgecolor="none")
    size = float(np.clip((3600 / window.side_m) ** 2, 7, 36))
    dots = axes.scatter(
        position_m[:, 0],
        position_m[:, 1],
        size,
        mean_db,
        cmap="RdBu_r",
        vmin=-_SPAN_DB,
        vmax=_SPAN_DB,
        edgecolors="#00000040",
        linewidths=0.2,
        zorder=3,
    )
    axes.plot(*predictor.masts_m[:, :2].T, linestyle="", zorder=5, **BASE_STATION_STYLE)
    draw_frame(axes, window)
    return dots


def _draw_against_distance(axes: Axes, distance_m: Floats, in_sight: Mask, error_db: Floats) -> None:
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
