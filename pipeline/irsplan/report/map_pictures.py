"""Pictures of the whole area: its signal with the holes, its other layers, and what a proposal changes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from irsplan.mapping.area import Mapped
from irsplan.mapping.layers import Hole, Layers
from irsplan.radio.link_budget import LinkBudget
from irsplan.report import colours, maps
from irsplan.report.colours import PowerScale, Scale, sinr_scale
from irsplan.report.scenery import Floats, rings_of
from irsplan.report.wording import counted, percent

_NUMBERED_HOLES = 10
_NAMED_SECTORS = 12  # with more, the names would hide the map
_UNUSED_OPACITY = 0.4
_CHANGE_DB = 10
_DEVICE: dict[str, Any] = maps.DEVICE_STYLE | {"ms": 6, "linestyle": ""}
# Where a panel's map and its colour bar lie in it. Places are fixed, since a layout engine draws everything twice.
_MAP_BOX, _BAR_BOX = np.array([0.01, 0.02, 0.82, 0.91]), np.array([0.84, 0.12, 0.022, 0.7])
_HEAD_INCHES, _FOOT_INCHES = 0.25, 0.45


def coverage_figure(mapped: Mapped, *, today: bool = False) -> Figure:
    """Draw the signal beside the streets, with the holes outlined and the worst numbered."""
    layers, holes = (mapped.today, mapped.holes_today) if today else (mapped.layers, mapped.holes)
    sheet = _Sheet(mapped, 1, 1, 8.4)
    sheet.signal(layers, holes, "Today" if today or not mapped.proposal else f"With {mapped.proposal}", not today)
    return sheet.finished()


def layers_figure(mapped: Mapped) -> Figure:
    """Draw the SINR, the servers, and the rates both ways."""
    layers, link, sheet = mapped.layers, mapped.model.inputs.link, _Sheet(mapped, 2, 2, 5)
    sheet.scaled(layers.sinr_db, sinr_scale(link.min_sinr_db), "SINR")
    palette = to_rgba_array([*np.resize(colours.SERVERS, len(layers.server_id)), colours.NO_SERVER])
    sheet.sectors(sheet.panel(palette[layers.server], "Best server"))
    most_down, most_up = (rate(np.array([np.inf]))[0] / 1e6 for rate in (link.rate_bps, link.uplink_bps))
    sheet.scaled(
        layers.rate_bps / 1e6, Scale("Mbit/s", 0, round(most_down / 10, 1), round(most_down), False), "Downlink"
    )
    needed = min(link.judged_uplink_bps / 1e6, most_up / 2)
    uplink = Scale("Mbit/s", 0, needed, round(most_up, 1), needed * 1e6 == link.min_uplink_bps)
    sheet.scaled(layers.uplink_bps / 1e6, uplink, "Uplink")
    return sheet.finished()


def change_figure(mapped: Mapped) -> Figure:
    """Draw today beside the proposal, and below that what it does to the signal and the SINR."""
    change, link, sheet = mapped.change, mapped.model.inputs.link, _Sheet(mapped, 2, 2, 6)
    sheet.signal(mapped.today, mapped.holes_today, "Today", False)
    sheet.signal(mapped.layers, mapped.holes, f"With {mapped.proposal}", True)
    level = ("RSRP", change.rsrp_db) if link.goal_is_rsrp else ("power", change.power_db)
    for name, step_db in (level, ("SINR", change.sinr_db)):
        scale = Scale("Change (dB)", -_CHANGE_DB, 0, _CHANGE_DB, is_goal=False)
        sheet.scaled(np.where(np.abs(step_db) < 1, np.nan, step_db), scale, f"Changes of {name} by 1 dB or more")
    return sheet.finished()


class _Sheet:
    """A figure of maps of the area, filled row by row."""

    def __init__(self, mapped: Mapped, rows: int, columns: int, panel_inches: float) -> None:
        model, height = mapped.model, 0.9 * panel_inches
        size = np.array([columns * panel_inches, rows * height + _HEAD_INCHES + _FOOT_INCHES])
        self._figure, self._mapped = maps.titled_figure(model.params.area.name, size, None), mapped
        corners = [(c * panel_inches, _FOOT_INCHES + r * height) for r in range(rows)[::-1] for c in range(columns)]
        self._corners, self._side = iter(corners / size), np.tile((panel_inches, height) / size, 2)
        self._window = maps.area_window(model.params.area, model.sectors.position_m)
        self._buildings = maps.building_outline([solid.footprint for solid in model.world.solids], self._window)
        self._symbols: dict[str, Any] = {"Mast": Line2D([], [], linestyle="", **maps.BASE_STATION_STYLE)}

    def panel(self, rgba: Floats, title: str, *, devices: bool = True) -> Axes:
        """Draw squares of [row, column, 4] colours. Ground that nobody uses is paler."""
        self._corner = np.append(next(self._corners), [0, 0])
        axes, layers = self._figure.add_axes(tuple(self._corner + _MAP_BOX * self._side)), self._mapped.layers
        rgba = rgba * np.where(layers.used[..., None], 1, [1, 1, 1, _UNUSED_OPACITY]) * layers.outdoors[..., None]
        (west, north), (east, south) = layers.grid.corners_m(*[[1, layers.grid.count + 1]] * 2)
        axes.imshow((255 * rgba).astype(np.uint8), extent=(west, east, south, north), interpolation="none", zorder=1)
        maps.fill(axes, [self._buildings], facecolor=colours.BUILDING, edgecolor="none", zorder=1.2)
        masts_m = np.unique(self._mapped.model.sectors.position_m[:, :2], axis=0)
        style = maps.BASE_STATION_STYLE | {"ms": 7} if len(masts_m) > _NAMED_SECTORS else maps.BASE_STATION_STYLE
        axes.add_line(Line2D(*masts_m.T, zorder=5, linestyle="", **style))
        if devices and (places_m := [(each.x_m, each.y_m) for each in self._mapped.devices]):
            axes.add_line(Line2D(*np.transpose(places_m), zorder=6, **_DEVICE))
            self._symbols["Device"] = Line2D([], [], **_DEVICE)
        maps.draw_frame(axes, self._window)
        axes.set_title(title, fontsize=10, y=1, parse_math=False)
        return axes

    def scaled(self, values: Floats, scale: Scale, title: str, *, devices: bool = True) -> Axes:
        """Draw a quantity, with its colour bar."""
        axes = self.panel(scale.rgba(values), title, devices=devices)
        maps.add_scale(self._figure, scale, cax=self._figure.add_axes(tuple(self._corner + _BAR_BOX * self._side)))
        return axes

    def signal(self, layers: Layers, holes: Sequence[Hole], when: str, devices: bool) -> None:
        """Draw the goal's measure, the streets and the holes."""
        model, worst = self._mapped.model, holes[:_NUMBERED_HOLES]
        link = model.inputs.link
        title = f"{when}: {percent(layers.coverage)} of the used ground covered, {counted(len(holes), 'hole')}"
        scale = _level_scale(link, model.params.report.no_link_power_dbm)
        axes = self.scaled(layers.rsrp_dbm if link.goal_is_rsrp else layers.power_dbm, scale, title, devices=devices)
        marks_m = np.vstack([model.sectors.position_m[:, :2], *(hole.centre_m for hole in worst)])
        maps.draw_world(axes, model.world, self._window, marks_m, over=True)
        for some, width in ((holes[_NUMBERED_HOLES:], 0.35), (worst, 1.1)):
            rings = [ring for hole in some for ring in rings_of(hole.outline)]
            axes.add_collection(LineCollection(rings, colors=colours.INK, lw=width, zorder=3), autolim=False)
        for hole in worst:
            badge = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "lw": 0.6}
            x_m, y_m = hole.centre_m
            axes.text(x_m, y_m, str(hole.rank), size=7, ha="center", va="center", bbox=badge, zorder=7)
        self._symbols["Hole"] = Line2D([], [], color=colours.INK, lw=1.1)
        self._symbols |= {str(each.get_label()): each for each in maps.world_symbols(model.world, self._window)}

    def sectors(self, axes: Axes) -> None:
        """Name the sectors, if they are few."""
        model = self._mapped.model
        if model.params.network.file and len(model.inputs.sectors) <= _NAMED_SECTORS:
            places = zip(model.inputs.sectors, model.sectors.position_m.tolist(), strict=True)
            maps.draw_sectors(
                axes, [maps.sector_mark(sector, x_m, y_m) for sector, (x_m, y_m, _) in places], self._window
            )

    def finished(self) -> Figure:
        """Add the legend."""
        if (self._mapped.layers.outdoors & ~self._mapped.layers.used).any():
            self._symbols["Paler: unused"] = Patch(facecolor=colours.AFTER, alpha=_UNUSED_OPACITY)
        for label, symbol in self._symbols.items():
            symbol.set_label(label)
        maps.add_symbols(self._figure, list(self._symbols.values()), self._mapped.credit, "lower center")
        return self._figure


def _level_scale(link: LinkBudget, no_link_power_dbm: float) -> Scale:
    power = PowerScale(link.threshold_dbm, no_link_power_dbm)
    if not link.goal_is_rsrp:
        return power
    low, middle, high = (round(end - link.rsrp_offset_db, 9) for end in (power.low, power.middle, power.high))
    return Scale("RSRP (dBm)", low, middle, high)
