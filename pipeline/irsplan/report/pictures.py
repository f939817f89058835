"""The maps that the report stage saves as pictures."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from irsplan.report.findings import Findings, to_dbm
from irsplan.report.maps import SurfaceMark, Window, add_legend, draw_map
from irsplan.report.surfaces import surface_details
from irsplan.report.wording import counted, number, one_line, percent


def target_window(findings: Findings) -> Window:
    """Return the square around the target, the base station and the surfaces."""
    layout = findings.layout
    return Window.of_plan(layout.cells.position_m, findings.params.grid.cell_m, layout.base_station_m, _marks(findings))


def area_window(findings: Findings) -> Window:
    """Return the square around the whole area and the base station."""
    half = findings.params.area.size_m / 2
    return Window.around(np.array([[-half, -half], [half, half], findings.layout.base_station_m[:2]]), 0)


def area_map(findings: Findings) -> Figure:
    """Draw the whole area without surfaces."""
    figure = titled_figure(findings, (7.4, 6.6))
    axes = figure.subplots()
    draw_map(
        axes,
        cell_position_m=findings.layout.area_cells.position_m,
        power_dbm=to_dbm(findings.area_mw),
        title="The whole area, without surfaces",
        window=area_window(findings),
        **_common(findings),
    )
    add_legend(figure, [axes], findings.scale, surfaces=False, credit=findings.params.report.credit)
    return figure


def coverage_maps(findings: Findings) -> Figure:
    """Draw the target before and after, side by side."""
    plan, figure = findings.plan, titled_figure(findings, (10, 5.2))
    left, right = figure.subplots(1, 2)
    both: dict[str, Any] = _common(findings) | {
        "cell_position_m": findings.layout.cells.position_m,
        "window": target_window(findings),
    }
    draw_map(left, power_dbm=findings.before_dbm, title=f"Before: {percent(plan.coverage_before)} covered", **both)
    draw_map(
        right,
        power_dbm=findings.after_dbm,
        surfaces=_marks(findings),
        title=f"After: {percent(plan.coverage)} covered, {counted(len(plan.surfaces), 'surface')}, "
        f"cost {number(plan.cost)}",
        **both,
    )
    add_legend(figure, [left, right], findings.scale, credit=findings.params.report.credit)
    return figure


def titled_figure(findings: Findings, size_inches: tuple[float, float]) -> Figure:
    """Start a figure under the area's name, which is never read as mathematics."""
    figure = Figure(figsize=size_inches, layout="constrained")
    name = one_line(findings.params.area.name)
    figure.suptitle(textwrap.fill(name, 70, max_lines=2, placeholder="…"), parse_math=False, fontweight="bold")
    return figure


def _marks(findings: Findings) -> list[SurfaceMark]:
    return [SurfaceMark(each.x_m, each.y_m, each.azimuth_deg, str(each.number)) for each in surface_details(findings)]


def _common(findings: Findings) -> dict[str, Any]:
    return {
        "footprints": [solid.footprint for solid in findings.solids],
        "base_station_m": findings.layout.base_station_m,
        "cell_m": findings.params.grid.cell_m,
        "scale": findings.scale,
    }
