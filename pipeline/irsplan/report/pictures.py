"""A plan's maps as matplotlib figures: those that the report stage saves, and for notebooks."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from irsplan.model.details import device_details
from irsplan.model.findings import Findings
from irsplan.report import maps
from irsplan.report.colours import Scale, level_scale, sinr_scale
from irsplan.report.scenery import Floats, SurfaceMark, Window
from irsplan.report.wording import cost_text, counted, device_noun, percent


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
