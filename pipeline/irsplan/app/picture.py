"""One version's coverage as the page shows it: coloured layers, holes and figures."""

import base64
import io
from typing import Any

import numpy as np
import shapely
from matplotlib.colors import to_rgba_array
from PIL import Image
from scipy import ndimage

from irsplan.app.draft import devices_under
from irsplan.errors import CancelledError, IrsplanError
from irsplan.mapping.layers import Layers
from irsplan.model.model import Model
from irsplan.model.placing import devices_of
from irsplan.planning import solve
from irsplan.planning.plan import Plan
from irsplan.radio.service import service
from irsplan.remedies import harm
from irsplan.report import colours
from irsplan.report.colours import Scale
from irsplan.report.page import drawing
from irsplan.report.scenery import rings_of

_MOST_HOLES = 30
_GOAL = {"covered": "#8fbfe0", "weak": "#c2520a", "interfered": "#7b3294", "weak uplink": "#e6ab02"}
_CHANGE = {"gained": "#1764ab", "lost": "#c2520a", "covered in both": "#cfe1f0", "in neither": "#f3d3b5"}


class Picture:
    """Making it does the work. Without a target that can be planned for, the map is still there."""

    def __init__(self, model: Model) -> None:
        self.model, self.target_problem = model, ""
        self.kept = devices_under(model, "plan.keep")
        self.devices = [*self.kept, *devices_under(model, "plan.chosen")]
        try:
            self.mounts_m = model.today.whole_layout.sites.position_m
        except IrsplanError as error:
            if isinstance(error, CancelledError):
                raise
            self.mounts_m, self.target_problem = np.zeros((0, 2)), str(error)
        self.plan = self.evaluated() if self.devices and not self.target_problem else None
        self.layers = model.map.layers(devices_of(self.plan) if self.plan else self.devices)
        self.today, self.holes = model.today.map.layers(), model.map.holes(self.layers)

    def evaluated(self) -> Plan:
        """Score the devices with the full search, as the report does. That also aims their fixed beams."""
        return solve.evaluate(*self.model.traced(self.devices))

    def figures(self, *, draft: bool = False) -> dict[str, Any]:
        """Return coverage, cost and harm. In a draft, the target's coverage is read off the map."""
        model, listed = self.model, self.model.today.inputs.sectors
        known = {"area_coverage": self.layers.coverage, "devices": len(self.devices)}
        changed = {each.sector_id for each in {*model.inputs.sectors} ^ {*listed}}
        if self.target_problem:
            return known | {"changed": len(changed)}
        cells, outside = model.target, harm.outside(model)
        lost, at = int((self.layers.since(self.today).lost & outside).sum()), (cells.row - 1, cells.column - 1)
        plan = self.plan or (None if draft else self.evaluated())
        today = self.today.covered[at] if draft else service(model.today.direct, model.today.inputs.link).covered
        own = [each.cost or 0 for each in plan.surfaces] if plan else []
        return known | {
            "changed": len(changed),
            "coverage": plan.coverage if plan else np.average(self.layers.covered[at], weights=cells.weight),
            "coverage_today": np.average(today, weights=cells.weight),
            "cost": plan.cost if plan else 0,
            "new_cost": plan.cost - sum(own[: len(self.kept)]) if plan else 0,
            "harm": lost / max(outside.sum(), 1),
            "lost_m2": lost * model.params.grid.cell_m**2,
        }

    def view(self, layer: str, before: Layers | None = None) -> dict[str, Any]:
        """Return a layer as a picture with its legend, and the shapes that lie over it."""
        model, grid, choices = self.model, self.layers.grid, self._choices(before or self.today, before is not None)
        layer = layer if layer in choices else "level"
        half_m, side_m, refused = grid.size_m / 2, grid.count * grid.cell_m, model.params.sites.refused
        barred = [solid.footprint for solid in model.world.solids if solid.osm_id in refused]
        target_m = np.zeros((0, 3)) if self.target_problem else model.target.position_m
        return _coloured(*choices[layer][1:], self.layers) | {
            "layer": layer,
            "layers": [(name, choice[0]) for name, choice in choices.items()],
            "box": (-half_m, side_m - half_m, half_m - side_m, half_m),
            "holes": [_hole(hole) for hole in self.holes[:_MOST_HOLES]],
            "hole_count": len(self.holes),
            "area_coverage": self.layers.coverage,
            "target": drawing.outline(target_m, grid.cell_m),
            "target_m2": len(target_m) * grid.cell_m**2,
            "target_problem": self.target_problem or None,
            "mounts": self.mounts_m.round(1),
            "refused": "".join(map(outline, barred)),
            "figures": self.figures(draft=True),
        }

    def _choices(self, before: Layers, is_compared: bool) -> dict[str, tuple[str, Any, Scale | dict[str, str]]]:
        layers, link, change = self.layers, self.model.inputs.link, self.layers.since(before)
        level = colours.goal_scale(link, self.model.params.report.no_link_power_dbm)
        serving, server = np.unique(layers.server, return_inverse=True)
        servers = {
            layers.server_id[at] if at >= 0 else "no signal": colours.SERVERS[at % len(colours.SERVERS)]
            if at >= 0
            else colours.NO_SERVER
            for at in serving.tolist()
        }
        top, need = 4.4 * link.occupied_hz / 1e6, self.model.params.plan.min_uplink_bps
        rate, middle = Scale("", 0, round(top / 10), round(top), is_goal=False), (need or 2e6) / 1e6
        since = "second against first" if is_compared else "since today"
        kinds = np.select([change.gained, change.lost, layers.covered], range(3), 3)
        return {
            "level": (f"Signal: {level.title}", layers.rsrp_dbm if link.goal_is_rsrp else layers.power_dbm, level),
            "goal": ("Covered, or why not", layers.cause + 1, _GOAL),
            "sinr": ("Quality: SINR (dB)", layers.sinr_db, colours.sinr_scale(link.min_sinr_db)),
            "rate": ("Download (Mbit/s)", layers.rate_bps / 1e6, rate),
            "uplink": ("Upload (Mbit/s)", layers.uplink_bps / 1e6, Scale("", 0, middle, 15 * middle, bool(need))),
            "server": ("Best server", server.reshape(layers.server.shape), servers),
            "change": (f"Gained and lost, {since}", kinds, _CHANGE),
            "gain": (f"Change in signal (dB), {since}", change.power_db, Scale("", -12, 0, 12, is_goal=False)),
        }


def outline(shape: shapely.Geometry) -> str:
    """Return a footprint's path."""
    return drawing.path(rings_of(shape))


def _coloured(values: Any, key: Scale | dict[str, str], layers: Layers) -> dict[str, Any]:
    """An indoor square takes the colour of an outdoor neighbour, so that no gap shows beside its building's wall."""
    if isinstance(key, Scale):
        rgba = key.rgba(np.nan_to_num(values, nan=key.low).ravel()).reshape(*values.shape, 4)
        ramp = key.hex(np.interp(np.linspace(0, 4, 64, endpoint=False), range(5), key.ticks()))
        legend = {"ramp": ramp, "ticks": key.ticks(), "sides": key.is_goal}
        rgba[..., 3] *= np.clip(np.abs(np.nan_to_num(values)), 0, 1) if key.low == -key.high else 1
    else:
        rgba, legend = to_rgba_array(list(key.values()))[values], {"swatches": list(key.items())}
    away, nearest = ndimage.distance_transform_edt(~layers.outdoors, return_indices=True)
    rgba = rgba[tuple(nearest)]
    rgba[..., 3] *= (away < 1.5) * np.where(layers.used[tuple(nearest)], 1, 0.35)
    Image.fromarray((255 * rgba).round().astype(np.uint8)).save(stream := io.BytesIO(), "png", compress_level=1)
    return {"png": f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}", "legend": legend}


def _hole(hole: Any) -> dict[str, Any]:
    names = "rank", "streets", "area_m2", "street_m", "cause", "server", "rsrp_dbm", "sinr_db"
    west, south, east, north = (shape := hole.outline).bounds
    shown = {"outline": outline(shape), "box": (west, east, south, north)}
    return {name: getattr(hole, name) for name in names} | dict(zip(("x_m", "y_m"), hole.centre_m, strict=True)) | shown
