"""Pictures of a plan, and of a drive test's errors."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from irsplan.model.details import device_details
from irsplan.model.findings import Findings
from irsplan.radio.calibration.comparison import Predictor
from irsplan.radio.calibration.readings import Floats, Mask
from irsplan.report import colours, maps
from irsplan.report.colours import Scale, level_scale, sinr_scale
from irsplan.report.maps import BASE_STATION_STYLE, draw_buildings, draw_frame, draw_world
from irsplan.report.scenery import SurfaceMark, Window
from irsplan.report.wording import cost_text, counted, device_noun, percent
from irsplan.world.model import World


def device_marks(findings: Findings) -> list[SurfaceMark]:
    """Return the plan's devices, by number."""
    return [SurfaceMark(each.x_m, each.y_m, each.facing_deg, str(each.number)) for each in device_details(findings)]


def sector_marks(findings: Findings) -> list[SurfaceMark]:
    """Return the sectors, which have names only in a network."""
    places = zip(findings.sectors, findings.layout.sectors.position_m.tolist(), strict=True)
    return [maps.sector_mark(sector, x_m, y_m, named=findings.has_network) for sector, (x_m, y_m, _) in places]


def taken_m(findings: Findings, *, cells: bool) -> Floats:
    """Return the places that a street's name must not cover: devices, sectors and perhaps the target's cells."""
    marks = [(mark.x_m, mark.y_m) for mark in (*sector_marks(findings), *device_marks(findings))]
    return np.vstack([marks, findings.layout.cells.position_m[: None if cells else 0, :2]])


def target_window(findings: Findings) -> Window:
    """Return the square around the target and the devices, with those sectors that do not double its side."""
    layout, marks = findings.layout, device_marks(findings)

    def with_sectors(stations_m: Floats) -> Window:
        return Window.of_plan(layout.cells.position_m, findings.params.grid.cell_m, stations_m, marks)

    stations_m = layout.sectors.position_m
    if not findings.has_network:
        return with_sectors(stations_m)
    shown, longest_m = stations_m[:0], 2 * with_sectors(stations_m[:0]).side_m
    for station_m in sorted(stations_m, key=lambda each: with_sectors(each).side_m):
        if with_sectors(np.vstack([shown, station_m])).side_m <= longest_m:
            shown = np.vstack([shown, station_m])
    return with_sectors(shown)


def area_window(findings: Findings) -> Window:
    """Return the square around the whole area, and the sectors among the buildings of its margin."""
    return maps.area_window(findings.params.area, findings.layout.sectors.position_m)


def coverage_maps(findings: Findings) -> Figure:
    """Draw the target before and after, side by side; and below that its SINR, if a cell needs one."""
    plan, window = findings.plan, target_window(findings)
    goal_db, marks = findings.link.min_sinr_db, device_marks(findings)
    figure = titled_figure(findings, (10, 5.2 if goal_db is None else 9.4))
    rows = figure.subplots(1 if goal_db is None else 2, 2, squeeze=False)
    for column, (given, shown) in enumerate([(findings.before, []), (findings.after, marks)]):
        _draw(rows[0, column], findings, given.level_dbm, level_scale(findings), window, shown)
        if goal_db is not None:
            _draw(rows[1, column], findings, given.sinr_db, sinr_scale(goal_db), window, shown)
    after = f"{percent(plan.coverage)} covered, {counted(len(marks), device_noun(findings))}"
    rows[0, 0].set_title(f"Before: {percent(plan.coverage_before)} covered", fontsize=10)
    rows[0, 1].set_title(f"After: {after}, cost {cost_text(findings, plan.cost)}", fontsize=10, parse_math=False)
    maps.add_legend(
        figure,
        list(rows[0]),
        level_scale(findings),
        credit=findings.credit,
        station="Sector" if findings.has_network else "Base station",
        device=device_noun(findings).capitalize(),
        others=maps.world_symbols(findings.world, window),
    )
    if goal_db is not None:
        maps.add_scale(figure, sinr_scale(goal_db), ax=list(rows[1]), **maps.BAR_BESIDE)
    return figure


def titled_figure(findings: Findings, size_inches: tuple[float, float]) -> Figure:
    """Start a figure under the area's name, which is never read as mathematics."""
    return maps.titled_figure(findings.params.area.name, size_inches)


def _draw(
    axes: Axes,
    findings: Findings,
    values: Floats,
    scale: Scale,
    window: Window,
    devices: list[SurfaceMark],
) -> None:
    cell_m = findings.params.grid.cell_m
    maps.draw_world(axes, findings.world, window, taken_m(findings, cells=True), cell_m / 2)
    maps.draw_map(
        axes,
        footprints=[solid.footprint for solid in findings.world.solids],
        base_station_m=findings.layout.sectors.position_m,
        cell_position_m=findings.layout.cells.position_m,
        cell_m=cell_m,
        power_dbm=values,
        scale=scale,
        surfaces=devices,
        window=window,
    )
    maps.draw_sectors(axes, sector_marks(findings), window)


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
