"""The deployment maps: where the best plan of each case puts its surfaces."""

import math
import string
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from numpy.typing import NDArray

from irsplan.planning.scenario import Scenario
from irsplan.planning.solve import evaluate
from irsplan.planning.summary import amount, counted, percent
from irsplan.radio.gains import Gains
from irsplan.radio.kinds import KINDS, kind_of
from irsplan.radio.service import service
from irsplan.report.colours import PowerScale
from irsplan.report.maps import HALO, SurfaceMark, Window, add_legend, draw_map
from irsplan.study.ledger import Point, heading, method_label, outcome, point_record

_DETAILS = ("site_id", "latitude", "longitude", "height_m", "azimuth_deg", "device", "kind", "donor")
_SURFACE_COLUMNS = ("site", "height_index", "orientation_index", "tiles", *_DETAILS)
_CASE_COLUMNS = ("coverage", "max_tiles", "site_cost", "method", "status", "scope", "covered_cells")


@dataclass(frozen=True)
class Backdrop:
    """What a map shows besides the plan."""

    footprints: Sequence[shapely.Geometry]
    base_station_m: NDArray[np.float64]
    cell_position_m: NDArray[np.float64]
    cell_m: float
    scale: PowerScale
    credit: str


def deployment_records(scenario: Scenario, points: Sequence[Point]) -> list[dict[str, Any]]:
    """Return one row for each surface of each case, or a row without a surface for a case that builds none."""
    records = []
    for letter, point in zip(string.ascii_lowercase, points, strict=False):
        known = point_record(point)
        case = {"case": letter, **{key: known[key] for key in _CASE_COLUMNS}, "plan_cost": point.cost}
        surfaces = evaluate(point.setting.applied_to(scenario), point.installed).surfaces
        rows = [surface.model_dump() for surface in surfaces] or [{}]
        records += [case | {key: row.get(key) for key in _SURFACE_COLUMNS} for row in rows]
    return records


def deployment_figure(scenario: Scenario, points: Sequence[Point], backdrop: Backdrop) -> Figure:
    """Draw the received power under each case's plan, all in one window."""
    columns, rows = min(2, len(points)), math.ceil(len(points) / 2)
    figure = Figure(figsize=(3.7 * columns + 1.3, 4.4 * rows + 0.7), layout=ConstrainedLayoutEngine(hspace=0.06))
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(points))]
    marks = [_marks(scenario.gains, point) for point in points]
    everything = [mark for each in marks for mark in each]
    window = Window.of_plan(backdrop.cell_position_m, 1.5 * backdrop.cell_m, backdrop.base_station_m, everything)
    for letter, axes, point, surfaces in zip(string.ascii_lowercase, panels, points, marks, strict=False):
        power_dbm = service(scenario.gains, scenario.link, point.installed).power_dbm
        title = f"({letter}) {heading(point.setting)}"
        draw_map(
            axes,
            footprints=backdrop.footprints,
            base_station_m=backdrop.base_station_m,
            cell_position_m=backdrop.cell_position_m,
            cell_m=backdrop.cell_m,
            power_dbm=power_dbm,
            scale=backdrop.scale,
            surfaces=surfaces,
            title=title,
            window=window,
        )
        _label_heights(axes, scenario.gains, point, surfaces)
        axes.set_xlabel(_caption(point), fontsize=9, parse_math=False)
    add_legend(figure, panels, backdrop.scale, credit=backdrop.credit)
    kinds = {each.device.kind for point in points for each in point.installed}
    key = "".join(f"; {kind.mark}: {kind.noun}" for name, kind in KINDS.items() if kind.mark and name in kinds)
    figure.suptitle(f"Each surface shows its number of tiles, its height, and the way it faces{key}", fontsize=9)
    return figure


def _marks(gains: Gains, point: Point) -> list[SurfaceMark]:
    position, azimuth = gains.site_position_m, gains.site_azimuth_deg
    return [
        SurfaceMark(
            position[site, 0], position[site, 1], azimuth[site, turn], kind_of(device).mark or str(device.tiles)
        )
        for site, _, turn, device, *_ in point.installed
    ]


def _label_heights(axes: Axes, gains: Gains, point: Point, marks: Sequence[SurfaceMark]) -> None:
    """Write each surface's height behind it, clear of its arrow."""
    for (site, height, *_), mark in zip(point.installed, marks, strict=True):
        azimuth = math.radians(mark.azimuth_deg or 0)
        axes.annotate(
            f"{gains.site_height_m[site, height]:.3g} m",
            (mark.x_m, mark.y_m),
            xytext=(-17 * math.sin(azimuth), -12 * math.cos(azimuth)),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=6.5,
            path_effects=HALO,
            zorder=5,
        )


def _caption(point: Point) -> str:
    hardware = f"{counted(len(point.installed), 'surface')}, {counted(point.tiles, 'tile')}"
    if any(not kind_of(each.device).is_passive for each in point.installed):
        hardware = counted(len(point.installed), "device")
    if point.meets_target:
        return f"{hardware}\n{method_label(point)}: cost {outcome(point)}"
    share = percent(point.covered_share)
    return f"{hardware}, cost {amount(point.cost)}\n{method_label(point)}: {outcome(point)}; this covers {share}"
